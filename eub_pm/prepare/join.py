"""Adding a register of all areas, with its covariates, to the areas that have a sample."""

from __future__ import annotations

import pandas as pd

from eub_pm.data.columns import find_column, name_key, refuse
from eub_pm.errors import DataError, first_few
from eub_pm.prepare.rows import as_levels


def join_areas(data: pd.DataFrame, register: pd.DataFrame, area: str, name: str) -> pd.DataFrame:
    """Add the columns of `register` to `data`, and below them the areas that `data` lacks.

    Parameters
    ----------
    data, register : DataFrame
        Each has one row for an area. Every area of `data` must be in `register`.
    area : str
        The column of ids in both, which are compared as text. They may share no other column.
    name : str
        What messages call the register.

    Returns
    -------
    DataFrame

    Raises
    ------
    DataError
        If the ids do not match one to one, or the tables share another column.
    """
    ours, theirs = _ids(data, area, "the data"), _ids(register, area, repr(name))
    refuse(~ours.isin(theirs), ours, f"{name!r} has no row", "Add it, or spell the ids alike.")
    left, right = (
        table.loc[:, [name_key(column) != name_key(area) for column in table]].set_axis(ids)
        for table, ids in ((data, ours), (register, theirs))
    )
    taken = set(map(name_key, left))
    if shared := [column for column in right if name_key(column) in taken]:
        raise DataError(
            f"The data and {name!r} both have the column {first_few(shared)}. Rename it or "
            "remove it in one of them."
        )
    order = ours.append(theirs[~theirs.isin(ours)])
    return pd.concat([left.reindex(order), right.reindex(order)], axis=1).reset_index()


def _ids(table: pd.DataFrame, area: str, name: str) -> pd.Index:
    try:
        column = find_column(table, area)
    except DataError as error:
        raise DataError(f"Cannot join {name}. {error}") from None
    rows = pd.RangeIndex(1, len(table) + 1)
    refuse(column.isna().to_numpy(), rows, f"In {name}, there is no area id", "Fill it in.")
    ids = pd.Index(as_levels(column), name=area)
    if ids.has_duplicates:
        repeated = first_few(ids[ids.duplicated()].unique())
        raise DataError(f"In {name}, there are duplicate area ids: {repeated}. Give each one row.")
    return ids
