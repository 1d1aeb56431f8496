"""Cutting a table into its strata, in the order in which a reader expects them."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from eub_pm.posterior.display import written
from eub_pm.tables.cells.ages import read_bands
from eub_pm.tables.keys import Keys

Levels: TypeAlias = tuple[tuple[str, str], ...]
"""The name of each stratum, with one of its levels."""


def places(values: pd.Index) -> np.ndarray:
    """Return each value's place among the levels: ages in their order, and others as they come."""
    codes, levels = pd.factorize(values)
    bands = read_bands(levels)
    return codes if bands is None else bands.order().argsort()[codes]


def rows_by_stratum(table: pd.DataFrame) -> dict[Levels, np.ndarray]:
    """Return the rows of each combination of the strata's levels."""
    keys = Keys.of_table(table)
    if not keys.strata:
        return {(): np.arange(len(table))}
    codes = replace(keys, time=None).peers(table.index)
    _, first = np.unique(codes, return_index=True)
    columns = {name: table.index.get_level_values(name)[first] for name in keys.strata}
    order = np.lexsort([places(each) for each in reversed(columns.values())])
    return {
        tuple((name, written(each[k])) for name, each in columns.items()): np.flatnonzero(
            codes == k
        )
        for k in order
    }


def tables_by_stratum(table: pd.DataFrame) -> dict[Levels, pd.DataFrame]:
    """Return the part of a table for each combination of the strata's levels."""
    return {levels: table.iloc[rows] for levels, rows in rows_by_stratum(table).items()}


def titled(name: str, levels: Levels = ()) -> str:
    """Name a figure in one stratum, as in "Age 15-44, sex: female"."""
    parts = [f"{stratum}{':' if level[:1].isalpha() else ''} {level}" for stratum, level in levels]
    text = ", ".join(filter(None, [name, *parts]))
    return text[:1].upper() + text[1:]
