"""A map laid out in one plane: projected, framed, with insets. Plots and reports both draw it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note
from eub_pm.plots import insets
from eub_pm.plots.projection import Projection
from eub_pm.posterior.display import written
from eub_pm.tables.geography import globe
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.geography.matching import join
from eub_pm.tables.geography.polygons import merged, polygons, valid_polygons

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from shapely import MultiLineString

_LONGEST_EDGE = 1.0
"""Degrees. A longer edge is divided, so that it curves as it should."""
_MARGIN = 0.01
_SURROUNDINGS = 1.5
"""Land with no data is projected only within so many times the frame's radius."""
_MOST_NAMES = 2
# A mark's radius, as shares of the square root of its own area's size and of the sheet's length.
_MARK_OF_AREA = 0.13
_MARK_OF_SHEET = (0.0008, 0.005)


class Inset(NamedTuple):
    """A box on the sheet that holds far-off land."""

    bounds: tuple[float, float, float, float]
    scale: float
    """Its lengths against those of the main map."""
    name: str

    @property
    def caption(self) -> str:
        """Its name, and its scale if that is not the main map's."""
        if self.scale == 1:
            return self.name
        scale = f"×{self.scale:g}"
        return f"{self.name} ({scale})" if self.name else f"Scale {scale}"


@dataclass(frozen=True, eq=False)
class Sheet:
    """Shapely geometries in one plane, with x to the right and y upwards."""

    outlines: np.ndarray
    """One for each area, or None if it has no shape."""
    order: np.ndarray
    """The areas that have a shape, in the boundaries' order, by which one may lie over another."""
    others: np.ndarray
    """What the frames hold of the shapes that have no row."""
    bounds: tuple[float, float, float, float]
    """Left, bottom, right and top, with the insets."""
    insets: tuple[Inset, ...] = ()
    borders: MultiLineString | None = None
    """The outlines of the groups."""
    projection: str | None = None
    """Its name, unless the boundaries' own coordinates were kept."""
    aspect: float = 1.0
    """How much longer to draw a unit of y than one of x. It is 1 unless degrees were kept."""
    notes: tuple[Note, ...] = ()

    @cached_property
    def centres(self) -> np.ndarray:
        """A point inside each area's largest polygon, or NaN if it has none."""
        import shapely

        parts, row = shapely.get_parts(self.outlines, return_index=True)
        largest = insets.largest_parts(row, shapely.area(parts))
        points = shapely.centroid(parts[largest])
        outside = ~shapely.contains(parts[largest], points)
        points[outside] = shapely.point_on_surface(parts[largest][outside])
        centres = np.full((len(self.outlines), 2), np.nan)
        centres[row[largest]] = shapely.get_coordinates(points)
        return centres

    @cached_property
    def mark_radii(self) -> np.ndarray:
        """The radius of a dot that covers about a twentieth of its area, and leaves its colour."""
        import shapely

        left, bottom, right, top = self.bounds
        least, most = np.array(_MARK_OF_SHEET) * max(right - left, top - bottom)
        return np.clip(_MARK_OF_AREA * np.sqrt(shapely.area(self.outlines)), least, most)


def sheet_of(
    areas: pd.DataFrame,
    boundaries: Any,
    id_column: IdColumn = None,
    groups: Sequence[Any] | np.ndarray | pd.Series | None = None,
    *,
    project: bool = True,
) -> Sheet:
    """Lay out the map of a table that has one row for each area.

    `groups` has a label for each row. Those, or else the table's `label` column, name the insets.
    The caller warns of the sheet's `notes`.
    """
    shapes = read_boundaries(boundaries)
    matched = join(areas, shapes, id_column)
    names = areas["label"].to_numpy(object) if "label" in areas else np.full(len(areas), None)
    ids = areas.index.to_flat_index().to_numpy(object)
    names = np.where(pd.isna(names), ids, names)
    sheet = lay_out(shapes, matched.area_of_shape, names, groups, project=project)
    return replace(sheet, notes=matched.notes)


