"""Reading area boundaries from a local file."""

from __future__ import annotations

import io
import json
import os
import re
import zipfile
from typing import TYPE_CHECKING, Any

from eub_pm.errors import DataError, first_few
from eub_pm.files.source import describe, read_bytes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SHAPEFILE = b"\x00\x00\x27\x0a"
_FORMATS = "GeoJSON, a GeoPackage, a shapefile (zipped or not), FlatGeobuf or GeoParquet"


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
        A local GeoJSON, GeoPackage, shapefile (zipped or not), FlatGeobuf or GeoParquet file.
        Web addresses are never opened. A GeoDataFrame is checked and returned.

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
    return shapes


def polygons(geometry: Any) -> list[Any]:
    """Return the polygons in a geometry of any kind, or in a missing one."""
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons(part)]
    return [geometry] if hasattr(geometry, "exterior") and not geometry.is_empty else []


def _read(source: str | os.PathLike[str]) -> GeoDataFrame:
    """Choose a reader by content: left to choose, GDAL accepts files that point to servers."""
    geopandas, data = _geopandas(), read_bytes(source)
    path = os.path.abspath(os.path.expanduser(source))
    if re.match(rb"(\xef\xbb\xbf)?\s*\{", data):
        return _from_geojson(json.loads(data))
    if data.startswith(b"PAR1"):
        return geopandas.read_parquet(io.BytesIO(data))
    if data.startswith(b"PK\x03\x04"):
        return geopandas.read_file(f"/vsizip/{{{path}}}/{_zipped_shapefile(data)}")
    if not data.startswith((_SHAPEFILE, b"SQLite format 3\x00", b"fgb\x03")):
        raise DataError(f"Its format is not known. Save it as {_FORMATS}.")
    layers = geopandas.list_layers(path).dropna()["name"]
    if len(layers) != 1:
        raise DataError(
            f"It has {len(layers)} map layers ({first_few(layers)}). Save the one with the areas "
            "alone, or pass geopandas.read_file(path, layer=...)."
        )
    return geopandas.read_file(path, layer=layers.iloc[0])


def _from_geojson(document: dict[str, Any]) -> GeoDataFrame:
    if not document.get("features"):
        raise DataError("It is JSON with no GeoJSON features. Save it as a FeatureCollection.")
    features = [
        {
            "geometry": feature.get("geometry"),
            "properties": ({"id": feature["id"]} if "id" in feature else {})
            | (feature.get("properties") or {}),
        }
        for feature in document["features"]
    ]
    crs = (document.get("crs") or {}).get("properties", {}).get("name", "EPSG:4326")
    return _geopandas().GeoDataFrame.from_features(features, crs=crs)


def _zipped_shapefile(data: bytes) -> str:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        found = []
        for name in archive.namelist():
            if name.lower().endswith(".shp"):
                with archive.open(name) as member:
                    found += [name] * (member.read(4) == _SHAPEFILE)
    if len(found) != 1:
        raise DataError(f"It holds {len(found)} shapefiles. Unpack it and give one file's path.")
    return found[0]
