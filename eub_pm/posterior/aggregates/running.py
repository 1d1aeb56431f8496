"""Taking draws through a plan a run of rows at a time, so that they never leave the cache."""

from __future__ import annotations

from functools import reduce
from itertools import takewhile
from typing import TYPE_CHECKING, cast

import numpy as np

from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.aggregates.steps import WeightedSum
from eub_pm.posterior.marginals import row_runs

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


class RunningSums:
    """A plan whose first steps, which are all weighted sums, are joined and cut by runs of rows."""

    def __init__(self, plan: Plan) -> None:
        sums = list(takewhile(lambda step: isinstance(step, WeightedSum), plan.steps))
        matrices = [cast(WeightedSum, step).weights for step in sums]
        weights = reduce(lambda earlier, later: later @ earlier, matrices).tocsc()
        self._count, self._later = weights.shape[0], plan.steps[len(sums) :]
        self._runs = {run.start: _compact(weights[:, run]) for run in row_runs(weights.shape[1])}

    def zeros(self, draws: int) -> np.ndarray:
        """Return the (draws, sums) before any row is added."""
        return np.zeros((draws, self._count), order="F")

    def add(self, sums: np.ndarray, rows: slice, values: np.ndarray) -> None:
        """Add to `sums` the (draws, rows) values of one run."""
        touched, weights = self._runs[rows.start]
        sums.T[touched] += weights @ values.T

    def finished(self, sums: np.ndarray) -> np.ndarray:
        """Return the draws of the plan's figures, once every run has been added."""
        for step in self._later:
            sums = step.apply(sums)
        return sums


def _compact(weights: csc_matrix) -> tuple[np.ndarray, csc_matrix]:
    """Return the sums to which some rows add, and their weights in those alone."""
    touched, places = np.unique(weights.indices, return_inverse=True)
    shape = len(touched), weights.shape[1]
    return touched, type(weights)((weights.data, places, weights.indptr), shape)
