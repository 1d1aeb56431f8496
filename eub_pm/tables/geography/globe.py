"""Longitudes and latitudes: telling them from other units, and crossing the antimeridian."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eub_pm.tables.geography.polygons import polygons, valid_polygons

if TYPE_CHECKING:
    from shapely import Geometry, Polygon

DEGREES = "EPSG:4326"
"""WGS 84, which a file that names no coordinate system is taken to be in."""
_EARTH_RADIUS_KM = 6371.0
_ROUNDING = 1e-3
"""Degrees by which files overshoot the poles and the antimeridian."""


class Arc(NamedTuple):
    """A range of longitudes, running east from `west`."""

    west: float
    width: float


def could_be_degrees(bounds: np.ndarray) -> bool:
    """Tell whether (west, south, east, north) fits on the globe, with longitudes up to 360."""
    return bool((np.abs(bounds) <= np.array([360, 90, 360, 90]) + _ROUNDING).all())


def shortest_arc(longitudes: np.ndarray) -> Arc:
    """Return the shortest range that holds some longitudes, across the antimeridian if need be."""
    ordered = np.unique((longitudes + 180) % 360 - 180)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    return Arc(float(ordered[(widest + 1) % len(ordered)]), float(360 - gaps[widest]))


def in_space(points: np.ndarray) -> np.ndarray:
    """Return (longitude, latitude) points as (x, y, z), in kilometres from the Earth's centre."""
    longitude, latitude = np.radians(points).T
    across = np.cos(latitude)
    unit = np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )
    return _EARTH_RADIUS_KM * unit


def near_meridian(parts: np.ndarray, meridian: float) -> np.ndarray:
    """Move each polygon by whole turns of the globe, to within half a turn of a meridian."""
    import shapely

    west, _, east, _ = shapely.bounds(parts).T
    turns = np.round(((west + east) / 2 - meridian) / 360)
    points, part = shapely.get_coordinates(parts, return_index=True)
    points[:, 0] -= 360 * turns[part]
    return shapely.set_coordinates(parts.copy(), points)


def unwrapped(geometries: np.ndarray) -> np.ndarray:
    """Let a ring that jumps from 179° to −179° run on to 181°, as its author meant it to."""
    import shapely

    west, _, east, _ = shapely.bounds(geometries).T
    mended = geometries.copy()
    for i in np.flatnonzero(east - west > 180):
        mended[i] = shapely.MultiPolygon([_unwrapped(part) for part in polygons(geometries[i])])
    return mended


def _unwrapped(polygon: Polygon) -> Polygon:
    import shapely

    shell, *holes = (
        _without_jumps(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon)
    )
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    for hole in holes:
        hole[:, 0] -= 360 * np.round((hole[0, 0] - middle) / 360)
    return shapely.Polygon(shell, holes)


def _without_jumps(ring: np.ndarray) -> np.ndarray:
    longitude, latitude = ring.T
    on_edge = np.abs(np.abs(longitude) - 180) < _ROUNDING
    if on_edge.all():  # a band right round the globe
        return ring
    # Antarctica's outline runs along the pole, from one edge of the map to the other.
    at_pole = np.abs(latitude) > 90 - _ROUNDING
    turns = np.where(at_pole[1:] & at_pole[:-1], 0, np.round(np.diff(longitude) / 360))
    if turns.sum() == 0:
        return np.column_stack([longitude - 360 * np.r_[0, np.cumsum(turns)], latitude])
    if (on_edge[1:] & on_edge[:-1])[turns != 0].all():  # as Antarctica, short of the pole
        return ring
    # The ring circles a pole, so close it there.
    longitude = longitude - 360 * np.r_[0, np.cumsum(turns)]
    pole = np.copysign(90, latitude.mean())
    closure = [(longitude[-1], pole), (longitude[0], pole), ring[0]]
    return np.vstack([np.column_stack([longitude, latitude]), closure])


def cut_at_antimeridian(geometries: np.ndarray) -> np.ndarray:
    """Return shapes within ±180°, in two parts where they cross (RFC 7946, section 3.1.9)."""
    import shapely

    whole = unwrapped(geometries)
    west, _, east, _ = shapely.bounds(whole).T
    beyond = np.flatnonzero((west < -180) | (east > 180))
    whole[beyond] = [_cut(each) for each in valid_polygons(whole[beyond])]
    return whole


def _cut(geometry: Geometry | None) -> Geometry | None:
    import shapely
    from shapely.affinity import translate

    if geometry is None:
        return None
    pieces = []
    for shift in (-360, 0, 360):
        inside = geometry.intersection(shapely.box(shift - 180, -90, shift + 180, 90))
        pieces += polygons(translate(inside, -shift))
    return shapely.union_all(pieces)
