"""Drawing a map's sheet on Matplotlib axes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import Rectangle
from matplotlib.path import Path

from eub_pm.plots import canvas, palette
from eub_pm.plots.sheet import Sheet
from eub_pm.tables.geography.polygons import polygons

_WIDTH = 7.0
_HEIGHTS = (3.0, 7.5)
_ROOM_FOR_KEYS = 1.2
"""All three are in inches."""
_WIDE = 1.5
_CAPTION = 0.017
"""The size of an inset's letters, as a share of the sheet's longer side."""


def _size(sheet: Sheet) -> tuple[float, float]:
    left, bottom, right, top = sheet.bounds
    return right - left, (top - bottom) * sheet.aspect


def is_wide(sheet: Sheet) -> bool:
    """Tell whether a key fits better beneath the map than beside it."""
    width, height = _size(sheet)
    return width > _WIDE * height


def map_axes(ax: Axes | None, sheet: Sheet) -> Axes:
    """Return the user's axes, or new ones of the map's shape."""
    width, height = _size(sheet)
    inches = float(np.clip(_WIDTH * height / width + _ROOM_FOR_KEYS, *_HEIGHTS))
    return canvas.axes(ax, (_WIDTH, inches))


def panels(ax: Axes, sheet: Sheet, count: int) -> list[Axes]:
    """Divide the axes into the grid in which `count` maps are largest, with room for titles."""
    width, height = _size(sheet)

    def scale(columns: int) -> float:
        lines = math.ceil(count / columns)
        return float(min(ax.bbox.width / (columns * width), ax.bbox.height / (lines * height)))

    columns = max(range(1, count + 1), key=scale)
    across, down = 1 / columns, 1 / math.ceil(count / columns)
    title = min(canvas.LEGEND_LINE / canvas.height_in_points(ax), down / 2)
    ax.set_axis_off()
    return [
        ax.inset_axes((column * across, 1 - (line + 1) * down, 0.97 * across, down - title))
        for line, column in (divmod(k, columns) for k in range(count))
    ]


def fill(ax: Axes, shapes: np.ndarray, among: int, **style: Any) -> PathCollection:
    """Draw some of `among` shapes."""
    paths = []
    for shape in shapes:
        # A hole is left open only if it winds against its outline, which normalize ensures.
        parts = polygons(shape.normalize())
        rings = [ring for part in parts for ring in (part.exterior, *part.interiors)]
        closed = [Path(np.array(ring.coords)[:, :2], closed=True) for ring in rings]
        paths.append(Path.make_compound_path(*closed))
    patches = PathCollection(paths, rasterized=canvas.rasterized(among), **style)
    ax.add_collection(patches, autolim=False)
    return patches


def finish(ax: Axes, sheet: Sheet) -> None:
    """Draw the groups' outlines and the insets' boxes, fit the view, and hide the axes."""
    if sheet.borders is not None:
        lines = [np.array(line.coords)[:, :2] for line in sheet.borders.geoms]
        borders = LineCollection(lines, color=palette.INK, linewidth=0.45, label="Groups")
        ax.add_collection(borders, autolim=False)
    width, height = _size(sheet)
    points_per_unit = min(ax.bbox.width / width, ax.bbox.height / height) * 72 / ax.figure.dpi
    for inset in sheet.insets:
        left, bottom, right, top = inset.bounds
        style: dict[str, Any] = {"edgecolor": palette.GREY, "linewidth": 0.5, "clip_on": False}
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, **style))
        ax.annotate(
            inset.caption,
            (left, top),
            (2, -2),
            textcoords="offset points",
            va="top",
            fontsize=_CAPTION * max(width, height) * points_per_unit,
            color=palette.INK,
            in_layout=False,
            annotation_clip=False,
            **canvas.LITERAL,
        )
    left, bottom, right, top = sheet.bounds
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect=sheet.aspect)
    ax.set_axis_off()
