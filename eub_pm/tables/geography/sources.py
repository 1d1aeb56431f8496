"""Telling which form the neighbours come in."""

from __future__ import annotations

import io
import json
import os
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.cells.columns import to_frame
from eub_pm.tables.cells.ids import as_index, loosest_spelling
from eub_pm.tables.files.decoding import decode
from eub_pm.tables.files.source import describe, read_bytes
from eub_pm.tables.geography import lists, tables
from eub_pm.tables.geography.boundaries import holds_boundaries
from eub_pm.tables.geography.contiguity import from_boundaries
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.geography.links import Links
from eub_pm.tables.geography.text_files import read_cells
from eub_pm.tables.geography.well_known import shapes_column

_ID_OPTION = "neighbour_id= (--neighbour-id)"
_FORMS = (
    "boundaries, pairs of ids, a dict of lists, libpysal weights, a labelled matrix, or the path "
    "of a file"
)


def read_links(source: Any, areas: pd.Index | None, id_column: IdColumn) -> Links:
    """Read any source of neighbours. The table's `areas` only help to find its id columns."""
    geopandas = sys.modules.get("geopandas")
    if geopandas and isinstance(source, geopandas.GeoSeries):
        source = source.to_frame("geometry").set_geometry("geometry")
    is_shapes = geopandas and isinstance(source, geopandas.GeoDataFrame)
    if is_shapes or (isinstance(source, pd.DataFrame) and shapes_column(source) is not None):
        return from_boundaries(source, areas, id_column, _ID_OPTION)
    if not isinstance(source, str | os.PathLike) and not isinstance(source, io.IOBase):
        return _from_object(source, areas)
    return _from_file(source, areas, id_column)


def _from_file(source: Any, areas: pd.Index | None, id_column: IdColumn) -> Links:
    try:
        data = read_bytes(source)
        is_map = holds_boundaries(data)
        links = None if is_map else _from_listing(data, str(source), areas)
    except DataError as error:
        raise DataError(f"Cannot read neighbours from {describe(source)}. {error}") from error
    if is_map:
        return from_boundaries(source, areas, id_column, _ID_OPTION)
    return links or _from_table_file(data, source, areas, id_column)


def _from_object(source: Any, areas: pd.Index | None) -> Links:
    if isinstance(source, pd.Series) and isinstance(source.index, pd.MultiIndex):
        source = source.to_frame("weight")
    if isinstance(source, Mapping) and tuple(source) in tables.PAIR_NAMES:
        source = to_frame(source)
    if isinstance(source, pd.Series) and pd.api.types.infer_dtype(source) == "string":
        source = source.rename_axis("area").rename("neighbour").reset_index()
    if isinstance(source, Mapping | pd.Series):
        return replace(lists.from_mapping(source), typed=True)
    if isinstance(source, pd.DataFrame) or hasattr(source, "to_pandas"):
        links = tables.from_table(to_frame(source), areas)
        return replace(links, typed=not links.lists_islands)
    if hasattr(source, "neighbors") and hasattr(source, "weights"):
        return lists.from_libpysal(source)
    if isinstance(getattr(source, "adj", None), Mapping):  # NetworkX
        return lists.from_mapping(source.adj, lists_islands=True)
    if hasattr(source, "tocsr"):
        raise DataError(tables.UNLABELLED)
    if isinstance(source, bytes) or not isinstance(source, Iterable):
        raise DataError(f"neighbours= must be {_FORMS}, not {type(source).__name__}.")
    return replace(tables.from_table(_pairs(source), areas), typed=True)


def _pairs(source: Iterable[Any]) -> pd.DataFrame:
    names = list(tables.PAIR_NAMES[0])
    if isinstance(source, np.ndarray) and source.shape[1:] == (2,):
        return pd.DataFrame(source, columns=names)
    rows = list(source)
    sizes = [
        len(row) if hasattr(row, "__len__") and not isinstance(row, str) else 0 for row in rows
    ]
    if len(rows) > 2 and set(sizes) == {len(rows)}:
        raise DataError(tables.UNLABELLED)
    if odd := [row for row, size in zip(rows, sizes, strict=True) if size != 2]:
        raise DataError(
            f"A list of neighbours must hold pairs of ids, not {str(odd[0])[:60]}. To list each "
            "area's neighbours, use a dict from its id to theirs."
        )
    return pd.DataFrame([tuple(row) for row in rows], columns=names)


def _from_listing(data: bytes, name: str, areas: pd.Index | None) -> Links | None:
    """Read a GAL, GWT, INLA or JSON file; return None for anything else."""
    if name.lower().endswith(lists.GRAPH_SUFFIXES) or re.match(lists.GRAPH_HEADER, data[:1000]):
        return lists.from_graph_file(decode(data, None))
    if not re.match(rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])', data):
        return None
    try:
        document = json.loads(data)
    except ValueError as error:
        raise DataError(f"It is damaged JSON ({error}). Export it again.") from error
    if isinstance(document, list) and all(isinstance(each, dict) for each in document):
        document = pd.DataFrame(document)
    return replace(_from_object(document, areas), typed=False)


def _from_table_file(
    data: bytes, source: Any, areas: pd.Index | None, id_column: IdColumn
) -> Links:
    keys = set() if areas is None else set(loosest_spelling(as_index(areas)))

    def is_id(cell: str) -> bool:
        return loosest_spelling(as_index([cell]))[0] in keys

    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else getattr(source, "name", None)
    table = read_cells(data, name, is_id)
    if shapes_column(table) is not None:
        return from_boundaries(table, areas, id_column, _ID_OPTION)
    links = tables.from_table(table, areas)
    is_workbook = data.startswith((b"PK", b"\xd0\xcf"))
    if is_workbook and table.shape[1] == 2 and any(is_id(str(name)) for name in table.columns):
        # It has no heading, and its first pair was taken for one.
        rows = np.vstack([table.columns.to_numpy(object), table.to_numpy(object)])
        return tables.from_table(pd.DataFrame(rows), areas)
    return links