def lay_out(
    shapes: GeoDataFrame,
    area_of_shape: np.ndarray,
    names: np.ndarray,
    groups: Sequence[Any] | np.ndarray | pd.Series | None = None,
    *,
    project: bool = True,
) -> Sheet:
    """Lay out shapes, each of which belongs to one of the areas in `names`, or to −1."""
    import shapely

    parts = _Parts.of(shapes.geometry, area_of_shape, project)
    if not (parts.row >= 0).any():
        raise DataError("None of the table's areas has a polygon. Check the boundaries.")
    group = None if groups is None else np.asarray(groups, object)
    main, *far = insets.frames_of(parts.land) if project else [np.flatnonzero(parts.row >= 0)]
    frame = parts.framed(main)
    bounds = _with_margin(shapely.total_bounds(frame.polygons))
    drawn, rows = [frame.polygons], [parts.row[main]]
    others = _clipped(frame.surroundings, bounds)

    boxes = []
    frames = [parts.framed(chosen, as_inset=True) for chosen in far]
    needs = [
        insets.FarOff(
            np.ptp(inset.corners, axis=0),
            parts.bearing(main, chosen),
            _name(np.unique(parts.row[chosen]), parts.row[main], names, group),
        )
        for chosen, inset in zip(far, frames, strict=True)
    ]
    spots = insets.place(frame.polygons, needs) if far else []
    for chosen, inset, need, spot in zip(far, frames, needs, spots, strict=True):
        middle = inset.corners.mean(axis=0)
        drawn.append(_moved(inset.polygons, middle, spot))
        rows.append(parts.row[chosen])
        around = _clipped(_moved(inset.surroundings, middle, spot), spot.box)
        others = np.r_[shapely.difference(others, shapely.box(*spot.box)), around]
        boxes.append(Inset(_plain(spot.box), spot.scale, need.name))
        bounds = np.r_[np.minimum(bounds[:2], spot.box[:2]), np.maximum(bounds[2:], spot.box[2:])]

    pieces = valid_polygons(np.concatenate(drawn))
    sound = ~pd.isna(pieces)
    outlines = merged(pieces[sound], np.concatenate(rows)[sound], len(names))
    order = pd.unique(area_of_shape[area_of_shape >= 0])
    others = valid_polygons(others)
    return Sheet(
        outlines,
        order[~pd.isna(outlines[order])],
        others[~pd.isna(others)],
        _plain(bounds),
        tuple(boxes),
        None if group is None else _borders(outlines, group),
        frame.projection,
        parts.aspect(bounds),
    )


class _Frame(NamedTuple):
    """Some polygons in a plane of their own, and the land with no data around them."""

    polygons: np.ndarray
    surroundings: np.ndarray
    projection: str | None

    @property
    def corners(self) -> np.ndarray:
        import shapely

        return shapely.total_bounds(self.polygons).reshape(2, 2)


