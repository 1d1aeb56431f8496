"""Joining the rows of a table to the shapes of a map by their ids."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.columns import find_column
from eub_pm.tables.cells.ids import as_index, locate, spelling
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.geography import code_changes
from eub_pm.tables.geography.boundaries import hint_of, read_boundaries
from eub_pm.tables.geography.graph import Graph
from eub_pm.tables.geography.id_columns import IdColumn, shape_ids
from eub_pm.tables.geography.ids import distinct_ids, likeliest_first, respelt
from eub_pm.tables.geography.polygons import polygons
from eub_pm.tables.keys import Keys

NO_SHAPE = Topic(
    "areas_without_shapes",
    "The table and the map do not have the same areas. In the table but not the boundaries: "
    "{ids}.{spare} If their codes have changed, give the model {option}.{hint}",
    "The map leaves out {areas} for which it has no outline: {names}. The table has them all.",
    blind=True,
)
NO_ROW = Topic(
    "shapes_without_rows", "The table and the map do not have the same areas.{spare}", blind=True
)
NO_POLYGON = Topic(
    "shapes_without_polygons",
    "The boundaries have no polygon for {ids}.",
    "The map leaves out {areas} for which it has no outline: {names}. The table has them all.",
    blind=True,
)
SHARED_ID = Topic(
    "shapes_share_an_id",
    "Several shapes share the id {ids}, and are taken as parts of one area. If they are different "
    "areas, set id_column to a column that tells them apart.",
    blind=True,
)

_NO_ID = "(no id)"


class Match(NamedTuple):
    """Shapes matched to areas."""

    area_of_shape: np.ndarray
    """Each shape's position among the areas, or −1."""
    ids: pd.Index
    """Each shape's own id, or None."""
    columns: tuple[Hashable, ...]
    """The boundaries' columns that hold those ids."""
    notes: tuple[Note, ...]


def map_attrs(graph: Graph | None, changes: code_changes.CodeChanges = ()) -> dict[str, Any]:
    """Return what a table's `attrs` record, so that it joins to shapes as its model did.

    "unmapped" is there if the model was given boundaries. It has then named every mismatch.
    """
    attrs: dict[str, Any] = {}
    if changes:
        attrs["code_changes"] = [list(pair) for pair in changes]
    if graph is not None and graph.boundaries is not None:
        shapes = graph.boundaries
        attrs["unmapped"] = spelling(shapes.index[pd.isna(shapes.geometry.to_numpy())]).tolist()
    return attrs


def find_shapes(
    areas: pd.Index,
    shapes: pd.DataFrame,
    id_column: IdColumn,
    changes: code_changes.CodeChanges = (),
) -> Match:
    """Find each shape's area among distinct ids. The notes say nothing of what is left over."""
    chosen = shape_ids(shapes, id_column, areas, "id_column= (--boundary-id)")
    codes, ids = distinct_ids(chosen.values)
    ours = as_index(areas)
    found = locate(ids, ours)
    notes = (*chosen.warnings, *respelt(ours[found[found >= 0]], ids[found >= 0], "boundaries"))
    found = code_changes.recode(ids, ours, found, changes).area_of_id
    if (found < 0).all():
        raise DataError(
            f"No area matches a shape. The table has {first_few(areas)}, and the boundaries' "
            f"column {chosen.name!r} has {first_few(ids)}. Check the ids, or set id_column= "
            f"(--boundary-id).{hint_of(shapes, ours)}"
        )
    own = as_index(np.r_[ids.to_numpy(object), None][codes])
    return Match(np.r_[found, -1][codes], own, chosen.columns, notes)


class AreaRows(NamedTuple):
    """A table's first row for each area, indexed by the area alone, and each row's area."""

    areas: pd.DataFrame
    area_of_row: np.ndarray


def by_area(table: pd.DataFrame) -> AreaRows:
    """Group the rows of a table, which may have times and strata, by their area."""
    keys = Keys.of_table(table)
    if not keys.area:
        raise DataError(
            "The table has no areas to put on a map. Keep the area, or a region, among its keys."
        )
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()].unique()
        raise DataError(
            f"The table has several rows for {first_few(repeated)}. A map needs one for each "
            "area, or for each area, time and stratum."
        )
    area_of_row = keys.areas(table.index).factorize(use_na_sentinel=False)[0]
    areas = table.iloc[np.unique(area_of_row, return_index=True)[1]]
    return AreaRows(areas.droplevel(list(keys.within)) if keys.within else areas, area_of_row)


def join(areas: pd.DataFrame, shapes: Any, id_column: IdColumn) -> Match:
    """Match shapes to a table with one row for each area, noting what its model has not."""
    in_table = isinstance(id_column, Hashable) and id_column in areas.columns
    ids = pd.Index(find_column(areas, id_column)) if in_table else areas.index
    if (texts := spelling(as_index(ids))).has_duplicates:
        raise DataError(
            f"The table has several rows for {first_few(texts[texts.duplicated()].unique())}. "
            "A map needs one for each area."
        )
    changes = code_changes.read_code_changes(areas.attrs.get("code_changes"))
    found = find_shapes(ids, shapes, id_column, changes)
    area, position = found.area_of_shape, np.arange(len(areas))
    is_news = ~spelling(as_index(areas.index)).isin(areas.attrs.get("unmapped", ()))
    has_polygon = np.array([bool(polygons(each)) for each in shapes.geometry])

    def facts(chosen: np.ndarray) -> dict[str, str]:
        names = areas["label"][chosen].dropna() if "label" in areas else ()
        return {
            "ids": first_few(ids[chosen]),
            "names": first_few(names if len(names) else ids[chosen], 10),
            "areas": plural(int(chosen.sum()), "area"),
        }

    notes = list(found.notes)
    absent = is_news & ~np.isin(position, area)
    spare = ""
    if len(strays := found.ids[area < 0].fillna(_NO_ID).unique()):
        column = ", ".join(map(str, found.columns))
        strays = likeliest_first(strays, as_index(ids[absent]))
        spare = f" In the boundaries (column {column!r}) but not the table: {first_few(strays)}."
    if absent.any():
        hint = hint_of(shapes, as_index(ids[absent]))
        option = code_changes.CODE_CHANGES
        notes.append(NO_SHAPE.note(**facts(absent), spare=spare, option=option, hint=hint))
    elif spare and "unmapped" not in areas.attrs:
        notes.append(NO_ROW.note(spare=spare))
    if (hollow := is_news & ~absent & ~np.isin(position, area[has_polygon])).any():
        notes.append(NO_POLYGON.note(**facts(hollow)))
    repeated = found.ids[found.ids.duplicated() & (area >= 0)].unique()
    if len(repeated) and "unmapped" not in areas.attrs:
        notes.append(SHARED_ID.note(ids=first_few(repeated)))
    return found._replace(notes=tuple(notes))


def check_boundaries(table: pd.DataFrame, boundaries: Any, id_column: IdColumn) -> None:
    """Refuse boundaries that cannot be joined to a table. Whatever draws them does the warning."""
    join(by_area(table).areas, read_boundaries(boundaries), id_column)
