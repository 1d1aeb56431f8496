"""Which boundaries touch. One shared point is enough, and so is a hairline gap."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.ids import as_index
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.geography.boundaries import hint_of, read_boundaries
from eub_pm.tables.geography.globe import cut_at_antimeridian
from eub_pm.tables.geography.id_columns import IdColumn, shape_ids
from eub_pm.tables.geography.ids import distinct_ids
from eub_pm.tables.geography.links import Links
from eub_pm.tables.geography.polygons import merged, valid_polygons

if TYPE_CHECKING:
    from shapely import STRtree

# Distances, as shares of the square root of the smaller shape's area; so no CRS is needed.
_ROUNDING = 2e-5
_HAIRLINE = 2e-3
_SUSPICIOUS = 5e-2
_MOST_ISLANDS = 0.25


NAMELESS = Topic(
    "shapes_without_ids",
    "The boundaries have {shapes} with no {column!r}, left off the map.",
    blind=True,
)
PARTS = Topic(
    "shapes_are_parts", "Shapes that share an id are parts of one area: {ids}.", blind=True
)
GAPS_CLOSED = Topic(
    "gaps_closed", "Hairline gaps in the boundaries were closed for {pairs}.", blind=True
)
SUSPICIOUS_ISLANDS = Topic(
    "suspicious_islands",
    "The boundaries leave {islands} ({ids}), which may be cut off only by gaps in the drawing. "
    "Look at eub_pm.plots.neighbour_graph; to join them, add pairs to those of eub_pm.neighbours.",
    blind=True,
)
COVERING = Topic(
    "covering_shapes",
    "The shapes of {ids} lie over other areas, and count as their neighbours. If they are totals "
    "or copies, remove them from the boundaries.",
    blind=True,
)


class _Touching(NamedTuple):
    pairs: np.ndarray
    across_gaps: int
    doubts: list[Note]


def from_boundaries(source: Any, areas: pd.Index | None, id_column: IdColumn, option: str) -> Links:
    """Link the areas whose outlines touch. Messages call the id column's argument `option`."""
    shapes = read_boundaries(source)
    chosen = shape_ids(shapes, id_column, areas, option)
    in_degrees = bool(shapes.crs and shapes.crs.is_geographic)
    drawn = shapes.geometry.to_numpy()
    # A ring that jumps across the antimeridian would otherwise touch all that lies between.
    drawn = valid_polygons(cut_at_antimeridian(drawn) if in_degrees else drawn)
    has_outline = ~pd.isna(drawn)
    codes, ids = distinct_ids(chosen.values[has_outline])
    warnings = list(chosen.warnings)
    if nameless := int((codes < 0).sum()):
        warnings.append(NAMELESS.note(shapes=plural(nameless, "shape"), column=chosen.name))
    parts, codes = drawn[has_outline][codes >= 0], codes[codes >= 0]
    outlines = merged(parts, codes, len(ids))
    notes = []
    if len(split := ids[np.bincount(codes, minlength=len(ids)) > 1]):
        notes.append(PARTS.note(ids=first_few(split)))

    touching = _touching(outlines, ids, in_degrees)
    if touching.across_gaps:
        notes.append(GAPS_CLOSED.note(pairs=plural(touching.across_gaps, "pair")))
    return Links(
        ids,
        touching.pairs,
        lists_islands=True,
        boundaries=type(shapes.geometry)(outlines, crs=shapes.crs),
        warnings=(*warnings, *touching.doubts),
        notes=tuple(notes),
        hint="" if areas is None else hint_of(shapes, as_index(areas)),
    )


def _touching(outlines: np.ndarray, ids: pd.Index, degrees: bool) -> _Touching:
    import shapely

    m = len(outlines)
    size = np.sqrt(shapely.area(outlines))
    tree = shapely.STRtree(outlines)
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
    return _Touching(links, int((joined & apart).sum()), doubts)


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


def _near_misses(tree: STRtree, links: np.ndarray, size: np.ndarray, ids: pd.Index) -> list[Note]:
    """Count the islands that look like faults of the drawing."""
    alone = np.flatnonzero(np.bincount(links.ravel(), minlength=len(ids)) == 0)
    i, j = tree.query(tree.geometries[alone], "dwithin", distance=_SUSPICIOUS * size[alone])
    suspicious = np.unique(alone[i][alone[i] != j])
    if len(alone) > max(_MOST_ISLANDS * len(ids), 3):
        suspicious = alone
    if not len(suspicious):
        return []
    islands = plural(len(suspicious), "suspicious island")
    return [SUSPICIOUS_ISLANDS.note(islands=islands, ids=first_few(ids[suspicious]))]


def _overlaps(tree: STRtree, size: np.ndarray, ids: pd.Index) -> list[Note]:
    """Name shapes that cover the middle of others, as a region drawn over its districts does."""
    import shapely

    middles = shapely.point_on_surface(tree.geometries)
    inner, outer = tree.query(middles)
    inner, outer = inner[inner != outer], outer[inner != outer]
    covers = shapely.contains(tree.geometries[outer], middles[inner]) & (size[outer] >= size[inner])
    if not covers.any():
        return []
    return [COVERING.note(ids=first_few(ids[np.unique(outer[covers])]))]
