"""How much more precise the estimates are than the direct ones, if the model is right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.result import Result

_THIRDS = ("Third with least data", "Middle third", "Third with most data")
_FEWEST_FOR_THIRDS = 9
_TINY = 1e-150
_SAME = 0.005
"""A change that would round to 0%."""


@dataclass(frozen=True)
class Gain:
    """Medians over a set of sampled areas, and how many of them gain."""

    name: str
    areas: int
    improved: int
    direct_error: float
    error: float
    ratio: float

    @property
    def change(self) -> str:
        """The median ratio of the errors, in words."""
        if abs(self.ratio - 1) < _SAME:
            return "about the same"
        return f"{abs(self.ratio - 1):,.0%} {'smaller' if self.ratio < 1 else 'larger'}"


def precision_gained(result: Estimand, table: pd.DataFrame, rows: np.ndarray) -> list[Gain]:
    """Compare root CMSE with the direct standard error, overall and then by amount of data.

    `rows` gives the place in `result` of each row of the table.
    """
    known = table["sampled"].to_numpy(bool)
    if isinstance(result, Result):
        direct = _direct_errors(result, table[known], rows[known])
        n = result.areas.n[rows[known]]
    else:
        figures = result.figures()
        known = known & (figures.direct_se[rows] > 0)
        direct = figures.direct_se[rows[known]] * figures.display.per
        n = 1 / direct if figures.population is None else figures.population[rows[known]]
    error = np.sqrt(table["cmse"].to_numpy(float)[known])
    ratio = error / np.maximum(direct, _TINY)
    order = np.argsort(n, kind="stable")
    sets = {"All areas with data": order} if len(order) else {}
    if len(order) >= _FEWEST_FOR_THIRDS and np.ptp(n) > 0:
        sets.update(zip(_THIRDS, np.array_split(order, 3), strict=True))
    return [
        Gain(
            name,
            len(part),
            int((ratio[part] < 1).sum()),
            *(float(np.median(values[part])) for values in (direct, error, ratio)),
        )
        for name, part in sets.items()
    ]


def _direct_errors(fit: Result, table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    areas, per = fit.areas, fit.areas.display.per
    if areas.variances is not None:
        return per * np.sqrt(areas.variances.used[rows])
    # At the direct estimate itself, a count of zero would claim to have no error.
    mean = table.get("unbenchmarked", table["estimate"]).to_numpy(float) / per
    return per * np.sqrt(areas.family.variance(mean) / areas.n[rows])