@dataclass(frozen=True, eq=False)
class _Parts:
    """Every polygon of the boundaries, with its area's row or −1."""

    row: np.ndarray
    given: np.ndarray
    """In the boundaries' own coordinates."""
    degrees: np.ndarray | None
    """In longitude and latitude, if the boundaries say where on the globe they are."""
    is_geographic: bool
    keeps_own: bool
    """Whether the main map is drawn in the boundaries' own coordinates."""
    metres_in_unit: float

    @classmethod
    def of(cls, geometry: GeoSeries, area_of_shape: np.ndarray, project: bool) -> _Parts:
        import shapely

        crs, shapes = geometry.crs, geometry.to_numpy()
        is_geographic = crs is not None and crs.is_geographic
        if is_geographic:
            shapes = globe.unwrapped(shapes)
        given, shape = shapely.get_parts(valid_polygons(shapes), return_index=True)
        row = area_of_shape[shape]
        if is_geographic and not project:
            arc = globe.shortest_arc(shapely.get_coordinates(given)[:, 0])
            given = globe.near_meridian(given, arc.west + arc.width / 2)
        elif is_geographic:
            degrees = shapely.segmentize(given, _LONGEST_EDGE)
            return cls(row, given, degrees, True, False, 1.0)
        elif project and crs is not None and crs.is_projected:
            degrees = type(geometry)(given, crs=crs).to_crs(crs.geodetic_crs).to_numpy()
            if np.isfinite(shapely.get_coordinates(degrees)).all():
                # A national grid is what its readers know. A web map's Mercator is only a store.
                method = crs.to_2d().coordinate_operation.method_name
                is_web_map = "Pseudo Mercator" in method or method.startswith("Mercator")
                unit = crs.axis_info[0].unit_conversion_factor
                degrees = shapely.segmentize(globe.unwrapped(degrees), _LONGEST_EDGE)
                return cls(row, given, degrees, False, not is_web_map, 1.0 if is_web_map else unit)
        return cls(row, given, None, is_geographic, True, 1.0)

    def aspect(self, bounds: np.ndarray) -> float:
        if self.is_geographic and self.keeps_own:
            return float(1 / np.cos(np.radians(bounds[1::2].mean())))
        return 1.0

    @cached_property
    def land(self) -> insets.Land:
        import shapely

        shapes = self.given if self.degrees is None else self.degrees
        points, part = shapely.get_coordinates(shapes, return_index=True)
        if self.degrees is not None:
            points = globe.in_space(points)
        size = shapely.area(self.given)
        return insets.Land(points, part, self.row, size, in_kilometres=self.degrees is not None)

    def framed(self, chosen: np.ndarray, as_inset: bool = False) -> _Frame:
        """Project some polygons. An inset has its own projection, so that north is up in it."""
        import shapely

        if self.degrees is None or (self.keeps_own and not as_inset):
            return _Frame(self.given[chosen], self.given[self.row < 0], None)
        projection = Projection.choose(shapely.get_coordinates(self.degrees[chosen]))
        around = projection(self.degrees[self._around(chosen)])
        around = around[np.isfinite(shapely.area(around))]
        in_units = [
            shapely.transform(each, lambda points: points / self.metres_in_unit)
            for each in (projection(self.degrees[chosen]), around)
        ]
        return _Frame(in_units[0], in_units[1], projection.name)

    def _around(self, chosen: np.ndarray) -> np.ndarray:
        land = self.land
        own = land.points[np.isin(land.part_of_point, chosen)]
        middle = (own.min(axis=0) + own.max(axis=0)) / 2
        radius = np.linalg.norm(own - middle, axis=1).max()
        is_near = np.linalg.norm(land.points - middle, axis=1) < _SURROUNDINGS * radius
        near = np.unique(land.part_of_point[is_near])
        return near[self.row[near] < 0]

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


def _plain(bounds: np.ndarray) -> tuple[float, float, float, float]:
    left, bottom, right, top = bounds.tolist()
    return left, bottom, right, top


def _with_margin(bounds: np.ndarray) -> np.ndarray:
    return bounds + _MARGIN * (bounds[2:] - bounds[:2]).max() * np.array([-1, -1, 1, 1])


def _moved(shapes: np.ndarray, middle: np.ndarray, spot: insets.Placement) -> np.ndarray:
    import shapely

    return shapely.transform(shapes, lambda points: (points - middle) * spot.scale + spot.middle)


def _clipped(shapes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    import shapely

    box = shapely.box(*bounds)
    shapes = valid_polygons(shapes[shapely.intersects(shapely.envelope(shapes), box)])
    crossing = ~shapely.contains(box, shapely.envelope(shapes))
    shapes[crossing] = shapely.intersection(shapes[crossing], box)
    return shapes


def _name(rows: np.ndarray, main: np.ndarray, names: np.ndarray, group: np.ndarray | None) -> str:
    """Name an inset by its groups if they lie wholly off the main map, or else by its areas."""
    if group is not None and not pd.isna(group[rows]).any():
        own = pd.unique(group[rows])
        if len(own) <= _MOST_NAMES and not set(own) & set(group[main]):
            return ", ".join(map(written, own))
    return ", ".join(map(written, names[rows])) if len(rows) <= _MOST_NAMES else ""


def _borders(outlines: np.ndarray, group: np.ndarray) -> MultiLineString | None:
    """Outline each group. Its holes are slivers, areas with no row, or groups outlined anyway."""
    import shapely

    code, labels = pd.factorize(group)
    drawn = (code >= 0) & ~pd.isna(outlines)
    regions = merged(outlines[drawn], code[drawn], len(labels))
    rings = [part.exterior.coords for region in regions for part in polygons(region)]
    return shapely.MultiLineString(rings) if rings else None
