"""Writing estimates joined to their boundaries, for a GIS."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.cells.ids import spelling
from eub_pm.tables.files.destination import PathLike, check_output, whole_file
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.globe import DEGREES, could_be_degrees, cut_at_antimeridian
from eub_pm.tables.geography.id_columns import IdColumn, columns_of
from eub_pm.tables.geography.ids import parts_of
from eub_pm.tables.geography.matching import by_area, join
from eub_pm.tables.geography.polygons import merged, polygons, valid_polygons
from eub_pm.tables.keys import Keys

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
GEODATA_SUFFIXES = tuple(_DRIVERS)


def write_geodata(
    table: pd.DataFrame,
    boundaries: Any,
    path: PathLike,
    id_column: IdColumn = None,
    *,
    protected: bool | None = None,
) -> None:
    """Write a table with its areas' outlines as a GeoPackage or GeoJSON, whole or not at all.

    Each row becomes a feature, so an area has one for each time and stratum. A row with no shape
    has no geometry, and a shape with no row has empty values; a warning names both.

    Parameters
    ----------
    table : DataFrame
        Indexed by area, and perhaps time and strata, as `estimates` returns.
    boundaries : GeoDataFrame or path
        The areas' polygons. Their columns are kept, with "_map" added to a name that the table
        also has.
    path : str or path
        A name ending in .gpkg or .geojson. An existing file is replaced. GeoJSON follows
        RFC 7946: it is in longitude and latitude, and cut at the antimeridian.
    id_column : str or list of str, optional
        The boundaries' column of ids. By default, the column named like the table's index, or
        else the one that holds most of its ids.
    protected : bool, optional
        Whether to take only ids and shapes from the boundaries, whose other columns may hold the
        counts. By default, if the table has hidden counts.

    Raises
    ------
    DataError
        If geopandas is not installed, no id matches, or the path cannot be written.
    """
    inputs = [boundaries] if isinstance(boundaries, str | os.PathLike) else []
    check_output(path, inputs=inputs, suffixes=GEODATA_SUFFIXES)
    if not isinstance(table, pd.DataFrame) or not len(table):
        raise DataError("table must be a DataFrame with rows. Pass what fit.estimates() returns.")
    if protected is None:
        protected = "censored" in table.columns
    features = _joined(table, read_boundaries(boundaries), id_column, protected)
    driver = _DRIVERS[Path(path).suffix.lower()]
    if driver == "GeoJSON":
        features = _for_geojson(features)
        options = {} if features.crs is None else {"RFC7946": "YES", "COORDINATE_PRECISION": "15"}
    else:
        # GeoPackage keeps two columns for itself, by default under names that a table may have.
        options = {"FID": _free("fid", features), "GEOMETRY_NAME": _free("geom", features)}
        if features.crs is None and not could_be_degrees(features.total_bounds):
            warn(
                "The boundaries are not in longitude and latitude and name no coordinate system, "
                "so the file has none. Set it in your GIS, or with geopandas' set_crs."
            )
    with whole_file(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            features.to_file(stream, driver=driver, layer="estimates", index=False, **options)
        except RuntimeError as error:
            raise DataError(f"Cannot write {os.fspath(path)!r}. {error}") from error


def _joined(
    table: pd.DataFrame, shapes: GeoDataFrame, id_column: IdColumn, protected: bool
) -> GeoDataFrame:
    """Return a feature for each row, and then for each shape that has none."""
    import shapely

    areas, area_of_row = by_area(table)
    found = join(areas, shapes, id_column)
    for note in found.notes:
        warn(note)
    area, geometry = found.area_of_shape, shapes.geometry.to_numpy().copy()
    attributes = columns_of(shapes)
    spare = np.flatnonzero(area < 0)
    if protected:
        # The file's order, and the height of its points, could follow the counts too.
        attributes = {name: attributes[name] for name in found.columns}
        spare = spare[np.argsort(spelling(found.ids[spare]), kind="stable")]
        geometry = shapely.force_2d(geometry)

    # The first of an area's shapes stands for them all.
    own = np.flatnonzero(area >= 0)
    shape_of_area = np.full(len(areas), -1)
    shape_of_area[area[own[::-1]]] = own[::-1]
    several = own[np.bincount(area[own])[area[own]] > 1]
    whole = merged(valid_polygons(geometry[several]), area[several], len(areas))
    geometry[several] = whole[area[several]]
    row = np.r_[np.arange(len(table)), np.full(len(spare), -1)]
    shape = np.r_[shape_of_area[area_of_row], spare]

    columns: dict[str, pd.Series] = {}
    for name, values in (*_key_columns(table), *table.items()):
        columns[_free(str(name), [*columns, "geometry"])] = _taken(values, row)
    for name, values in attributes.items():
        values = _taken(values, shape)
        if str(name) in columns and values.equals(columns[str(name)]):
            continue
        is_free = _free(str(name), [*columns, "geometry"]) == str(name)
        columns[_free(str(name) if is_free else f"{name}_map", columns)] = values
    return type(shapes)(columns, geometry=np.r_[geometry, None][shape], crs=shapes.crs)


def _key_columns(table: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """Return the levels of the index. An id that is a tuple gets a column for each part."""
    area = Keys.of_table(table).area
    columns = []
    for k, name in enumerate(table.index.names):
        level = table.index.get_level_values(k)
        name = str(name or ("area" if name in area else "time"))
        parts = [(f"{name}_{i}", part) for i, part in enumerate(parts_of(level), 1)]
        columns += parts or [(name, level)]
    return [(name, values.to_series()) for name, values in columns]


def _free(name: str, taken: Iterable[str]) -> str:
    """Return a name that is not taken in any case, since GeoPackage ignores case."""
    used = {each.casefold() for each in taken}
    while name.casefold() in used:
        name += "_"
    return name


def _taken(values: pd.Series, positions: np.ndarray) -> pd.Series:
    """Return values in a type that GDAL writes, empty where the position is −1."""
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    values = values.infer_objects()
    if values.dtype.kind in "biu" or pd.api.types.infer_dtype(values) == "boolean":
        values = values.convert_dtypes()
    elif values.dtype.kind not in "fM":
        values = pd.Series(values.to_numpy(object)).map(str, na_action="ignore").astype("string")
    return values.reindex(positions).reset_index(drop=True)


def _for_geojson(features: GeoDataFrame) -> GeoDataFrame:
    for name, values in features.select_dtypes("floating").items():
        if (infinite := np.isinf(values.to_numpy(float, na_value=np.nan))).any():
            warn(
                f"GeoJSON has no infinity, so {name!r} is left empty for "
                f"{first_few(features.iloc[infinite, 0])}. A GeoPackage (.gpkg) keeps it."
            )
            features[name] = values.mask(infinite)
    if features.crs is None:
        warn(
            "The boundaries have no coordinate system, so they are written as they are, and a GIS "
            "will take them for longitude and latitude."
        )
        geometry = features.geometry.to_numpy()
    else:
        features = features.to_crs(DEGREES)
        geometry = cut_at_antimeridian(features.geometry.to_numpy())
    return features.set_geometry(_wound(geometry), crs=features.crs)


def _wound(geometries: np.ndarray) -> np.ndarray:
    """Run outlines anticlockwise and holes clockwise (RFC 7946, section 3.1.6)."""
    from shapely.ops import orient

    wound = geometries.copy()
    for i, geometry in enumerate(geometries):
        if polygons(geometry):
            wound[i] = orient(geometry)
    return wound
