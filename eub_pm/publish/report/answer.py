"""Which areas are higher or lower than the overall figure, or than a threshold."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.options import OVERALL
from eub_pm.posterior.decisions import HIGHER, LOWER, UNCLEAR, directions, flags
from eub_pm.posterior.display import Units
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.result import Result
from eub_pm.publish.formats import counted, decimals_of, number


class Answer(NamedTuple):
    """A table of estimates, with each row's standing against a threshold or the overall figure."""

    table: pd.DataFrame
    direction: np.ndarray
    chance: np.ndarray
    """Of being above; NaN where it is not known."""
    overall: float | dict[str, float] | None
    threshold: float | None
    """None for the overall figure."""
    fdr: float | None

    @property
    def compared(self) -> str:
        """What the areas are compared with, in words."""
        if self.threshold is None:
            return "the overall figure"
        return f"the threshold of {Units.of(self.table.attrs).after(f'{self.threshold:,.12g}')}"

    def overall_at(self, time: str | None) -> str | None:
        """Return the overall figure with its units, if it is known."""
        value = self.overall.get(str(time)) if isinstance(self.overall, dict) else self.overall
        if value is None:
            return None
        return Units.of(self.table.attrs).after(number(value, decimals_of(self.table)))

    def verdict(self, rows: np.ndarray) -> str:
        """Say in one sentence how many of some rows stand out."""
        higher, lower = ((self.direction[rows] == side).sum() for side in (HIGHER, LOWER))
        if np.isnan(self.chance[rows]).all() and not (higher or lower):
            return f"These areas were not compared with {self.compared}."
        among = counted(len(rows), "area")
        if not (higher or lower):
            return f"None of the {among} stands out as higher or lower than {self.compared}."
        above = f"{higher:,} {'is' if higher == 1 else 'are'}" if higher else "none is"
        below = f"{lower:,} {'is' if lower == 1 else 'are'}" if lower else "none is"
        return f"Of {among}, {above} credibly higher than {self.compared} and {below} lower."

    @property
    def least_certain(self) -> float | None:
        """The lowest chance, among the rows that stand out, of being on the side that is said."""
        chance = self.chance[self.direction != UNCLEAR]
        return float(np.maximum(chance, 1 - chance).min()) if len(chance) else None

    def promise(self, timed: bool) -> str:
        """State the false discovery rate."""
        if self.fdr is None:
            return "The lists hold the false discovery rate that was chosen for the analysis."
        rate = f"{100 * self.fdr:g}%"
        return (
            f"False discovery rate {rate}: of the areas named{' at all times together' * timed}, "
            f"we expect at most {rate} to be named wrongly."
        )


def threshold_of(table: pd.DataFrame) -> float | str | None:
    """Return the threshold that a table was made with, as the user gave it."""
    threshold = table.attrs.get("threshold")
    return (
        OVERALL if threshold is not None and threshold == table.attrs.get("overall") else threshold
    )


def answer_of(
    result: Result, table: pd.DataFrame, rows: np.ndarray, fdr: float, request: TableRequest
) -> Answer:
    """Compare a table's `rows` of the fit as `flag` does."""
    found = flags(result, fdr, request)
    pooled = found.attrs.get("overall")
    if pooled is None:
        pooled = result.overall().recorded(result.areas.display.per)
    chance = np.where(rows >= 0, found["probability"].to_numpy()[rows], np.nan)
    direction = np.where(rows >= 0, found["direction"].to_numpy(object)[rows], UNCLEAR)
    same = threshold_of(table) == (OVERALL if request.overall else request.threshold)
    if same and "prob_exceed" in table.columns:
        # Predicted rows are not in the fit, so only their table knows their chance.
        chance[rows < 0] = table["prob_exceed"].to_numpy(float)[rows < 0]
        direction[rows < 0] = directions(chance[rows < 0], fdr)
    return Answer(table, direction, chance, pooled, request.threshold, fdr)


def answer_in(table: pd.DataFrame) -> Answer:
    """Read the answer off a table that has the columns of `flag`."""
    threshold: Any = table.attrs.get("flag_threshold", threshold_of(table))
    chance = table.get("probability", table.get("prob_exceed"))
    return Answer(
        table,
        table["direction"].to_numpy(object),
        np.full(len(table), np.nan) if chance is None else chance.to_numpy(float),
        table.attrs.get("overall"),
        None if threshold == OVERALL else threshold,
        table.attrs.get("fdr"),
    )


def rows_of(result: Result, table: pd.DataFrame) -> np.ndarray:
    """Find in the fit each row of a table that may be relabelled, or sorted and cut.

    A predicted row gets −1.
    """
    areas, sampled = result.areas, table["sampled"].to_numpy(bool)
    direct, own = table["direct"].to_numpy(float), areas.direct * areas.display.per
    by_id = areas.labels.to_flat_index().get_indexer(table.index.to_flat_index())
    in_order = np.arange(len(table)) if sampled.any() else np.full(len(table), -1)
    for rows in (by_id, np.where(in_order < len(own), in_order, -1)):
        known = (rows >= 0) & (areas.sampled[rows] == sampled)
        if known[sampled].all() and np.allclose(own[rows[known]], direct[known], 1e-9, 0, True):
            return np.where(known, rows, -1)
    raise DataError(
        "The table's direct estimates are not those of this result's data. Pass this result's "
        "own estimates(), indexed by area."
    )
