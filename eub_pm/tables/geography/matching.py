"""Joining the rows of a table to the shapes of a map by their ids."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggest, warn
from eub_pm.tables.cells.columns import find_column
from eub_pm.tables.cells.ids import as_index, locate, spelling, unpadded

_NO_ID = "(no id)"


def distinct_ids(values: Any) -> tuple[np.ndarray, pd.Index]:
    """Return each value's code, −1 if it is empty, and the ids, each in one of its spellings."""
    column = values if isinstance(values, pd.Series | pd.Index) else as_index(values)
    try:
        codes, found = column.factorize()
    except TypeError as error:
        raise DataError(f"An id must be a number or text: {error}.") from error
    ids = as_index(found)
    if (
        ids.dtype.kind == "f"
        and (ids.to_numpy() == np.trunc(ids)).all()
        and (abs(ids) < 2**62).all()
    ):
        ids = ids.astype(np.int64)
    if ids.dtype.kind in "iuf":
        return codes, ids
    texts = spelling(ids).to_numpy(copy=True)
    if (texts == ids.to_numpy()).all() and all(texts):
        return codes, ids
    if ids.inferred_type != "string":  # 1001 in one place may be "01001" in another
        is_text = np.array([isinstance(each, str) for each in ids], dtype=bool)
        twin = locate(ids[~is_text], ids[is_text])
        texts[np.flatnonzero(~is_text)[twin >= 0]] = texts[is_text][twin[twin >= 0]]
        ids = as_index(np.where(is_text.any(), texts, ids.to_numpy()))
    texts[texts == ""] = None
    merged, _ = pd.factorize(texts)
    _, first = np.unique(merged, return_index=True)
    return np.r_[merged, -1][codes], ids[first[merged[first] >= 0]]


def zeros_warning(ours: pd.Index, theirs: pd.Index, other: str) -> list[str]:
    """Say so if some of the matched ids differ in their leading zeros."""
    unequal = np.flatnonzero(ours.to_numpy(object) != theirs.to_numpy(object))
    if not len(unequal):
        return []
    ours, theirs = ours[unequal], theirs[unequal]
    differ = np.flatnonzero(spelling(ours) != spelling(theirs))
    if not len(differ):
        return []
    return [
        f"{len(differ):,} of the table's ids were matched to the {other} by ignoring leading "
        f"zeros, such as {str(ours[differ[0]])!r} to {str(theirs[differ[0]])!r}. To be sure, read "
        "the ids as text on both sides."
    ]


def id_values(
    shapes: pd.DataFrame, id_column: Hashable | None, areas: pd.Index | None, option: str
) -> tuple[pd.Series, list[str]]:
    """Return the boundaries' ids, and a warning if their column is a doubtful guess.

    It is `id_column`, or the one named like `areas`, or the one that holds most of them.
    Messages call the argument `option`.
    """
    columns = {name: values for name, values in shapes.items() if values.dtype != "geometry"}
    if shapes.index.name is not None or not pd.api.types.is_integer_dtype(shapes.index):
        name = shapes.index.name or "index"
        columns.setdefault(name, shapes.index.to_flat_index().to_series(name=name))
    if not columns:
        raise DataError("The boundaries have no column of ids. Add one.")
    wanted = areas.name if id_column is None and areas is not None else id_column
    alike = [name for name in columns if str(name).casefold() == str(wanted).casefold()]
    named = columns.get(wanted, columns[alike[0]] if alike else None)
    if named is not None and (id_column is not None or areas is None or _held(areas, named)):
        return named, []
    if id_column is not None:
        raise DataError(f"The boundaries have no column {wanted!r}. {suggest(wanted, columns)}")
    if areas is None and len(columns) == 1:
        return next(iter(columns.values())), []
    if areas is None:
        raise DataError(f"Name the boundaries' ids with {option}. {suggest('', columns)}")

    scores = {name: _held(areas, values) for name, values in columns.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if not scores[best[0]] and named is not None:
        return named, []
    if not scores[best[0]]:
        held = "; ".join(f"{n!r} has {first_few(v, 2)}" for n, v in [*columns.items()][:8])
        raise DataError(
            f"No column of the boundaries holds the table's ids ({first_few(areas, 3)}): {held}. "
            f"Give the model an area column that the map shares, or set {option}."
        )
    if not all(_bare(columns[name]).equals(_bare(columns[best[0]])) for name in best):
        raise DataError(f"The ids fit the columns {first_few(best)} equally well. Set {option}.")
    doubt = (
        f"The ids were matched to the boundaries' column {best[0]!r}. Numbers can match by "
        f"chance, so confirm it by setting {option}."
    )
    return columns[best[0]], [doubt] * all(each.isdigit() for each in _bare(areas))


def _bare(values: Any) -> pd.Index:
    return unpadded(spelling(as_index(values)))


def _held(areas: pd.Index, values: pd.Series) -> int:
    return int(_bare(areas).isin(_bare(values)).sum())


def find_shapes(
    areas: pd.Index, shapes: pd.DataFrame, id_column: Hashable | None
) -> tuple[np.ndarray, pd.Index, Hashable]:
    """Return each shape's position in `areas` or −1, its own id, and the name of the id column."""
    values, warnings = id_values(shapes, id_column, areas, "id_column")
    codes, ids = distinct_ids(values)
    ours = as_index(areas)
    found = locate(ids, ours)
    if (found < 0).all():
        raise DataError(
            f"No area matches a shape. The table has {first_few(areas)}, and the boundaries' "
            f"column {values.name!r} has {first_few(ids)}. Check the ids, or set id_column."
        )
    for message in warnings + zeros_warning(ours[found[found >= 0]], ids[found >= 0], "boundaries"):
        warn(message)
    own = as_index(np.r_[ids.to_numpy(object), None][codes])
    return np.r_[found, -1][codes], own, values.name


def one_row_each(table: pd.DataFrame) -> pd.DataFrame:
    """Return the first row of each area of a table indexed by (area, time), or any other whole."""
    if table.index.nlevels == 1:
        return table
    if table.index.nlevels > 2 or table.index.has_duplicates:
        raise DataError("The table must be indexed by area, or by (area, time) with no repeats.")
    flat = table.droplevel(1)
    return flat[~flat.index.duplicated()]


def match(table: pd.DataFrame, shapes: pd.DataFrame, id_column: Hashable | None) -> np.ndarray:
    """Return each shape's row in `one_row_each(table)`, or −1, having named the ids left over."""
    table = one_row_each(table)
    in_table = id_column is not None and id_column in table.columns
    areas = pd.Index(find_column(table, id_column)) if in_table else table.index
    if (texts := spelling(as_index(areas))).has_duplicates:
        raise DataError(
            f"The table has several rows for {first_few(texts[texts.duplicated()].unique())}. "
            "A map needs one for each area, or an index of (area, time)."
        )
    rows, ids, name = find_shapes(areas, shapes, id_column)
    sides = {
        "In the table but not the boundaries": areas.delete(rows[rows >= 0]),
        f"In the boundaries (column {name!r}) but not the table": (
            ids[rows < 0].fillna(_NO_ID).unique()
        ),
    }
    strays = " ".join(f"{side}: {first_few(each)}." for side, each in sides.items() if len(each))
    if strays:
        warn(f"The table and the map do not have the same areas. {strays}")
    if len(repeated := ids[ids.duplicated() & (rows >= 0)].unique()):
        warn(
            f"Several shapes share the id {first_few(repeated)}, and are taken as parts of one "
            "area. If they are different areas, set id_column to a column that tells them apart."
        )
    return rows
