"""Choosing an equal-area projection, so that a colour's share of the map is its share of land."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.tables.geography.globe import near_meridian, shortest_arc

# The choice follows the usual advice for equal-area maps: a conic for a wide region in the middle
# latitudes, an azimuthal projection for any other region, and a pseudocylindrical for the world.
_WIDEST_REGION = 200.0
_TALLEST_REGION = 110.0
_MIDDLE_LATITUDES = (15.0, 70.0)
_WIDE = 1.25
_POLAR_LATITUDE = 50.0
_STANDARD_PARALLEL = 1 / 6
"""How far in from the top and the bottom a cone cuts the globe: the one-sixth rule."""


class Projection(NamedTuple):
    """A projection's name, its central meridian, and its definition for PROJ."""

    name: str
    meridian: float
    definition: str

    @classmethod
    def choose(cls, points: np.ndarray) -> Projection:
        """Choose for a region, from some (longitude, latitude) points that span it."""
        west, width = shortest_arc(points[:, 0])
        south, north = points[:, 1].min(), points[:, 1].max()
        meridian, middle, height = west + width / 2, (south + north) / 2, north - south
        if width > _WIDEST_REGION and (south > _POLAR_LATITUDE or north < -_POLAR_LATITUDE):
            pole = np.copysign(90, middle)
            return cls("Lambert azimuthal equal-area", 0.0, f"+proj=laea +lat_0={pole}")
        if width > _WIDEST_REGION or height > _TALLEST_REGION:
            meridian = 0.0 if width > _WIDEST_REGION else meridian
            return cls("Equal Earth", meridian, "+proj=eqearth")
        is_wide = width * np.cos(np.radians(middle)) > _WIDE * height
        if is_wide and _MIDDLE_LATITUDES[0] < abs(middle) < _MIDDLE_LATITUDES[1]:
            inward = _STANDARD_PARALLEL * height
            cone = f"+proj=aea +lat_0={middle} +lat_1={south + inward} +lat_2={north - inward}"
            return cls("Albers equal-area conic", meridian, cone)
        return cls("Lambert azimuthal equal-area", meridian, f"+proj=laea +lat_0={middle}")

    def __call__(self, polygons: np.ndarray) -> np.ndarray:
        """Project polygons from degrees to metres."""
        import shapely
        from pyproj import Proj

        # "+over" stops PROJ from wrapping a longitude, which would tear a polygon in two.
        project = Proj(f"{self.definition} +lon_0=0 +ellps=WGS84 +over")

        def forward(points: np.ndarray) -> np.ndarray:
            return np.column_stack(project(points[:, 0] - self.meridian, points[:, 1]))

        return shapely.transform(near_meridian(polygons, self.meridian), forward)
