"""Boundaries as SVG paths, simplified until the page stays small."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few, warn
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.matching import match

_GRID = 8000
_MOST_POINTS = 120_000
_FEWEST_POINTS_EACH = 12
_SPECK = "l6 6-6 6-6-6z"


class Shapes(NamedTuple):
    """Each area's path, empty if it has none; that of all other shapes; and the map's size."""

    paths: list[str]
    others: str
    width: int
    height: int


def draw_shapes(areas: pd.DataFrame, boundaries: Any, id_column: Hashable | None) -> Shapes:
    """Outline the areas of a table that has one row for each."""
    from matplotlib.path import Path

    from eub_pm.plots.outlines import corners, outlines

    shapes = read_boundaries(boundaries)
    area_of_shape = match(areas, shapes, id_column)
    paths, aspect = outlines(shapes)
    drawn = np.flatnonzero([len(path) for path in paths])
    if len(lost := np.setdiff1d(area_of_shape[area_of_shape >= 0], area_of_shape[drawn])):
        warn(f"The boundaries have no polygon for {first_few(areas.index[lost])}.")
    points = corners(paths) * (1, -aspect)
    points -= points.min(axis=0)
    points *= _GRID / (points.max() or 1)
    starts = np.concatenate([paths[k].codes == Path.MOVETO for k in drawn])
    owners = np.repeat(area_of_shape[drawn], [len(paths[k]) for k in drawn])[starts]
    budget = max(_MOST_POINTS, _FEWEST_POINTS_EACH * len(drawn))
    texts = [""] * (len(areas) + 1)
    for owner, ring in zip(owners, _simplified(points, starts, budget), strict=True):
        if len(ring):
            steps = "".join(f"{step: d}" for step in np.diff(ring[:-1], axis=0).ravel().tolist())
            texts[owner] += f"M{ring[0, 0]} {ring[0, 1]}l{steps.strip()}z"
    # An area too small to survive still needs a place to point at.
    for owner, (x, y) in zip(owners, points[starts].round().astype(int).tolist(), strict=True):
        texts[owner] = texts[owner] or f"M{x} {y}{_SPECK}"
    width, height = np.ceil(points.max(axis=0)).clip(1).astype(int).tolist()
    return Shapes(texts[:-1], texts[-1], width, height)


def _simplified(points: np.ndarray, starts: np.ndarray, budget: int) -> list[np.ndarray]:
    """Return each closed ring on the grid, or no points if it has shrunk to a line."""
    import shapely

    rings, tolerance = shapely.linestrings(points, indices=np.cumsum(starts) - 1), 1.0
    while True:
        rings = shapely.simplify(rings, tolerance, preserve_topology=False)
        counts = shapely.get_num_coordinates(rings)
        if counts[counts > 3].sum() <= budget:
            break
        tolerance *= 1.4
    kept = np.split(shapely.get_coordinates(rings).round().astype(int), np.cumsum(counts)[:-1])
    return [ring if len(ring) > 3 and np.ptp(ring, axis=0).all() else ring[:0] for ring in kept]
