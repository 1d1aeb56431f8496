"""Small area estimation with uncertain random effects.

Names are imported on first use, so that the command line starts quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eub_pm._util.errors import DataError, EubWarning
from eub_pm._util.version import __version__

if TYPE_CHECKING:
    from eub_pm import plots
    from eub_pm.api.aggregate import Aggregate
    from eub_pm.api.atlases.atlas import Atlas
    from eub_pm.api.atlases.running import atlas
    from eub_pm.api.empirical import Fit
    from eub_pm.api.hierarchical import Posterior
    from eub_pm.api.inference import compare_inference
    from eub_pm.api.loading import load
    from eub_pm.api.model import Model
    from eub_pm.api.stacked import Stack, stack
    from eub_pm.api.units import UnitFit, UnitModel
    from eub_pm.assess.comparison import compare
    from eub_pm.assess.likelihood_ratio import likelihood_ratio_test
    from eub_pm.assess.studies.simulation import simulate
    from eub_pm.example import load_example
    from eub_pm.families import Family
    from eub_pm.families.kernel.family_check import check_family
    from eub_pm.publish.benchmarking import benchmark
    from eub_pm.tables.files.read import read_table
    from eub_pm.tables.files.write import write_table
    from eub_pm.tables.geography.graphs import neighbours
    from eub_pm.tables.records import area_table, expected_counts

__all__ = [
    "Aggregate",
    "Atlas",
    "DataError",
    "EubWarning",
    "Family",
    "Fit",
    "Model",
    "Posterior",
    "Stack",
    "UnitFit",
    "UnitModel",
    "__version__",
    "area_table",
    "atlas",
    "benchmark",
    "check_family",
    "compare",
    "compare_inference",
    "expected_counts",
    "likelihood_ratio_test",
    "load",
    "load_example",
    "neighbours",
    "plots",
    "read_table",
    "simulate",
    "stack",
    "write_table",
]

_HOMES = {
    "Aggregate": "api.aggregate",
    "Atlas": "api.atlases.atlas",
    "Family": "families",
    "Fit": "api.empirical",
    "Model": "api.model",
    "Posterior": "api.hierarchical",
    "Stack": "api.stacked",
    "UnitFit": "api.units",
    "UnitModel": "api.units",
    "area_table": "tables.records",
    "atlas": "api.atlases.running",
    "benchmark": "publish.benchmarking",
    "check_family": "families.kernel.family_check",
    "compare": "assess.comparison",
    "compare_inference": "api.inference",
    "expected_counts": "tables.records",
    "likelihood_ratio_test": "assess.likelihood_ratio",
    "load": "api.loading",
    "load_example": "example",
    "neighbours": "tables.geography.graphs",
    "read_table": "tables.files.read",
    "simulate": "assess.studies.simulation",
    "stack": "api.stacked",
    "write_table": "tables.files.write",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("eub_pm.plots")
    if name in _HOMES:
        return getattr(import_module(f"eub_pm.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'eub_pm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
