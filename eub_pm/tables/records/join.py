"""Adding a register of all areas, with its covariates, to the areas that have a sample."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.columns import find_column, has_column, name_key, refuse
from eub_pm.tables.cells.ids import loosest_spelling
from eub_pm.tables.cells.totals import labelled_as_total
from eub_pm.tables.files.cells import spell
from eub_pm.tables.records.grouping import as_levels, joined
from eub_pm.tables.records.inputs import as_names


def join_areas(
    data: pd.DataFrame,
    register: pd.DataFrame,
    area: str | Iterable[str],
    name: str,
    time: str | None = None,
    strata: Iterable[str] = (),
) -> pd.DataFrame:
    """Add the columns of `register` to `data`, and below them the areas that `data` lacks.

    Parameters
    ----------
    data, register : DataFrame
        `register` has one row for an area, and every area of `data` must be in it. A column that
        both have must agree, and is kept once.
    area : str or iterable of str
        The column of ids in both, or several. Ids that differ only in zeros, case, spaces or
        Unicode form match, and keep the spelling of `data`.
    name : str
        What messages call the register.
    time : str, optional
        The column of times in `data`. If `register` has it too, its rows are matched by area and
        time. If not, an area that `data` lacks gets a row for each time.
    strata : iterable of str, optional
        The columns of strata in `data`, which are treated as the time is.

    Returns
    -------
    DataFrame

    Raises
    ------
    DataError
        If a row has no match or several, or the tables differ in a column that they share.
    """
    ids, within = as_names(area), [*as_names(time), *as_names(strata)]
    by = [*ids, *(column for column in within if has_column(register, column))]
    our_keys, their_keys = _keys(data, by, ids, "the data"), _keys(register, by, ids, repr(name))
    ours, theirs = (pd.Index(joined(keys), name=" / ".join(by)) for keys in (our_keys, their_keys))
    if theirs.has_duplicates:
        repeated = first_few(theirs[theirs.duplicated()].unique())
        raise DataError(
            f"In {name!r}, there are duplicate area ids: {repeated}. Give each one row."
        )
    matched = theirs.get_indexer(ours)
    if (matched < 0).any():
        loose = _loosely(their_keys)
        sole = np.flatnonzero(~loose.duplicated(keep=False))
        alike = np.append(sole, -1)[loose[sole].get_indexer(_loosely(our_keys))]
        matched = np.where(matched < 0, alike, matched)
    # A row of totals needs no match: the model leaves it out.
    stray = (matched < 0) & ~labelled_as_total(ours, certain=True)
    refuse(stray, ours, f"{name!r} has no row", "Add it, or spell the ids alike.")
    left, right = _with_ids_first(data, by, ids), _with_ids_first(register, by, ids)
    taken = {name_key(column): column for column in left}
    shared = {column: taken[name_key(column)] for column in right if name_key(column) in taken}
    differing = [c for c in list(shared)[len(by) :] if _differ(left, right, c, matched)]
    if differing:
        raise DataError(
            f"The data and {name!r} both have the column {first_few(differing)}, with different "
            "values. Rename it or remove it in one of them."
        )
    added = right.drop(columns=list(shared)).reindex(matched).reset_index(drop=True)
    table = pd.concat([left, added], axis=1)
    absent = right[~np.isin(np.arange(len(right)), matched)].rename(columns=shared)
    if others := [column for column in within if column not in by]:
        cells = pd.DataFrame({taken.get(name_key(c), c): find_column(left, c) for c in others})
        absent = absent.merge(cells.drop_duplicates(), how="cross")
    if not len(absent):
        return table
    if table.columns.has_duplicates:
        repeated = first_few(table.columns[table.columns.duplicated()].unique())
        raise DataError(f"Cannot join {name!r}: two columns are called {repeated}. Rename one.")
    return pd.concat([table, absent], ignore_index=True)


def _differ(left: pd.DataFrame, right: pd.DataFrame, name: str, matched: np.ndarray) -> bool:
    ours, theirs = (as_levels(find_column(table, name)) for table in (left, right))
    return bool((ours[matched >= 0] != theirs[matched[matched >= 0]]).any())


def _keys(table: pd.DataFrame, by: list[str], ids: list[str], name: str) -> list[pd.Series]:
    try:
        columns = [find_column(table, each) for each in by]
    except DataError as error:
        raise DataError(f"Cannot join {name}. {error}") from None
    rows = pd.RangeIndex(1, len(table) + 1)
    for column in columns:
        what = "area id" if column.name in ids else repr(column.name)
        refuse(column.isna().to_numpy(), rows, f"In {name}, there is no {what}", "Fill it in.")
    return columns


def _loosely(keys: list[pd.Series]) -> pd.Index:
    parts = []
    for column in keys:
        codes, levels = pd.factorize(as_levels(column))
        parts.append(pd.Series(loosest_spelling(pd.Index(levels, dtype=object))[codes]))
    return pd.Index(joined(parts))


def _with_ids_first(table: pd.DataFrame, by: list[str], ids: list[str]) -> pd.DataFrame:
    keys = {name: find_column(table, name).to_numpy() for name in by}
    # As text, so that the ids of both tables make one column.
    keys |= {name: np.array([spell(cell).strip() for cell in keys[name]], object) for name in ids}
    others = ~np.isin([name_key(column) for column in table], [name_key(each) for each in by])
    return pd.concat([pd.DataFrame(keys), table.loc[:, others].reset_index(drop=True)], axis=1)
