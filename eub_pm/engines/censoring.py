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

_IMPROBABLE = 1e-3
"""The chance that any of a table's ranges is called improbable, if the counts follow their law."""
_WELL_ABOVE = 3
"""An expected count this many times the top of the range is seldom censored."""
_FEWEST_ROWS = 20
_MAD_TO_SD = 1.4826
_LEAST_SD = 0.35
"""Most rows may show no scatter, while a few have real effects of a factor of three or so."""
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
    given a Poisson-lognormal law about its prediction, with robust measures of the rows' scatter.
    """
    areas, family = result.areas, result.areas.family
    assert areas.censoring is not None
    cavities = result.expectation()
    rate = family.mean(cavities.mean.clip(-family.eta_limit, family.eta_limit))
    expected = result.problem.n * rate + ops.TINY
    hidden = areas.only_sampled(areas.censored)
    low, high = (areas.only_sampled(end)[hidden] for end in areas.censoring[:2])

    bias, variance = _scatter(result.z, expected, np.median(high))
    # A Poisson count is at most k if a Gamma(k + 1) is above its mean, and that is near lognormal.
    centre = np.log(expected[hidden]) + bias
    variance = variance + cavities.variance[hidden]
    special = ops.special()

    def score(count: np.ndarray) -> np.ndarray:
        spread = np.sqrt(variance + special.polygamma(1, count + 1))
        return (special.digamma(count + 1) - centre) / spread

    at_most_high = special.ndtr(score(high))
    at_least_low = np.where(low > 0, special.ndtr(-score(np.maximum(low - 1, 0))), 1.0)
    # The gamma's lower tail is longer than that, so a count above its mean is judged exactly too.
    exactly = special.gammainc(np.maximum(low, 1), np.exp(centre))
    chance = np.minimum(at_most_high, np.maximum(at_least_low, exactly))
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


def _scatter(z: np.ndarray, expected: np.ndarray, top_of_range: float) -> tuple[float, float]:
    """Return a robust centre and variance of log(count / expected), in the largest rows."""
    count = max(int((expected > _WELL_ABOVE * top_of_range).sum()), _FEWEST_ROWS)
    largest = np.argsort(-expected, kind="stable")[:count]
    residuals = np.log((z[largest] + 0.5) / (expected[largest] + 0.5))
    centre = float(np.median(residuals))
    sd = _MAD_TO_SD * float(np.median(np.abs(residuals - centre)))
    return centre, max(sd, _LEAST_SD) ** 2
