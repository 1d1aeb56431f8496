"""Joining the rows of a table to the shapes of a map by their ids."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.columns import find_column
from eub_pm.errors import DataError, first_few, suggest, warn

_NO_ID = "(no id)"


def match(table: pd.DataFrame, shapes: pd.DataFrame, id_column: Hashable | None) -> np.ndarray:
    """Return the table's row for each shape, or −1, having named the ids left on either side."""
    in_table = id_column is not None and id_column in table.columns
    areas = _as_text(find_column(table, id_column) if in_table else table.index)
    if areas.has_duplicates:
        raise DataError(
            f"The table has several rows for {first_few(areas[areas.duplicated()].unique())}. "
            "A map needs one for each area."
        )
    candidates = {name: values for name, values in shapes.items() if values.dtype != "geometry"}
    if shapes.index.name is not None:
        candidates.setdefault(shapes.index.name, shapes.index.to_series())
    name = _id_name(candidates, id_column, table.index.name, areas)
    ids = _as_text(candidates[name])
    rows = np.where(ids == _NO_ID, -1, areas.get_indexer(ids))

    no_shape, no_row = areas.delete(rows[rows >= 0]), ids[rows < 0].unique()
    sides = {"In the table but not the boundaries": no_shape}
    sides[f"In the boundaries (column {name!r}) but not the table"] = no_row
    strays = " ".join(f"{side}: {first_few(each)}." for side, each in sides.items() if len(each))
    if _without_zeros(no_shape).isin(_without_zeros(no_row)).any():
        strays += " Some differ only in leading zeros: read the ids as text on both sides."
    if (rows < 0).all():
        raise DataError(f"No area matches a shape. {strays} Check the ids, or set id_column.")
    if strays:
        warn(f"The table and the map do not have the same areas. {strays}")
    if len(repeated := ids[ids.duplicated() & (rows >= 0)].unique()):
        warn(
            f"Several shapes share the id {first_few(repeated)}, and are drawn as parts of one "
            "area. If they are different areas, set id_column to a column that tells them apart."
        )
    return rows


def _as_text(ids: Iterable[Any]) -> pd.Index:
    def spell(value: Any) -> str:
        if pd.isna(value) is True:
            return _NO_ID
        # One missing id turns a column of whole numbers into floats.
        whole = isinstance(value, float) and value.is_integer()
        return str(int(value) if whole else value).strip()

    return pd.Index([spell(value) for value in ids], dtype=object)


def _without_zeros(ids: pd.Index) -> pd.Index:
    return pd.Index([each.lstrip("0") for each in ids], dtype=object)


def _id_name(
    candidates: dict[Hashable, pd.Series], given: Hashable, index_name: Hashable, areas: pd.Index
) -> Hashable:
    """Choose the column asked for, or named like the table's index, or holding most of its ids."""
    wanted = index_name if given is None else given
    if wanted in candidates:
        return wanted
    for name in candidates:
        if wanted is not None and str(name).casefold() == str(wanted).casefold():
            return name
    if not candidates:
        raise DataError("The boundaries have no column of ids. Add one.")
    if given is not None:
        raise DataError(f"The boundaries have no column {given!r}. {suggest(given, candidates)}")

    plain = _without_zeros(areas)
    texts = {name: _without_zeros(_as_text(values)) for name, values in candidates.items()}
    scores = {name: int(plain.isin(ids).sum()) for name, ids in texts.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if not scores[best[0]]:
        held = "; ".join(f"{n!r} has {first_few(v, 2)}" for n, v in [*candidates.items()][:8])
        raise DataError(
            f"No column of the boundaries holds the table's ids ({first_few(areas, 3)}): {held}. "
            "Give the model an area column that the map shares, or set id_column."
        )
    if not all(texts[name].equals(texts[best[0]]) for name in best):
        raise DataError(f"The ids fit the columns {first_few(best)} equally well. Set id_column.")
    if all(each.isdigit() for each in areas):
        warn(
            f"The ids were matched to the boundaries' column {best[0]!r}. Numbers can match by "
            "chance, so confirm it by setting id_column."
        )
    return best[0]
