"""Which boundaries touch. One shared point is enough, and so is a hairline gap."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm.tables.geography.boundaries import polygons, read_boundaries
from eub_pm.tables.geography.links import Links, counted
from eub_pm.tables.geography.matching import distinct_ids, id_values

# Distances, as shares of the square root of the smaller shape's area; so no CRS is needed.
_ROUNDING = 2e-5
_HAIRLINE = 2e-3
_SUSPICIOUS = 5e-2
_MOST_ISLANDS = 0.25


def from_boundaries(
    source: Any, areas: pd.Index | None, id_column: Hashable | None, option: str
) -> Links:
    """Link the areas whose outlines touch. Messages call the id column's argument `option`."""
    shapes = read_boundaries(source)
    values, warnings = id_values(shapes, id_column, areas, option)
    drawn = _polygonal(shapes.geometry.to_numpy())
    has_outline = ~pd.isna(drawn)
    codes, ids = distinct_ids(values[has_outline])
    if nameless := int((codes < 0).sum()):
        warnings.append(
            f"The boundaries have {counted(nameless, 'shape')} with no {values.name!r}, left off "
            "the map."
        )
    parts, codes = drawn[has_outline][codes >= 0], codes[codes >= 0]
    outlines = _merged(parts, codes, len(ids))
    notes = []
    if len(split := ids[np.bincount(codes, minlength=len(ids)) > 1]):
        notes.append(f"Shapes that share an id are parts of one area: {first_few(split)}.")

    links, bridged, doubts = _links(outlines, ids, bool(shapes.crs and shapes.crs.is_geographic))
    if bridged:
        notes.append(f"Hairline gaps in the boundaries were closed for {counted(bridged, 'pair')}.")
    return Links(
        ids,
        links,
        lists_islands=True,
        boundaries=type(shapes.geometry)(outlines, crs=shapes.crs),
        warnings=(*warnings, *doubts),
        notes=tuple(notes),
    )


def _polygonal(geometries: np.ndarray) -> np.ndarray:
    """Return valid polygons or multipolygons, and None for a shape that has neither."""
    import shapely

    kinds = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    sound = np.isin(shapely.get_type_id(geometries), kinds) & shapely.is_valid(geometries)
    mended = geometries.copy()
    for i in np.flatnonzero(~sound | shapely.is_empty(geometries)):
        valid = (shapely.make_valid(part) for part in polygons(geometries[i]))
        parts = [polygon for part in valid for polygon in polygons(part)]
        mended[i] = shapely.union_all(parts) if parts else None
    return mended


def _merged(parts: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    import shapely

    outlines = np.empty(count, object)
    outlines[codes] = parts
    shared = np.flatnonzero(np.bincount(codes, minlength=count)[codes] > 1)
    for code, rows in pd.Series(shared).groupby(codes[shared]):
        outlines[code] = shapely.union_all(parts[rows.to_numpy()])
    return outlines


def _links(outlines: np.ndarray, ids: pd.Index, degrees: bool) -> tuple[np.ndarray, int, list[str]]:
    """Return the pairs, how many of them span a gap, and warnings."""
    import shapely

    m, size, tree = len(outlines), np.sqrt(shapely.area(outlines)), shapely.STRtree(outlines)
    # Shared corners settle nearly every pair of a clean map, at a fraction of the geometry's cost.
    keys = _sharing_a_corner(outlines, degrees)
    grown = shapely.bounds(outlines) + _HAIRLINE * size[:, None] * (-1, -1, 1, 1)
    i, j = tree.query(shapely.box(*grown.T))
    i, j = i[i < j], j[i < j]
    unsettled = ~pd.Index(i * m + j).isin(keys)
    i, j = i[unsettled], j[unsettled]

    shapely.prepare(outlines[i])
    near = shapely.dwithin(outlines[i], outlines[j], _HAIRLINE * np.minimum(size[i], size[j]))
    i, j = i[near], j[near]
    apart = ~shapely.intersects(outlines[i], outlines[j])
    gaps = shapely.shortest_line(outlines[i[apart]], outlines[j[apart]])
    # What lies between two close areas may be a third, and no gap at all.
    filled = np.zeros(len(gaps), bool)
    middles, reach = shapely.centroid(gaps), shapely.length(gaps)
    filled[tree.query(middles, "dwithin", distance=reach / 100)[0]] = True
    joined = np.ones(len(i), bool)
    joined[apart] = ~filled | (reach < _ROUNDING * np.minimum(size[i], size[j])[apart])
    shapely.destroy_prepared(outlines)

    links = np.column_stack(np.divmod(np.r_[keys, (i * m + j)[joined]], m))
    doubts = [*_near_misses(tree, links, size, ids), *_overlaps(tree, size, ids)]
    return links, int((joined & apart).sum()), doubts


def _sharing_a_corner(outlines: np.ndarray, degrees: bool) -> np.ndarray:
    """Return i × m + j for each pair i < j with a vertex in common."""
    import shapely
    from scipy.sparse import csr_matrix

    points, owner = shapely.get_coordinates(outlines, return_index=True)
    if degrees:
        points[points[:, 0] == -180, 0] = 180
    x, y = (pd.factorize(axis + 0.0)[0] for axis in points.T)
    corner = pd.factorize(x * len(points) + y)[0]
    has = csr_matrix((np.ones(len(corner), bool), (owner, corner)))
    shared = (has @ has.T).tocoo()
    return (shared.row.astype(np.int64) * len(outlines) + shared.col)[shared.row < shared.col]


def _near_misses(tree: Any, links: np.ndarray, size: np.ndarray, ids: pd.Index) -> list[str]:
    """Count the islands that look like faults of the drawing."""
    alone = np.flatnonzero(np.bincount(links.ravel(), minlength=len(ids)) == 0)
    i, j = tree.query(tree.geometries[alone], "dwithin", distance=_SUSPICIOUS * size[alone])
    suspicious = np.unique(alone[i][alone[i] != j])
    if len(alone) > max(_MOST_ISLANDS * len(ids), 3):
        suspicious = alone
    if not len(suspicious):
        return []
    return [
        f"The boundaries leave {counted(len(suspicious), 'suspicious island')} "
        f"({first_few(ids[suspicious])}), which may be cut off only by gaps in the drawing. Look "
        "at eub_pm.plots.neighbour_graph; to join them, add pairs to those of eub_pm.neighbours."
    ]


def _overlaps(tree: Any, size: np.ndarray, ids: pd.Index) -> list[str]:
    """Name shapes that cover the middle of others, as a region drawn over its districts does."""
    import shapely

    middles = shapely.point_on_surface(tree.geometries)
    inner, outer = tree.query(middles)
    inner, outer = inner[inner != outer], outer[inner != outer]
    covers = shapely.contains(tree.geometries[outer], middles[inner]) & (size[outer] >= size[inner])
    if not covers.any():
        return []
    return [
        f"The shapes of {first_few(ids[np.unique(outer[covers])])} lie over other areas, and count "
        "as their neighbours. If they are totals or copies, remove them from the boundaries."
    ]
