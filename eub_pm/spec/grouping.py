"""Finding the columns of a table that sort its areas into regions."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from eub_pm.spec.table import Table
from eub_pm.tables.cells.columns import name_key

_PREVIEW = 200
"""The rows that are looked at before a whole column is."""


def could_group(column: pd.Series) -> bool:
    """Tell from its first cells whether a column holds words or whole numbers."""
    if column.dtype.kind == "f":
        values = column.array[:_PREVIEW].to_numpy(float, na_value=0.0)
        return bool((values == values.round()).all())
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype):
        return True
    return all(map(pd.api.types.is_scalar, column.iloc[:_PREVIEW]))


def other_columns(table: Table, response: Collection[str]) -> dict[Hashable, pd.Series]:
    """Return the columns of words or whole numbers that are not a key, a size or the response."""
    sizes = [column for role, column in table.roles.items() if role != "label"]
    taken = {name_key(column.name) for column in (*table.key_columns, *sizes)}
    taken |= set(map(name_key, response))
    return {
        name: column
        for name, column in table.frame.items()
        if name_key(name) not in taken and could_group(column)
    }


def repeating_columns(table: Table, response: Collection[str]) -> dict[Hashable, pd.Series]:
    """Return those of the `other_columns` by which rows could be aggregated."""
    others = other_columns(table, response)
    return {name: column for name, column in others.items() if has_groups(column)}


def as_groups(table: Table, columns: dict[Hashable, pd.Series]) -> pd.DataFrame:
    """Return `Areas.groups`. The parts of a compound id count, since an index may join them."""
    parts = table.id_parts if len(table.id_parts) > 1 else []
    found = {**{part.name: part for part in parts if part.name is not None}, **columns}
    arrays = {name: column.array for name, column in found.items()}
    return pd.DataFrame(arrays, index=pd.RangeIndex(len(table.frame)), copy=True)


def has_groups(column: pd.Series) -> bool:
    """Tell whether values repeat: words at all, and numbers too often to be measurements."""
    try:
        distinct = column.nunique()
    except (TypeError, NotImplementedError):
        return False
    filled = np.count_nonzero(column.notna())
    most = filled // 2 if column.dtype.kind in "iuf" else filled - 1
    return 1 <= distinct <= most
