"""Boundaries in a table's column, as well-known text (WKT) or binary (WKB)."""

from __future__ import annotations

import io
import re
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.files.decoding import decode
from eub_pm.tables.geography.globe import DEGREES

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_WKT = r"\s*(SRID=\d+;)?((MULTI)?(POLYGON|POINT)|GEOMETRYCOLLECTION)\s*[ZM]*\s*\("
_WKB = r"(010[36]0000[02]0|00[02]000000[36])[0-9a-f]{64}"
_MOST_COLUMNS = 500
_ROWS_SEEN = 20


def shapes_column(table: pd.DataFrame) -> int | None:
    """Return the position of a column of geometry: as objects, well-known text or binary."""
    for k, (_, column) in enumerate(islice(table.items(), _MOST_COLUMNS)):
        if column.dtype == "geometry":
            return k
        cells = [] if column.dtype.kind in "biufM" else column.array[:_ROWS_SEEN].to_numpy(object)
        if any(hasattr(cell, "geom_type") or _is_well_known(cell) for cell in cells):
            return k
    return None


def _is_well_known(cell: object) -> bool:
    text = cell.hex() if isinstance(cell, bytes) else cell
    return isinstance(text, str) and re.match(f"{_WKT}|{_WKB}", text, re.IGNORECASE) is not None


def from_table(table: pd.DataFrame) -> GeoDataFrame:
    """Read the column of geometry, and keep the others beside it."""
    import geopandas
    import shapely

    position = shapes_column(table)
    if position is None:
        raise DataError("No column holds polygons. Give the outlines of the areas.")
    geometries, crs = [], None
    for row, cell in enumerate(table.iloc[:, position], 1):
        if isinstance(cell, str) and (found := re.match(r"(?i)\s*SRID=(\d+);", cell)):
            cell, crs = cell[found.end() :], int(found[1])
        try:
            if isinstance(cell, bytes) or (isinstance(cell, str) and cell.startswith("0")):
                cell = shapely.from_wkb(cell)
                crs = int(shapely.get_srid(cell)) or crs
            elif isinstance(cell, str) and cell.strip():
                cell = shapely.from_wkt(cell)
        except shapely.errors.ShapelyError as error:
            raise DataError(
                f"The shape in row {row:,} is damaged or cut short, as a spreadsheet cuts long "
                "cells. Export the file again."
            ) from error
        geometries.append(cell if hasattr(cell, "geom_type") else None)
    rest = table.iloc[:, np.arange(table.shape[1]) != position]
    return geopandas.GeoDataFrame(rest, geometry=geometries, crs=crs or DEGREES)


def is_in_text(data: bytes) -> bool:
    """Tell whether a cell near the start of a text file holds a shape."""
    pattern = f'(?i)(^|[,;|\t])"?({_WKT}|{_WKB})'.encode()
    return re.search(pattern, data[: 2**16], re.MULTILINE) is not None


def from_text(data: bytes) -> GeoDataFrame:
    """Read a table whose cells may be far longer than any cell of figures."""
    text = decode(data, None)
    separator = re.search(r"[,;|\t]", text)
    table = pd.read_csv(
        io.StringIO(text),
        sep=separator.group() if separator else ",",
        header=None if is_in_text(data.partition(b"\n")[0]) else 0,
        dtype=str,
        keep_default_na=False,
        na_values=[""],
        index_col=False,
    )
    return from_table(table)
