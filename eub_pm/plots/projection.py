"""Projecting by equal areas, so that a colour's share of the map is its share of the land."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eub_pm.plots.insets import Vertices
from eub_pm.tables.geography.globe import DEGREES, in_space, near_meridian, shortest_arc, unwrapped
from eub_pm.tables.geography.polygons import valid_polygons

if TYPE_CHECKING:
    from geopandas import GeoSeries

# The choice follows the usual advice for equal-area maps: a conic for a wide region in the middle
# latitudes, an azimuthal projection for any other region, and a pseudocylindrical for the world.
_WIDEST_REGION = 200.0
_TALLEST_REGION = 110.0
_MIDDLE_LATITUDES = (15.0, 70.0)
_WIDE = 1.25
_POLAR_LATITUDE = 50.0
_STANDARD_PARALLEL = 1 / 6
"""How far in from the top and the bottom a cone cuts the globe: the one-sixth rule."""
_LONGEST_EDGE = 1.0
"""Degrees. A longer edge is divided, so that it curves as it should."""
_SURROUNDINGS = 1.5
"""Land that sets no frame is projected only within so many times a frame's radius."""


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


class View(NamedTuple):
    """Some polygons in a plane of their own, and those around them, each with its row or −1."""

    polygons: np.ndarray
    row: np.ndarray
    surroundings: np.ndarray
    surrounding_row: np.ndarray
    projection: str | None

    @property
    def corners(self) -> np.ndarray:
        """The polygons' lower left and upper right."""
        import shapely

        return shapely.total_bounds(self.polygons).reshape(2, 2)


@dataclass(frozen=True, eq=False)
class MapLand:
    """Every polygon of some boundaries, ready to be projected a part at a time."""

    row: np.ndarray
    """Each polygon's area, or −1."""
    given: np.ndarray
    """The polygons in the boundaries' own coordinates."""
    degrees: np.ndarray | None = None
    """The same in longitude and latitude, if they may be projected."""
    keeps_own: bool = True
    """Whether the main map stays in the boundaries' own coordinates."""
    metres_in_unit: float = 1.0
    is_unprojected: bool = False
    """Whether longitude and latitude are to be drawn as they are."""

    @classmethod
    def of(cls, geometry: GeoSeries, area_of_shape: np.ndarray, project: bool) -> MapLand:
        """Take shapes apart into polygons."""
        import shapely

        crs, shapes = geometry.crs, geometry.to_numpy()
        in_degrees = crs is not None and crs.is_geographic
        shapes = valid_polygons(unwrapped(shapes) if in_degrees else shapes)
        given, shape = shapely.get_parts(shapes, return_index=True)
        row = area_of_shape[shape]
        if in_degrees and project:
            return cls(row, given, shapely.segmentize(given, _LONGEST_EDGE), keeps_own=False)
        if in_degrees:
            longitudes = shapely.get_coordinates(given)[:, 0]
            arc = shortest_arc(longitudes)
            if arc.width < _WIDEST_REGION < np.ptp(longitudes):  # it straddles the antimeridian
                given = near_meridian(given, arc.west + arc.width / 2)
            return cls(row, given, is_unprojected=True)
        if not project or crs is None or not crs.is_projected:
            return cls(row, given)

        degrees = type(geometry)(given, crs=crs).to_crs(DEGREES).to_numpy()
        if not np.isfinite(shapely.get_coordinates(degrees)).all():
            return cls(row, given)
        degrees = shapely.segmentize(unwrapped(degrees), _LONGEST_EDGE)
        # A national grid is what its readers know, but Mercator is only how web maps store shapes.
        method = getattr(crs.to_2d().coordinate_operation, "method_name", "")
        if "Pseudo Mercator" in method or method.startswith("Mercator"):
            return cls(row, given, degrees, keeps_own=False)
        return cls(row, given, degrees, metres_in_unit=crs.axis_info[0].unit_conversion_factor)

    def aspect(self, bounds: np.ndarray) -> float:
        """Return how much longer to draw a unit of y than one of x."""
        return float(1 / np.cos(np.radians(bounds[1::2].mean()))) if self.is_unprojected else 1.0

    @cached_property
    def vertices(self) -> Vertices:
        """What distances are measured between: on the globe, if that is known."""
        import shapely

        on_globe = self.degrees is not None
        shapes = self.degrees if on_globe else self.given
        points, part = shapely.get_coordinates(shapes, return_index=True)
        points = in_space(points) if on_globe else points
        return Vertices(points, part, self.row, shapely.area(self.given), in_kilometres=on_globe)

    def view(self, chosen: np.ndarray, rest: np.ndarray, as_inset: bool = False) -> View:
        """Project some polygons, and those of the `rest` that lie around them.

        An inset always has a projection of its own, so that north is up in it.
        """
        import shapely

        if self.degrees is None or (self.keeps_own and not as_inset):
            return View(
                self.given[chosen], self.row[chosen], self.given[rest], self.row[rest], None
            )
        projection = Projection.choose(shapely.get_coordinates(self.degrees[chosen]))
        near = np.intersect1d(rest, self._near(chosen))
        own, around = (
            shapely.transform(projection(self.degrees[each]), lambda xy: xy / self.metres_in_unit)
            for each in (chosen, near)
        )
        finite = np.isfinite(shapely.area(around))
        return View(own, self.row[chosen], around[finite], self.row[near[finite]], projection.name)

    def _near(self, chosen: np.ndarray) -> np.ndarray:
        points, part = self.vertices.points, self.vertices.part_of_point
        own = points[np.isin(part, chosen)]
        middle = (own.min(axis=0) + own.max(axis=0)) / 2
        radius = np.linalg.norm(own - middle, axis=1).max()
        return np.unique(part[np.linalg.norm(points - middle, axis=1) < _SURROUNDINGS * radius])

    def bearing(self, main: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Return a unit vector from the main map towards some far-off polygons."""
        import shapely

        shapes = self.given if self.degrees is None else self.degrees
        start, end = (
            np.median(shapely.get_coordinates(shapes[chosen]), axis=0) for chosen in (main, far)
        )
        step = end - start
        if self.degrees is not None:
            step[0] = (step[0] + 180) % 360 - 180
        return step / (np.linalg.norm(step) or 1)
