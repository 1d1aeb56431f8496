"""What is wrong with the ranges of censored counts, on any engine."""

from __future__ import annotations

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas

ALL_CENSORED = Topic(
    "all_counts_censored",
    "Every count is censored, so the data say little about the rates and less about how they "
    "vary. Narrow the range (censored=, protect=), or pool areas or periods.",
    "Every count is hidden, so the data say little about the rates or how they vary.",
)


def refuse_if_no_maximum(areas: Areas) -> None:
    """Refuse ranges under which the likelihood rises for ever as the rates go to zero."""
    if areas.censoring is None:
        return
    if not np.where(areas.censored, areas.censoring.low, areas.z).any():
        raise DataError(
            "Every count is zero or censored in a range that includes zero, so no rate can be "
            "estimated. Narrow the range (censored=, protect=), or pool areas or periods."
        )


def doubts(result: Result) -> list[Note]:
    """Return a warning if no count is known."""
    areas = result.areas
    if areas.censored[areas.sampled].all():
        return [ALL_CENSORED.note()]
    return []
