"""Boundaries as Matplotlib paths, and the axes that hold a map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path

from eub_pm.plots import canvas
from eub_pm.tables.geography.polygons import polygons


def outlines(shapes: Any) -> tuple[np.ndarray, float]:
    """Return a path for each shape, and the aspect ratio that keeps their form."""
    paths = np.empty(len(shapes), object)
    for i, geometry in enumerate(shapes.geometry):
        # A hole is left open only if it winds against its outline, which normalize ensures.
        parts = [polygon.normalize() for polygon in polygons(geometry)]
        rings = [ring for part in parts for ring in (part.exterior, *part.interiors)]
        closed = [Path(np.array(ring.coords)[:, :2], closed=True) for ring in rings]
        paths[i] = Path.make_compound_path(*closed)
    x, y = corners(paths).T
    # GeoJSON often claims degrees for coordinates that are not.
    if shapes.crs is None or not shapes.crs.is_geographic or np.abs(y).max() > 90.001:
        return paths, 1.0
    if np.ptp(x % 360) < 180 < np.ptp(x):  # the region straddles the 180th meridian
        for path in paths:
            path.vertices[:, 0] %= 360
    return paths, float(1 / np.cos(np.radians((y.min() + y.max()) / 2)))


def corners(paths: np.ndarray) -> np.ndarray:
    """Return every vertex of the paths."""
    return np.concatenate([path.vertices for path in paths])


def map_axes(ax: Axes | None, paths: np.ndarray, aspect: float) -> tuple[Axes, bool]:
    """Return the user's axes or new ones of the map's shape, and whether that shape is wide."""
    width, height = np.ptp(corners(paths), axis=0) * (1, aspect)
    size = (7.0, float(np.clip(7 * height / (width or 1) + 1.2, 3, 7.5)))
    return canvas.axes(ax, size), bool(width > 1.5 * height)


def frame_map(ax: Axes, paths: np.ndarray, aspect: float) -> None:
    """Fit the view to the map, and hide the axes."""
    ax.update_datalim(corners(paths))
    ax.margins(0.01)
    ax.set_aspect(aspect)
    ax.set_axis_off()
