"""Naming on a chart the areas that stand out."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.transforms import Bbox

from eub_pm.plots import canvas
from eub_pm.plots.inputs import no_change
from eub_pm.posterior.decisions import UNCLEAR
from eub_pm.posterior.display import Naming
from eub_pm.tables.keys import Keys

MOST_NAMED = 8
_LONGEST_NAME = 32
_FONT = 7.5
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


def legible_names(naming: Naming, rows: np.ndarray) -> list[str]:
    """Name some rows: by id if the font lacks a name's letters, and not at all if the id's too."""
    families = FontProperties().get_family()
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]

    def legible(text: str) -> bool:
        return all(any(font.get_char_index(ord(c)) for font in fonts) for c in text)

    if not len(rows):
        return []
    choices = zip(naming.rows()[rows], naming._replace(labels=None).rows()[rows], strict=True)
    return [_shortened(next(filter(legible, each), "")) for each in choices]


def _shortened(name: str) -> str:
    """Cut the middle of a long name, since names often differ only at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def name_points(ax: Axes, x: np.ndarray, y: np.ndarray, names: list[str]) -> None:
    """Write each name near its point, clear of the others. Call it once the view is set."""
    ax.autoscale_view()
    to_points = 72 / ax.figure.dpi
    frame = Bbox(ax.bbox.get_points() * to_points)
    points = ax.transData.transform(np.c_[x, y]) * to_points
    taken = [Bbox([point - 3, point + 3]) for point in points]
    if (legend := ax.get_legend()) is not None:
        taken.append(Bbox(legend.get_window_extent().get_points() * to_points))
    for name, place, point in zip(names, np.c_[x, y], points, strict=True):
        width, height = _LETTER[0] * _FONT * len(name), _LETTER[1] * _FONT
        for side, rise in product((1, -1), _RISES) if name else ():
            offset = np.array([side * (7 + 3 * abs(rise)), rise * height])
            left, bottom = point + offset - (width if side < 0 else 0, height / 2)
            box = Bbox.from_bounds(left, bottom, width, 0.95 * height)
            if frame.count_contains(box.get_points()) == 2 and not box.count_overlaps(taken):
                taken.append(box)
                line = {"arrowstyle": "-", "color": canvas.GREY, "linewidth": 0.5, "shrinkA": 0}
                # Clipping the line to the text and to the point would double the time to draw.
                line |= {"patchA": None, "shrinkB": 0}
                ax.annotate(
                    name,
                    tuple(place),
                    tuple(offset),
                    textcoords="offset points",
                    ha="left" if side > 0 else "right",
                    va="center",
                    fontsize=_FONT,
                    color=canvas.INK,
                    bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6},
                    arrowprops=line | {"relpos": (float(side < 0), 0.5)},
                    in_layout=False,
                    **canvas.LITERAL,
                )
                break


def name_standing_out(ax: Axes, table: pd.DataFrame, x: np.ndarray, y: np.ndarray) -> None:
    """Name the rows that stand out, given where each row of the table is drawn."""
    rows = standing_out(table)
    rows = rows[np.argsort(-y[rows], kind="stable")]
    name_points(ax, x[rows], y[rows], legible_names(Naming.of(table), rows))
