"""Reading area boundaries from a local file."""

from __future__ import annotations

import io
import json
import os
import re
import tempfile
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.files import limits
from eub_pm.tables.files.source import describe, read_bytes
from eub_pm.tables.geography import json_maps, well_known
from eub_pm.tables.geography.globe import could_be_degrees
from eub_pm.tables.geography.polygons import polygons

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SHAPEFILE = b"\x00\x00\x27\x0a"
_ZIP = b"PK\x03\x04"
_JSON = rb"(\xef\xbb\xbf)?\s*\{"
_SUFFIXES = {_SHAPEFILE: ".shp", b"SQLite format 3\x00": ".gpkg", b"fgb\x03": ".fgb"}
_COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}
_FORMATS = "GeoJSON, TopoJSON, a GeoPackage, a shapefile (zipped or not), FlatGeobuf or GeoParquet"
_NO_ENCODING = (
    "The shapefile has no .cpg file to give its encoding, so letters beyond English may have been "
    "misread. Beside the .shp, put a text file of the same name ending in .cpg that holds the "
    "encoding, such as UTF-8, 1250 or 932."
)


def _geopandas() -> Any:
    try:
        import geopandas
    except ImportError as error:
        raise DataError(
            "Maps need geopandas. Install it with: pip install 'eub_pm[maps]'"
        ) from error
    return geopandas


def read_boundaries(source: Any) -> GeoDataFrame:
    """Read area boundaries, and check that they hold polygons.

    Parameters
    ----------
    source : path or GeoDataFrame
        A local GeoJSON, TopoJSON, Esri JSON, GeoPackage, shapefile (zipped or not), FlatGeobuf or
        GeoParquet file, or a table with a column of well-known text. Web addresses are never
        opened. A GeoDataFrame is checked and returned.

    Returns
    -------
    GeoDataFrame

    Raises
    ------
    DataError
        If geopandas is not installed, or the source cannot be read or holds no polygons.
    """
    geopandas = _geopandas()
    if isinstance(source, geopandas.GeoDataFrame):
        shapes = source
    elif isinstance(source, pd.DataFrame) and well_known.shapes_column(source) is not None:
        shapes = well_known.from_table(source)
    elif isinstance(source, str | os.PathLike):
        try:
            shapes = _read(source)
        except Exception as error:  # each format's reader has error types of its own
            advice = "" if isinstance(error, DataError) else ". Export the file again."
            raise DataError(
                f"Cannot read boundaries from {describe(source)}. {error}{advice}"
            ) from error
    else:
        raise DataError(
            f"boundaries must be a GeoDataFrame or a file's path, not {type(source).__name__}."
        )
    if shapes.active_geometry_name not in shapes.columns or not any(map(polygons, shapes.geometry)):
        raise DataError("The boundaries hold no polygons. Give the outlines of the areas.")
    if shapes.crs and shapes.crs.is_geographic and not could_be_degrees(shapes.total_bounds):
        # A file that names no coordinate system is taken to be in degrees, and this one is not.
        return shapes.set_crs(None, allow_override=True)
    return shapes


def hint_of(shapes: pd.DataFrame, ids: pd.Index) -> str:
    """Say what about the file could have kept some ids from matching, or nothing."""
    if shapes.attrs.get("lacks_encoding") and not "".join(map(str, ids)).isascii():
        return f" {_NO_ENCODING}"
    if layers := shapes.attrs.get("layers"):
        return (
            f" Of its layers ({first_few(layers)}), the one with most shapes was read. For "
            "another, pass geopandas.read_file(path, layer=...)."
        )
    return ""


def holds_boundaries(data: bytes) -> bool:
    """Tell a file of boundaries from a table or a list of neighbours."""
    if re.match(_JSON, data):
        return re.search(rb'"(features|geometry|arcs)"\s*:', data) is not None
    if data.startswith(b"PAR1"):
        return b"primary_column" in data[-(2**20) :]
    if data.startswith(_ZIP):
        return re.search(rb"(?i)\.shp", data[-(2**16) :]) is not None and b"xl/workbook" not in data
    return data.startswith(tuple(_SUFFIXES)) or well_known.is_in_text(data)


def _read(source: str | os.PathLike[str]) -> GeoDataFrame:
    """Choose a reader by content: left to choose, GDAL accepts files that point to servers."""
    geopandas, data = _geopandas(), read_bytes(source)
    if re.match(_JSON, data):
        return json_maps.from_json(json.loads(data))
    if data.startswith(b"PAR1"):
        return geopandas.read_parquet(io.BytesIO(data))
    if not data.startswith((_ZIP, *_SUFFIXES)) and well_known.is_in_text(data):
        return well_known.from_text(data)
    parts = _unzipped(data) if data.startswith(_ZIP) else _with_companions(source, data)
    if ".shp" in parts and ".shx" not in parts:
        raise DataError("Its .shx file is missing. Keep all the files of a shapefile together.")
    # GDAL takes characters such as ! in a path for syntax, so it gets a copy with a plain name.
    with tempfile.TemporaryDirectory() as folder:
        for suffix, content in parts.items():
            Path(folder, f"boundaries{suffix}").write_bytes(content)
        path = os.path.join(folder, f"boundaries{next(iter(parts))}")
        layers = geopandas.list_layers(path).dropna()["name"]
        if len(layers) != 1:
            raise DataError(
                f"It has {len(layers)} map layers ({first_few(layers)}). Save the one with the "
                "areas alone, or pass geopandas.read_file(path, layer=...)."
            )
        lacks_encoding = ".shp" in parts and ".cpg" not in parts
        try:
            shapes = geopandas.read_file(path, layer=layers.iloc[0])
        except UnicodeError as error:
            if lacks_encoding:
                raise DataError(_NO_ENCODING) from error
            raise
    if lacks_encoding:
        shapes.attrs["lacks_encoding"] = True
    return shapes


def _with_companions(source: str | os.PathLike[str], data: bytes) -> dict[str, bytes]:
    """Return the content of a file, and then of those that belong with it, by their endings."""
    suffix = next((end for start, end in _SUFFIXES.items() if data.startswith(start)), None)
    if suffix is None:
        raise DataError(f"Its format is not known. Save it as {_FORMATS}.")
    parts, path = {suffix: data}, Path(source).expanduser()
    for ending in _COMPANIONS.get(suffix, ()):
        for companion in (path.with_suffix(ending.upper()), path.with_suffix(ending)):
            if companion.is_file() and companion.stat().st_size:
                parts[ending] = read_bytes(companion)
    return parts


def _unzipped(data: bytes) -> dict[str, bytes]:
    """Return the parts of the one shapefile in an archive, by their endings."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.filename.lower(): member for member in archive.infolist()}
        found = []
        for name, member in members.items():
            if name.endswith(".shp"):
                with archive.open(member) as stream:
                    if stream.read(4) == _SHAPEFILE:
                        found.append(name.removesuffix(".shp"))
        if len(found) != 1:
            raise DataError(
                f"It holds {len(found)} shapefiles. Unpack it and give one file's path."
            )
        endings = [end for end in (".shp", *_COMPANIONS[".shp"]) if found[0] + end in members]
        limits.check_file_size(sum(members[found[0] + end].file_size for end in endings))
        return {end: archive.read(members[found[0] + end]) for end in endings}
