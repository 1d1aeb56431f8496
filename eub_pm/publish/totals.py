"""Matching known totals, weights and groups to the rows of a table."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.posterior.display import written
from eub_pm.tables.cells.columns import column_or_values, refuse
from eub_pm.tables.keys import Keys

_ONE_OR_EACH = (
    "Give either one number as the total, or by= (each area's group) together with a dict or "
    "Series of totals by group."
)


@dataclass(frozen=True)
class KnownTotal:
    """What some rows must add up to."""

    group: str | None
    """None for the whole table."""
    rows: np.ndarray
    value: float

    @property
    def name(self) -> str:
        """How a sentence about it starts."""
        return _name(self.group)


def _name(group: str | None) -> str:
    return "The total" if group is None else f"The total of group {group!r}"


def in_row_order(table: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """Put values in row order. An id that is not in the table would be missing from the sum."""
    if isinstance(given, Mapping):
        given = pd.Series(dict(given))
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        ids, keys = given.index, Keys.of_table(table)
        by_area = bool(keys.within) and ids.nlevels == len(keys.area)
        own = keys.areas(table.index) if by_area else table.index
        if by_area:
            ids = ids.to_flat_index()
        faults = {
            "has no value for": own[~own.isin(ids)].unique(),
            "has ids that the table lacks:": ids[~ids.isin(own)],
            "repeats": ids[ids.duplicated()],
        }
        if found := [f"{text} {first_few(which)}" for text, which in faults.items() if len(which)]:
            raise DataError(
                f"{role} is matched by area id, but it {', and it '.join(found)}. Index it by "
                "the table's ids, spelt and typed alike, or pass a plain array in row order."
            )
        given = given.iloc[ids.get_indexer(own)].set_axis(table.index)
    return column_or_values(table, given, role)


def known_totals(table: pd.DataFrame, by: Any, total: Any) -> list[KnownTotal]:
    """Give each total its rows, so that every row has one."""
    if total is None:
        raise DataError("Give the known total, as total=.")
    if not isinstance(total, Mapping | pd.Series):
        if by is not None:
            raise DataError(_ONE_OR_EACH)
        return [KnownTotal(None, np.arange(len(table)), _finite(total, None))]
    values = dict(total.items())
    if len(values) < len(total):
        raise DataError("A group has more than one total. Give each group one.")
    parts = _named_by(table, by)
    parts += _implied_keys(table, parts, total)
    if not parts:
        raise DataError(_ONE_OR_EACH)
    unknown = np.any([part.isna() for part in parts], axis=0)
    refuse(unknown, table.index, "The group is missing", "Put every area in a group.")
    codes, groups = pd.factorize(parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts))
    present = set(groups)
    faults = {
        "no total for group": [group for group in groups if group not in values],
        "no area in group": [group for group in values if group not in present],
    }
    if found := [f"{text} {first_few(which)}" for text, which in faults.items() if which]:
        raise DataError(
            f"There is {', and '.join(found)}. Give one total for each group, spelt and typed as "
            "in by=."
        )
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [
        KnownTotal(written(group), rows, _finite(values[group], written(group)))
        for group, rows in zip(groups, members, strict=True)
    ]


def _named_by(table: pd.DataFrame, by: Any) -> list[pd.Series]:
    """Return the columns that `by` names, or the one that it is."""
    if by is None:
        return []
    names = [by] if isinstance(by, str) else by
    known = {*table.index.names, *table.columns}
    if isinstance(names, list) and all(isinstance(n, str) and n in known for n in names):
        return [_key(table, name) if name in table.index.names else table[name] for name in names]
    return [in_row_order(table, by, "by")]


def _implied_keys(table: pd.DataFrame, parts: list[pd.Series], total: Any) -> list[pd.Series]:
    """Return the time and strata that the totals' keys have beyond those of `by`."""
    keys = [key if isinstance(key, tuple) else (key,) for key, _ in total.items()]
    used = [part.name for part in parts]
    free = [name for name in Keys.of_table(table).within if name not in used]
    named = list(total.index.names) if isinstance(total, pd.Series) else []
    implied = []
    for position in range(len(parts), min(map(len, keys), default=0)):
        if not free:
            break
        levels = {key[position] for key in keys}
        holding = [name for name in free if levels & set(table.index.unique(name))]
        if named and named[position] in free:
            holding = [named[position]]
        # If no key holds them, the message about unmatched groups will say so.
        name = (holding or free)[0]
        free.remove(name)
        implied.append(_key(table, name))
    return implied


def _key(table: pd.DataFrame, name: str) -> pd.Series:
    return pd.Series(table.index.get_level_values(name), table.index, name=name)


def _finite(total: Any, group: str | None) -> float:
    if isinstance(total, bool) or not isinstance(total, numbers.Real) or not math.isfinite(total):
        raise DataError(f"{_name(group)} must be a finite number, not {total!r}.")
    return float(total)
