"""Weights for a stack of results, from how well each predicts the areas that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note
from eub_pm.engines.stack.result import Stacked
from eub_pm.posterior.result import Result
from eub_pm.posterior.same_data import check_same_data
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.problem import Problem

PRIOR_AREAS = 0.5
"""Each member starts with the evidence of this many areas, which holds noisy weights near equal."""
_MOST_STEPS, _TOLERANCE = 200, 1e-7
_FULL_STEP = 0.25
"""The Newton decrement below which undamped steps converge."""


def stacking_weights(elpd: np.ndarray, prior_areas: float = PRIOR_AREAS) -> np.ndarray:
    """Maximise the mixture's log density of all rows, given (members, rows) log densities."""
    density = np.exp(elpd - elpd.max(axis=0))
    count, total = len(elpd), elpd.shape[1] + prior_areas * len(elpd)
    weights = np.full(count, 1 / count)
    # The objective is concave and self-concordant, so damped Newton steps cannot fail. The total
    # times the sum of the weights stands in for the constraint, which holds at the maximum.
    for _ in range(_MOST_STEPS):
        shares = density / (weights @ density) * weights[:, None]
        gradient = shares.sum(axis=1) + prior_areas - total * weights
        step = np.linalg.solve(shares @ shares.T + prior_areas * np.eye(count), gradient)
        decrement = np.sqrt(gradient @ step / min(prior_areas, 1.0))
        damping = 1 + decrement if decrement > _FULL_STEP else 1.0
        weights = weights * (1 + step / damping)
        if decrement < _TOLERANCE:
            break
    return weights / weights.sum()


def _check_same_rows(members: Mapping[str, Result]) -> None:
    check_same_data(members)
    (first_name, first), *rest = members.items()
    for name, other in rest:
        ours, theirs = first.areas, other.areas
        if not ours.labels.equals(theirs.labels):
            problem = "do not have the same areas in the same order"
        elif not np.allclose(ours.direct, theirs.direct, 1e-9, 0, equal_nan=True):
            problem = "give the same areas different data"
        elif ours.display.per != theirs.display.per:
            problem = "differ in per="
        else:
            continue
        raise DataError(
            f"{first_name!r} and {name!r} {problem}, so they cannot be stacked. Fit both to one "
            "table, with the same area=, time= and per=."
        )


def combine(
    members: Mapping[str, Result],
    declared: tuple[Areas, Problem],
    method: str,
    seconds: float,
    warnings: Sequence[Note | str],
) -> Stacked:
    """Stack results of the same rows, which `declared` describes."""
    _check_same_rows(members)
    weights = stacking_weights(np.array([each.leave_one_out.elpd for each in members.values()]))
    notes = tuple(dict.fromkeys(warnings))
    return Stacked(*declared, seconds, notes, method, dict(members), read_only(weights), ())
