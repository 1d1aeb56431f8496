"""Boundaries as GeoJSON, TopoJSON or Esri JSON."""

from __future__ import annotations

import io
import json
from typing import TYPE_CHECKING, Any

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.geography.globe import DEGREES

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_FIRST_ESRI_CODE = 37000
"""Lower codes of coordinate systems are EPSG's."""


def from_json(document: dict[str, Any]) -> GeoDataFrame:
    """Tell the three forms apart by their members, and read the shapes."""
    if document.get("type") == "Topology" and document.get("objects"):
        return _from_topojson(document)
    features = document.get("features") or [{}]
    return _from_esri(document) if "attributes" in features[0] else _from_geojson(document)


def _through_gdal(members: dict[str, Any], crs: str | int) -> GeoDataFrame:
    """Give GDAL only the members that hold shapes: it would follow a link in another."""
    import geopandas

    shapes = geopandas.read_file(io.BytesIO(json.dumps(members).encode()))
    return shapes.set_crs(crs, allow_override=True)


def _from_topojson(document: dict[str, Any]) -> GeoDataFrame:
    layers = document["objects"]
    finest = max(layers.values(), key=lambda layer: len(layer.get("geometries", ())))
    members = {"type": "Topology", "objects": {"areas": finest}}
    members |= {name: document[name] for name in ("transform", "arcs") if name in document}
    shapes = _through_gdal(members, _named_crs(document))
    if "id" in shapes and shapes["id"].isna().all():
        shapes = shapes.drop(columns="id")
    if len(layers) > 1:
        shapes.attrs["layers"] = list(layers)
    return shapes


def _from_esri(document: dict[str, Any]) -> GeoDataFrame:
    import geopandas

    if document.get("exceededTransferLimit"):
        raise DataError("The server sent only some of its features. Download them all.")
    features = document["features"]
    reference = document.get("spatialReference") or {}
    code = reference.get("latestWkid") or reference.get("wkid")
    authority = "ESRI" if code and code >= _FIRST_ESRI_CODE else "EPSG"
    crs = f"{authority}:{code}" if code else reference.get("wkt", DEGREES)
    members = {
        "geometryType": "esriGeometryPolygon",
        "fields": [{"name": "row", "type": "esriFieldTypeInteger"}],
        "features": [
            {"attributes": {"row": k}, "geometry": {"rings": rings}}
            for k, feature in enumerate(features)
            if (rings := (feature.get("geometry") or {}).get("rings"))
        ],
    }
    if not members["features"]:
        raise DataError("It holds no polygons. Give the outlines of the areas.")
    geometry = _through_gdal(members, crs).set_index("row").geometry
    attributes = pd.DataFrame([feature.get("attributes") or {} for feature in features])
    return geopandas.GeoDataFrame(attributes, geometry=geometry.reindex(attributes.index))


def _named_crs(document: dict[str, Any]) -> str:
    return str((document.get("crs") or {}).get("properties", {}).get("name", DEGREES))


def _from_geojson(document: dict[str, Any]) -> GeoDataFrame:
    import geopandas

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
    return geopandas.GeoDataFrame.from_features(features, crs=_named_crs(document))
