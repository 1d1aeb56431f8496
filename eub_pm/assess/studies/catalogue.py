"""The studies by name. Each takes a seed and, optionally, a number of runs."""

from __future__ import annotations

from collections.abc import Callable

from eub_pm.assess.studies import accuracy, calibration, cmse
from eub_pm.assess.studies.runner import Scenario

STUDIES: dict[str, Callable[..., list[Scenario]]] = {
    "table1": accuracy.table1,
    "table2": accuracy.table2,
    "table3": cmse.table3,
    "coverage": calibration.coverage,
    "size": calibration.size,
}
