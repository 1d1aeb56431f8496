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
from eub_pm.plots.projection import MapLand
from eub_pm.posterior.display import written
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.geography.matching import join
from eub_pm.tables.geography.polygons import merged, polygons, valid_polygons

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from shapely import MultiLineString

_MARGIN = 0.01
_MOST_NAMES = 2
# A mark's radius, as shares of the square root of its own area's size and of the sheet's length.
_MARK_OF_AREA = 0.135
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
    """One for each area, or None if the sheet holds nothing of it."""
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
        width = np.sqrt(shapely.area(self.outlines))
        # Larger dots on larger areas would be read as a quantity.
        return np.clip(_MARK_OF_AREA * np.minimum(width, np.nanmedian(width)), least, most)


def sheet_of(
    areas: pd.DataFrame,
    boundaries: Any,
    id_column: IdColumn = None,
    groups: Sequence[Any] | np.ndarray | pd.Series | None = None,
    *,
    has_data: np.ndarray | None = None,
    project: bool = True,
) -> Sheet:
    """Lay out the map of a table that has one row for each area.

    `groups` has a label for each row. Those, or else the table's `label` column, name the insets.
    If some rows are empty, `has_data` marks those that set the frame. The caller warns of the
    sheet's `notes`.
    """
    shapes = read_boundaries(boundaries)
    matched = join(areas, shapes, id_column)
    names = areas["label"].to_numpy(object) if "label" in areas else np.full(len(areas), None)
    ids = areas.index.to_flat_index().to_numpy(object)
    names = np.where(pd.isna(names), ids, names)
    sheet = lay_out(
        shapes, matched.area_of_shape, names, groups, has_data=has_data, project=project
    )
    return replace(sheet, notes=matched.notes)


def lay_out(
    shapes: GeoDataFrame,
    area_of_shape: np.ndarray,
    names: np.ndarray,
    groups: Sequence[Any] | np.ndarray | pd.Series | None = None,
    *,
    has_data: np.ndarray | None = None,
    project: bool = True,
) -> Sheet:
    """Lay out shapes, each of which belongs to one of the areas in `names`, or to −1."""
    import shapely

    land = MapLand.of(shapes.geometry, area_of_shape, project)
    if not (land.row >= 0).any():
        raise DataError("None of the table's areas has a polygon. Check the boundaries.")
    sets_frame = land.row >= 0
    if has_data is not None and (sets_frame & has_data[land.row]).any():
        sets_frame &= has_data[land.row]
    frames = [np.flatnonzero(sets_frame)]
    if project:
        frames = insets.frames_of(land.vertices._replace(row=np.where(sets_frame, land.row, -1)))
    rest = np.delete(np.arange(len(land.row)), np.concatenate(frames))
    main = land.view(frames[0], rest)
    far = [land.view(chosen, rest, as_inset=True) for chosen in frames[1:]]
    group = None if groups is None else np.asarray(groups, object)
    needs = [
        insets.FarOff(
            np.ptp(view.corners, axis=0),
            land.bearing(frames[0], chosen),
            _name(np.unique(view.row), main.row, names, group),
        )
        for chosen, view in zip(frames[1:], far, strict=True)
    ]
    spots = insets.place(main.polygons, needs) if far else []

    bounds = _with_margin(main.corners.ravel())
    around = _clipped(main.surroundings, bounds)
    drawn, rows = [main.polygons], [main.row]
    for view, spot in zip(far, spots, strict=True):
        middle = view.corners.mean(axis=0)
        drawn.append(_moved(view.polygons, middle, spot))
        drawn.append(_clipped(_moved(view.surroundings, middle, spot), spot.box))
        rows += [view.row, view.surrounding_row]
        around = shapely.difference(around, shapely.box(*spot.box))
        bounds = np.r_[np.minimum(bounds[:2], spot.box[:2]), np.maximum(bounds[2:], spot.box[2:])]

    pieces = valid_polygons(np.concatenate([*drawn, around]))
    row = np.concatenate([*rows, main.surrounding_row])[~pd.isna(pieces)]
    pieces = pieces[~pd.isna(pieces)]
    outlines = merged(pieces[row >= 0], row[row >= 0], len(names))
    order = pd.unique(area_of_shape[area_of_shape >= 0])
    boxes = [
        Inset(_plain(spot.box), spot.scale, need.name)
        for need, spot in zip(needs, spots, strict=True)
    ]
    return Sheet(
        outlines,
        order[~pd.isna(outlines[order])],
        pieces[row < 0],
        _plain(bounds),
        tuple(boxes),
        None if group is None else _borders(outlines, group),
        main.projection,
        land.aspect(bounds),
    )


def _plain(bounds: np.ndarray) -> tuple[float, float, float, float]:
    left, bottom, right, top = bounds.tolist()
    return left, bottom, right, top


def _with_margin(bounds: np.ndarray) -> np.ndarray:
    return bounds + _MARGIN * (bounds[2:] - bounds[:2]).max() * np.array([-1, -1, 1, 1])


def _moved(shapes: np.ndarray, middle: np.ndarray, spot: insets.Placement) -> np.ndarray:
    import shapely

    return shapely.transform(shapes, lambda points: (points - middle) * spot.scale + spot.middle)


def _clipped(shapes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return what a box holds of each shape, or None."""
    import shapely

    box, envelopes = shapely.box(*bounds), shapely.envelope(shapes)
    shapes = shapes.copy()
    shapes[~shapely.intersects(envelopes, box)] = None
    shapes = valid_polygons(shapes)
    crossing = ~shapely.contains(box, envelopes)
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
