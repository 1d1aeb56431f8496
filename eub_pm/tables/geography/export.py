"""Writing estimates joined to their boundaries, for a GIS."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.files.destination import PathLike, atomic_path, check_output
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.matching import match, one_row_each

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
GEODATA_SUFFIXES = tuple(_DRIVERS)


def write_geodata(
    table: pd.DataFrame, boundaries: Any, path: PathLike, id_column: Hashable | None = None
) -> None:
    """Write a table with its areas' outlines as a GeoPackage or GeoJSON, whole or not at all.

    Each row becomes a feature, so an area of a panel has one for each time. A row with no shape
    has no geometry, and a shape with no row has empty values; a warning names both.

    Parameters
    ----------
    table : DataFrame
        Indexed by area, or by (area, time), as `estimates` returns.
    boundaries : GeoDataFrame or path
        The areas' polygons. Their columns are kept, with "_map" added to a name that the table
        also has.
    path : str or path
        A name ending in .gpkg or .geojson. An existing file is replaced. GeoJSON is written in
        longitude and latitude, as its standard requires.
    id_column : str, optional
        The boundaries' column of ids. By default, the column named like the table's index, or
        else the one that holds most of its ids.

    Raises
    ------
    DataError
        If geopandas is not installed, no id matches, or the path cannot be written.
    """
    is_file = isinstance(boundaries, str | os.PathLike)
    check_output(path, inputs=[boundaries] * is_file, suffixes=GEODATA_SUFFIXES)
    if not isinstance(table, pd.DataFrame) or not len(table):
        raise DataError("table must be a DataFrame with rows. Pass what fit.estimates() returns.")
    suffix = Path(path).suffix.lower()
    features = _joined(table, read_boundaries(boundaries), id_column)
    if suffix == ".geojson":
        features = _for_geojson(features)
    # GeoPackage keeps two columns for itself, by default under names that a table may have.
    taken = list(features.columns)
    own = {"FID": _free("fid", taken), "GEOMETRY_NAME": _free("geom", taken)}
    # GDAL takes characters such as ! in a path for syntax, so it writes under a plain name.
    with atomic_path(path) as target, tempfile.TemporaryDirectory() as folder:
        draft = os.path.join(folder, f"estimates{suffix}")
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                options = own if suffix == ".gpkg" else {}
                features.to_file(draft, driver=_DRIVERS[suffix], index=False, **options)
        except RuntimeError as error:
            raise DataError(f"Cannot write {os.fspath(path)!r}. {error}") from error
        shutil.copyfile(draft, target)


def _joined(table: pd.DataFrame, shapes: Any, id_column: Hashable | None) -> Any:
    area_of_shape = match(table, shapes, id_column)
    area_of_row = np.arange(len(table))
    if table.index.nlevels > 1:
        area_of_row = one_row_each(table).index.get_indexer(table.index.get_level_values(0))
    rows = pd.DataFrame({"area": area_of_row, "row": np.arange(len(table))})
    outlines = pd.DataFrame({"area": area_of_shape, "shape": np.arange(len(shapes))})
    pairs = rows.merge(outlines, how="outer").sort_values(["row", "shape"]).fillna(-1).astype(int)
    row, shape = pairs["row"].to_numpy(), pairs["shape"].to_numpy()

    index = [
        (name or role, table.index.get_level_values(k).to_series())
        for k, (name, role) in enumerate(zip(table.index.names, ("area", "time"), strict=False))
    ]
    columns: dict[str, pd.Series] = {}
    for name, values in (*index, *table.items()):
        columns[_free(str(name), [*columns, "geometry"])] = _taken(values, row)
    has_ids = shapes.index.name is not None or not pd.api.types.is_integer_dtype(shapes.index)
    attributes = shapes.reset_index(drop=not has_ids, allow_duplicates=True)
    for name, values in attributes.items():
        if name == shapes.active_geometry_name:
            continue
        values = _taken(values, shape)
        if str(name) in columns and values.equals(columns[str(name)]):
            continue
        clash = _free(str(name), [*columns, "geometry"]) != str(name)
        columns[_free(f"{name}{'_map' * clash}", columns)] = values
    geometry = shapes.geometry.array.take(shape, allow_fill=True)
    return type(shapes)(columns, geometry=geometry, crs=shapes.crs)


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


def _for_geojson(features: Any) -> Any:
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
        return features
    return features.to_crs(4326)
