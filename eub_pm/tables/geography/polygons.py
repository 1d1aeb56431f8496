"""Sound polygons, from whatever geometry a file holds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from shapely import Geometry, Polygon


def polygons(geometry: Geometry | None) -> list[Polygon]:
    """Return the polygons in a geometry of any kind, or in a missing one."""
    if geometry is None or geometry.is_empty:
        return []
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons(part)]
    return [geometry] if geometry.geom_type == "Polygon" else []


def valid_polygons(geometries: np.ndarray) -> np.ndarray:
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


def merged(parts: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """Return the union of the valid parts of each of `count` owners, or None if it has none."""
    import shapely

    outlines = np.full(count, None, object)
    outlines[owner] = parts
    shared = np.flatnonzero(np.bincount(owner, minlength=count)[owner] > 1)
    for each, rows in pd.Series(shared).groupby(owner[shared]):
        outlines[each] = shapely.union_all(parts[rows.to_numpy()])
    return outlines
