"""Which areas a publication may name as higher or lower."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.options import OVERALL
from eub_pm.posterior.decisions import HIGHER, LOWER, UNCLEAR
from eub_pm.posterior.display import written
from eub_pm.posterior.overall import levels_of
from eub_pm.tables.keys import Keys


def beyond_interval(table: pd.DataFrame, direction: np.ndarray, figure: np.ndarray) -> np.ndarray:
    """Keep a direction only where the row's own interval excludes the figure too.

    A false discovery rate is about a list, whose certainties leave room for coin flips. A reader
    looks up one area.
    """
    covers = (direction == HIGHER) & (table["lower"].to_numpy(float) <= figure)
    covers |= (direction == LOWER) & (table["upper"].to_numpy(float) >= figure)
    return np.where(covers, UNCLEAR, direction)


def by_interval(table: pd.DataFrame) -> bool:
    """Tell whether a table's flags are to be narrowed: not if the analyst set their certainty."""
    return {"lower", "upper"} <= set(table.columns) and not table.attrs.get("min_probability")


def published_directions(table: pd.DataFrame) -> np.ndarray:
    """Return the column `direction` of a table that has the columns of `flag`, as published."""
    direction = table["direction"].to_numpy(object)
    if not by_interval(table):
        return direction
    threshold = table.attrs.get("flag_threshold", threshold_of(table))
    if threshold is None:
        figure = np.broadcast_to(np.asarray(table.get("synthetic", np.nan), float), len(table))
    elif threshold == OVERALL:
        figure = overall_of_rows(table, table.attrs.get("overall"))
    else:
        figure = np.full(len(table), threshold)
    return beyond_interval(table, direction, figure)


def threshold_of(table: pd.DataFrame) -> Any:
    """Return the threshold that a table was made with, as the user gave it."""
    threshold = table.attrs.get("threshold")
    is_overall = threshold is not None and threshold == table.attrs.get("overall")
    return OVERALL if is_overall else threshold


def overall_of_rows(table: pd.DataFrame, recorded: float | dict[str, float] | None) -> np.ndarray:
    """Give each row the overall figure of its time and stratum, or NaN if there is none."""
    if not isinstance(recorded, dict):
        return np.full(len(table), np.nan if recorded is None else recorded)
    within = Keys.of_table(table).within
    if not within:
        return np.full(len(table), np.nan)
    codes, peers = pd.factorize(levels_of(table.index, list(within)))
    return np.array([recorded.get(written(each), np.nan) for each in peers])[codes]
