"""What is wrong with the ranges of censored counts, on any engine."""

from __future__ import annotations

import numpy as np

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.families import ops
from eub_pm.posterior.display import Naming
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas

ALL_CENSORED = Topic(
    "all_counts_censored",
    "Every count is censored, so the data say little about the rates and less about how they "
    "vary. Narrow the range (censored=, protect=), or pool areas or periods.",
    "Every count is hidden, so the data say little about the rates or how they vary.",
)
IMPROBABLE_RANGE = Topic(
    "improbable_censored_range",
    "The censored range is wildly improbable for {rows}: for {worst!r} the model expects a count "
    "of about {expected:,g}, and the range is {low:,g} to {high:,g}. If such a cell was hidden to "
    "protect another (secondary suppression), or is not available, empty it so that it is "
    "predicted. As it is, its estimate and flag rest on that range.",
    "The hidden counts of {rows} were taken to lie in a range that is most unlikely there, so "
    "those figures may be badly wrong.",
)

_IMPROBABLE = 1e-5
"""The chance that any of a table's ranges is called improbable, if the counts follow their law."""
_ALLOWANCE = 2.0
"""Multiplies the variance of the scatter, since real tables have longer tails than that law."""
_WELL_ABOVE = 3
"""An expected count this many times the top of the range is seldom censored."""
_FEWEST_ROWS = 20
_MAD_TO_SD = 1.4826
_LEAST_SD = 0.1
_MOST_VARIANCE = 20.0  # on the log scale; it keeps the shape above zero
_MOST_NAMED = 10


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
    """Return a warning if no count is known, or if some are most unlikely to be in their range.

    Both are worked out from the ranges alone, so they reveal nothing of a protected count.
    """
    areas = result.areas
    if not areas.censored.any():
        return []
    if areas.censored[areas.sampled].all():
        return [ALL_CENSORED.note()]
    return _improbable_ranges(result)


def _improbable_ranges(result: Result) -> list[Note]:
    """Name the rows whose range lies far beyond what the other rows lead one to expect.

    The fitted slab cannot be the judge, since it widens to take such rows in. So each count is
    given a negative binomial law about its prediction, with a robust measure of the rows' scatter.
    """
    areas, family = result.areas, result.areas.family
    assert areas.censoring is not None
    cavities = result.expectation()
    rate = family.mean(cavities.mean.clip(-family.eta_limit, family.eta_limit))
    expected = result.problem.n * rate
    hidden = areas.only_sampled(areas.censored)
    low, high = (areas.only_sampled(end)[hidden] for end in areas.censoring[:2])

    variance = _ALLOWANCE * _scatter(result.z, expected, np.median(high))
    shape = 1 / np.expm1(np.minimum(variance + cavities.variance[hidden], _MOST_VARIANCE))
    share = shape / (shape + expected[hidden])
    betainc = ops.special().betainc
    at_most_high = betainc(shape, high + 1, share)
    at_least_low = np.where(low > 0, betainc(np.maximum(low, 1), shape, 1 - share), 1.0)
    chance = np.minimum(at_most_high, at_least_low)
    improbable = np.flatnonzero(chance < _IMPROBABLE / len(chance))
    if not len(improbable):
        return []
    improbable = improbable[np.argsort(chance[improbable], kind="stable")]
    names = Naming.of_areas(areas).rows()[areas.censored][improbable]
    worst = improbable[0]
    return [
        IMPROBABLE_RANGE.note(
            rows=first_few(names, _MOST_NAMED),
            worst=str(names[0]),
            expected=float(f"{expected[hidden][worst]:.2g}"),
            low=float(low[worst]),
            high=float(high[worst]),
        )
    ]


def _scatter(z: np.ndarray, expected: np.ndarray, top_of_range: float) -> float:
    """Return a robust variance of log(count / expected), in rows too large to be often censored."""
    count = max(int((expected > _WELL_ABOVE * top_of_range).sum()), _FEWEST_ROWS)
    largest = np.argsort(-expected, kind="stable")[:count]
    residuals = np.log((z[largest] + 0.5) / (expected[largest] + 0.5))
    sd = _MAD_TO_SD * np.median(np.abs(residuals - np.median(residuals)))
    return max(float(sd), _LEAST_SD) ** 2
