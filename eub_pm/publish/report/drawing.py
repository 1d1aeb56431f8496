"""A laid-out map as SVG paths, simplified until the page stays small."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eub_pm.plots.sheet import Sheet
from eub_pm.publish.report.svg import path_through

_GRID = 8000
"""The whole-number coordinates along the map's longer side."""
_MOST_POINTS = 120_000
_FEWEST_POINTS_EACH = 12
_COARSER = 1.4
_FEWEST_IN_A_RING = 4
_SPECK = "l6 6-6 6-6-6z"
_LETTERING = round(0.018 * _GRID)
"""The size for which the insets leave room."""


class Caption(NamedTuple):
    """An inset's name, and where it starts."""

    x: int
    y: int
    text: str


@dataclass(frozen=True)
class Drawing:
    """The parts of the page's map, with y downwards."""

    paths: list[str]
    """One for each area; empty if it has no shape."""
    order: list[int]
    """The areas in the order in which they are painted."""
    spots: list[list[int] | None]
    """The x, y and radius of each area's mark."""
    others: str
    borders: str
    frames: str
    captions: list[Caption]
    width: int
    height: int
    lettering: int = _LETTERING


def drawing_of(sheet: Sheet) -> Drawing:
    """Put a sheet on the grid."""
    import shapely

    left, bottom, right, top = sheet.bounds
    scale = _GRID / (max(right - left, (top - bottom) * sheet.aspect) or 1)

    def placed(points: np.ndarray) -> np.ndarray:
        return (points - (left, top)) * (scale, -scale * sheet.aspect)

    count = len(sheet.outlines)
    shapes = shapely.transform(np.concatenate([sheet.outlines, sheet.others]), placed)
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    budget = max(_MOST_POINTS, _FEWEST_POINTS_EACH * len(shapes))
    lines, tolerance = _simplified(rings, budget)
    paths = [""] * (count + 1)
    for owner, ring in zip(shape_of_part[part_of_ring].clip(max=count), lines, strict=True):
        if len(ring) >= _FEWEST_IN_A_RING and np.ptp(ring, axis=0).all():
            paths[owner] += f"{path_through(ring[:-1])}z"

    spots: list[list[int] | None] = [None] * count
    marks = np.column_stack([placed(sheet.centres), sheet.mark_radii * scale])
    for area in np.flatnonzero(np.isfinite(marks).all(axis=1)):
        x, y, radius = marks[area].round().astype(int).tolist()
        spots[area] = [x, y, radius]
        # An area too small to survive still needs a place to point at.
        paths[area] = paths[area] or f"M{x} {y}{_SPECK}"

    borders = ""
    if sheet.borders is not None and not sheet.borders.is_empty:
        merged = shapely.get_parts(shapely.line_merge(shapely.transform(sheet.borders, placed)))
        borders = "".join(map(path_through, _points(shapely.simplify(merged, tolerance))))
    frames, captions = "", []
    for inset in sheet.insets:
        (x0, y1), (x1, y0) = placed(np.reshape(inset.bounds, (2, 2))).round().astype(int).tolist()
        frames += f"M{x0} {y0}H{x1}V{y1}H{x0}z"
        captions.append(Caption(x0 + _LETTERING // 3, y0 + _LETTERING, inset.caption))
    width, height = np.ceil(placed(np.array([right, bottom]))).clip(1).astype(int).tolist()
    return Drawing(
        paths[:-1], _order(sheet), spots, paths[-1], borders, frames, captions, width, height
    )


def _order(sheet: Sheet) -> list[int]:
    """Keep the table's order, except that an area which lies under a larger one goes over it."""
    import shapely

    size = np.nan_to_num(shapely.area(sheet.outlines))
    drawn = np.flatnonzero(size > 0)
    inner, outer = shapely.STRtree(sheet.outlines).query(
        shapely.points(sheet.centres[drawn]), predicate="within"
    )
    is_covered = np.zeros(len(size), bool)
    is_covered[drawn[inner][size[outer] > size[drawn[inner]]]] = True
    return np.lexsort([np.where(is_covered, -size, 0), is_covered]).tolist()


def _simplified(rings: np.ndarray, budget: int) -> tuple[list[np.ndarray], float]:
    """Return the points of each ring, at most `budget` in all, and the tolerance that took."""
    import shapely

    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    lines, tolerance = shapely.linestrings(points, indices=ring_of_point), 1.0
    while True:
        lines = shapely.simplify(lines, tolerance, preserve_topology=False)
        counts = shapely.get_num_coordinates(lines)
        if counts[counts >= _FEWEST_IN_A_RING].sum() <= budget:
            return _points(lines), tolerance
        tolerance *= _COARSER


def _points(lines: np.ndarray) -> list[np.ndarray]:
    import shapely

    ends = np.cumsum(shapely.get_num_coordinates(lines))[:-1]
    return np.split(shapely.get_coordinates(lines).round().astype(int), ends)
