"""Naming on a chart the areas that stand out."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from eub_pm.plots.chart import Names, Paper
from eub_pm.plots.inputs import no_change
from eub_pm.posterior.decisions import UNCLEAR
from eub_pm.posterior.display import Naming
from eub_pm.tables.keys import Keys

MOST_NAMED = 8
_LONGEST_NAME = 32
NAME_FONT = 7.5
_LETTER = (0.6, 1.35)
"""The width and the height that a letter takes, as shares of the font's size."""
_RISES = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 7, -7)


def standing_out(table: pd.DataFrame) -> np.ndarray:
    """Return the highest and lowest few of the rows that stand out.

    Those are the rows with a `direction`, or else the `flagged`, or else those whose interval
    leaves out the middle estimate of their own time and stratum, or no change for a contrast.
    """
    if "estimate" not in table.columns:
        return np.empty(0, int)
    estimate = table["estimate"].to_numpy(float)
    peers = Keys.of_table(table).peers(table.index)
    middle = pd.Series(estimate).groupby(peers).transform("median").to_numpy()
    if no_change(table) is not None:
        middle = np.full(len(table), no_change(table))
    # Rates differ by factors from one stratum to another.
    gap = np.log(estimate / middle) if (estimate > 0).all() and middle.all() else estimate - middle
    if "direction" in table.columns:
        chosen = table["direction"].notna() & (table["direction"] != UNCLEAR)
    elif "flagged" in table.columns:
        chosen = table["flagged"].eq(True)
    elif {"lower", "upper"} <= set(table.columns):
        chosen = (table["lower"] > middle) | (table["upper"] < middle)
    else:
        return np.empty(0, int)
    rows = np.flatnonzero(chosen.to_numpy(bool, na_value=False))
    rows = rows[np.argsort(gap[rows], kind="stable")]
    low, high = rows[gap[rows] < 0], rows[gap[rows] >= 0][::-1]
    half = MOST_NAMED // 2
    return np.r_[high[: max(half, MOST_NAMED - len(low))], low[: max(half, MOST_NAMED - len(high))]]


def legible_names(naming: Naming, rows: np.ndarray, paper: Paper) -> list[str]:
    """Name some rows: by id if the font lacks a name's letters, and not at all if the id's too."""
    if not len(rows):
        return []
    choices = zip(naming.rows()[rows], naming._replace(labels=None).rows()[rows], strict=True)
    return [_shortened(next(filter(paper.can_write, each), "")) for each in choices]


def _shortened(name: str) -> str:
    """Cut the middle of a long name, since names often differ only at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def names_standing_out(table: pd.DataFrame, x: np.ndarray, y: np.ndarray, paper: Paper) -> Names:
    """Name the rows that stand out, given where each row of the table is drawn."""
    rows = standing_out(table)
    rows = rows[np.argsort(-y[rows], kind="stable")]
    return Names(x[rows], y[rows], legible_names(Naming.of(table), rows, paper))


def text_width(text: str, font: float) -> float:
    """Return about how wide a line of text is."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return font * (wide + _LETTER[0] * (len(text) - wide))


def offsets(
    points: np.ndarray, names: Sequence[str], frame: np.ndarray, taken: Sequence[np.ndarray] = ()
) -> dict[int, np.ndarray]:
    """Find where each name that fits goes, from its point to the middle of its nearer end.

    The `frame` and what is `taken` are boxes of left, bottom, right and top.
    """
    boxes, found = np.vstack([np.hstack([points - 3, points + 3]), *taken]), {}
    height = _LETTER[1] * NAME_FONT
    for k, (name, point) in enumerate(zip(names, points, strict=True)):
        width = text_width(name, NAME_FONT)
        for side, rise in product((1, -1), _RISES) if name else ():
            offset = np.array([side * (7 + 3 * abs(rise)), rise * height])
            low = point + offset - (width if side < 0 else 0, height / 2)
            high = low + np.array([width, 0.95 * height])
            is_inside = (low > frame[:2]).all() and (high < frame[2:]).all()
            if is_inside and ((high <= boxes[:, :2]) | (low >= boxes[:, 2:])).any(axis=1).all():
                boxes, found[k] = np.vstack([boxes, [*low, *high]]), offset
                break
    return found


def not_shown(unsampled: int, hidden: int = 0) -> str | None:
    """Return a legend title that owns up to the areas with no direct estimate to draw."""
    counts = {"with no sample": unsampled, "with a hidden count": hidden}
    parts = [f"{count:,} {why}" for why, count in counts.items() if count]
    return f"Not shown: {', '.join(parts)}" if parts else None
