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
    head = column.iloc[:_PREVIEW]
    if column.dtype.kind == "f":
        values = head.to_numpy(float, na_value=0.0)
        return bool((values == values.round()).all())
    return column.dtype.kind != "O" or all(map(pd.api.types.is_scalar, head))


def grouping_columns(table: Table, measures: Collection[Hashable]) -> pd.DataFrame:
    """Return the columns by which rows could be aggregated, apart from the keys and `measures`.

    The parts of a compound id count, since a panel's index holds them as one.
    """
    parts = table.ids if len(table.ids) > 1 else ()
    found = {part.name: part for part in parts}
    taken = {name_key(name) for name in (*measures, *(key.name for key in table.key_columns))}
    for name, column in table.frame.items():
        if name_key(name) not in taken and could_group(column) and _has_groups(column):
            found[name] = column
    columns = {name: column.reset_index(drop=True) for name, column in found.items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table.frame)), copy=True)


def _has_groups(column: pd.Series) -> bool:
    """Tell whether values repeat: words at all, and numbers too often to be measurements."""
    try:
        distinct = column.nunique()
    except TypeError:
        return False
    filled = np.count_nonzero(column.notna())
    most = filled // 2 if column.dtype.kind in "iuf" else filled - 1
    return 1 <= distinct <= most
