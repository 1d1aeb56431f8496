"""How much more precise the estimates are than the direct ones, if the model is right."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eub_pm.errors import DataError

if TYPE_CHECKING:
    from eub_pm.families import Family
    from eub_pm.results.base import Result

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


def sample_sizes(result: Result, table: pd.DataFrame) -> np.ndarray:
    """Return the weight n of each row of a table that may be relabelled, or sorted and cut."""
    areas, sampled = result.areas, table["sampled"].to_numpy(bool)
    direct = table["direct"].to_numpy(float)
    for rows in (areas.labels.get_indexer(table.index.to_flat_index()), np.arange(len(table))):
        own = rows[sampled]
        found = ((own >= 0) & (own < len(areas.n))).all()
        if found and np.allclose(areas.direct[own], direct[sampled], rtol=1e-9, atol=0):
            sizes = np.zeros(len(table))
            sizes[sampled] = areas.n[own]
            return sizes
    raise DataError(
        "The table's direct estimates are not those of this result's data. Pass this result's "
        "own estimates(), indexed by area."
    )


def precision_gained(family: Family, table: pd.DataFrame, n: np.ndarray) -> list[Gain]:
    """Compare root CMSE with the direct standard error, overall and then by amount of data."""
    sampled = n > 0
    # At the direct estimate itself, a count of zero would claim to have no error.
    mean = table.get("unbenchmarked", table["estimate"]).to_numpy(float)[sampled]
    direct = np.sqrt(family.variance(mean) / n[sampled])
    error = np.sqrt(table["cmse"].to_numpy(float)[sampled])
    ratio = error / np.maximum(direct, 1e-150)
    order = np.argsort(n[sampled], kind="stable")
    sets = {"All areas with data": order} if len(order) else {}
    if len(order) >= _FEWEST_FOR_THIRDS and np.ptp(n[sampled]) > 0:
        sets.update(zip(_THIRDS, np.array_split(order, 3), strict=True))
    return [
        Gain(
            name,
            len(rows),
            int((ratio[rows] < 1).sum()),
            *(float(np.median(values[rows])) for values in (direct, error, ratio)),
        )
        for name, rows in sets.items()
    ]
