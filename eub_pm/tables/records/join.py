"""Adding a register of all areas, with its covariates, to the areas that have a sample."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.columns import find_column, has_column, name_key, refuse
from eub_pm.tables.cells.totals import labelled_as_total
from eub_pm.tables.records.rows import as_keys, as_levels


def join_areas(
    data: pd.DataFrame, register: pd.DataFrame, area: str, name: str, time: str | None = None
) -> pd.DataFrame:
    """Add the columns of `register` to `data`, and below them the areas that `data` lacks.

    Parameters
    ----------
    data, register : DataFrame
        `register` has one row for an area, and every area of `data` must be in it. A column that
        both have must agree, and is kept once.
    area : str
        The column of ids in both. They are compared as text, however their accents are encoded,
        and keep the spelling of `data`.
    name : str
        What messages call the register.
    time : str, optional
        The column of times in `data`. If `register` has it too, its rows are matched by area and
        time. If not, an area that `data` lacks gets a row for each time.

    Returns
    -------
    DataFrame

    Raises
    ------
    DataError
        If a row has no match or several, or the tables differ in a column that they share.
    """
    by = [area, time] if time is not None and has_column(register, time) else [area]
    ours, theirs = _keys(data, by, "the data"), _keys(register, by, repr(name))
    if theirs.has_duplicates:
        repeated = first_few(theirs[theirs.duplicated()].unique())
        raise DataError(
            f"In {name!r}, there are duplicate area ids: {repeated}. Give each one row."
        )
    matched = theirs.get_indexer(ours)
    # A row of totals needs no match: the model leaves it out.
    stray = (matched < 0) & ~labelled_as_total(ours, certain=True)
    refuse(stray, ours, f"{name!r} has no row", "Add it, or spell the ids alike.")
    left, right = _with_ids_first(data, by), _with_ids_first(register, by)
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
    absent = right[~theirs.isin(ours)].rename(columns=shared)
    if time is not None and time not in by:
        times = find_column(left, time).drop_duplicates().rename(taken[name_key(time)])
        absent = absent.merge(times, how="cross")
    if not len(absent):
        return table
    if table.columns.has_duplicates:
        repeated = first_few(table.columns[table.columns.duplicated()].unique())
        raise DataError(f"Cannot join {name!r}: two columns are called {repeated}. Rename one.")
    return pd.concat([table, absent], ignore_index=True)


def _differ(left: pd.DataFrame, right: pd.DataFrame, name: str, matched: np.ndarray) -> bool:
    ours, theirs = (as_keys(find_column(table, name)) for table in (left, right))
    return bool((ours[matched >= 0] != theirs[matched[matched >= 0]]).any())


def _keys(table: pd.DataFrame, by: list[str], name: str) -> pd.Index:
    try:
        columns = [find_column(table, each) for each in by]
    except DataError as error:
        raise DataError(f"Cannot join {name}. {error}") from None
    rows = pd.RangeIndex(1, len(table) + 1)
    for column, what in zip(columns, ("area id", "time"), strict=False):
        refuse(column.isna().to_numpy(), rows, f"In {name}, there is no {what}", "Fill it in.")
    keys = as_keys(columns[0])
    return pd.Index(keys + " / " + as_keys(columns[1]) if by[1:] else keys, name=" / ".join(by))


def _with_ids_first(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    ids = {by[0]: as_levels(find_column(table, by[0]))}
    ids |= {time: find_column(table, time).to_numpy() for time in by[1:]}
    others = ~np.isin([name_key(column) for column in table], [name_key(each) for each in by])
    return pd.concat([pd.DataFrame(ids), table.loc[:, others].reset_index(drop=True)], axis=1)
