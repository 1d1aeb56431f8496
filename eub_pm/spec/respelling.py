"""Giving one spelling to each id, time and level that a table writes in several ways."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.spec.table import Table, is_present, with_columns
from eub_pm.spec.term_syntax import Call
from eub_pm.tables.cells.columns import find_column, name_key
from eub_pm.tables.cells.ids import as_index, locate
from eub_pm.tables.cells.spellings import combined, one_spelling


def with_one_spelling(table: Table, calls: Sequence[Call]) -> tuple[Table, list[Note]]:
    """Respell the keys and the terms' groups, such as 01001 beside 1001, and say what was done."""
    rows = table.frame.index
    area = [pd.Series(part.array, rows, name=part.name, copy=False) for part in table.id_parts]
    if not area:
        return table, []
    # Each key is a list of columns, since an id may have several.
    keys = [*([column] for column in table.within), area]
    notes: list[Note] = []
    changed: list[pd.Series] = []
    for place, key in enumerate(keys):
        if not one_spelling(key).notes:  # the usual case, which needs no look at the other keys
            continue
        others = [column for each in keys if each is not key for column in each]
        respelt = one_spelling(key, _peers(others, len(rows)))
        changed += [new for new, old in zip(respelt.columns, key, strict=True) if new is not old]
        keys[place] = respelt.columns
        notes += respelt.notes
    if changed:
        table = _with_keys(table, keys[-1], [column for (column,) in keys[:-1]])

    taken = {name_key(column.name) for column in table.key_columns}
    named = (name for call in calls for name in call.columns)
    for name in dict.fromkeys(name for name in named if name_key(name) not in taken):
        respelt = one_spelling([find_column(table.frame, name)])
        if respelt.notes:
            changed += respelt.columns
            notes += respelt.notes
    in_frame = {str(each.name): each for each in changed if is_present(table.frame, each.name)}
    return (table.with_columns(in_frame) if in_frame else table), notes


def with_fitted_levels(frame: pd.DataFrame, strata: Mapping[str, pd.Index]) -> pd.DataFrame:
    """Spell the strata of new rows as the fitted rows do, where they are the same levels."""
    respelt = {}
    for name, levels in strata.items():
        column = find_column(frame, name)
        if not column.hasnans and not column.isin(levels).all():
            respelt[name] = spelt_like(column, levels)
    return with_columns(frame, respelt)


def spelt_like(column: pd.Series, known: pd.Series | pd.Index) -> pd.Series:
    """Write the values of a column that are among the distinct `known` ones as those are."""
    codes, distinct = as_index(column).factorize()
    fitted = as_index(known)
    found = locate(distinct, fitted)
    values = np.where(found < 0, distinct.astype(object), fitted.astype(object)[found])
    return pd.Series(values[codes], name=column.name).infer_objects()


def _peers(others: list[pd.Series], rows: int) -> np.ndarray:
    """Return a code for each set of rows that agree in the `others`, so must differ in the key."""
    try:
        return combined([np.zeros(rows, int), *(pd.factorize(column)[0] for column in others)])
    except (TypeError, NotImplementedError):  # such cells are refused with the labels
        return np.zeros(rows, int)


def _with_keys(table: Table, area: list[pd.Series], within: list[pd.Series]) -> Table:
    roles = dict(table.roles)
    if "time" in roles:
        roles["time"], *within = within
    return replace(table, ids=tuple(area), roles=roles, strata=tuple(within))
