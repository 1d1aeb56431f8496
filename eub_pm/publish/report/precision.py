"""How much more precise the estimates are than the direct ones, if the model is right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm.spec.areas import Areas

_THIRDS = ("Third with least data", "Middle third", "Third with most data")
_FEWEST_FOR_THIRDS = 9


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
        if abs(self.ratio - 1) < 0.005:
            return "about the same"
        return f"{abs(self.ratio - 1):,.0%} {'smaller' if self.ratio < 1 else 'larger'}"


def precision_gained(areas: Areas, table: pd.DataFrame, rows: np.ndarray) -> list[Gain]:
    """Compare root CMSE with the direct standard error, overall and then by amount of data.

    `rows` gives the place in `areas` of each row of the table.
    """
    sampled, per = table["sampled"].to_numpy(bool), areas.display.per
    n = areas.n[rows[sampled]]
    if areas.variances is None:
        # At the direct estimate itself, a count of zero would claim to have no error.
        mean = table.get("unbenchmarked", table["estimate"]).to_numpy(float)[sampled] / per
        variance = areas.family.variance(mean) / n
    else:
        variance = areas.variances.used[rows[sampled]]
    direct, error = per * np.sqrt(variance), np.sqrt(table["cmse"].to_numpy(float)[sampled])
    ratio = error / np.maximum(direct, 1e-150)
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
