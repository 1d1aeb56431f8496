"""Cutting a table, and the options that go with its rows, into subsets."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.posterior.display import written
from eub_pm.publish.glossary import COLUMNS
from eub_pm.spec.declaration import COLUMN_OPTIONS
from eub_pm.spec.table import is_blank, names_columns
from eub_pm.tables.cells.columns import column_or_values, find_column, name_key, refuse

_BY_ROW = (*COLUMN_OPTIONS, "area")


class Subset(NamedTuple):
    """Its value in each column of `by`, and its rows' positions in the table."""

    key: dict[str, Any]
    rows: np.ndarray

    def seed(self, shared: int) -> int:
        """Return a seed that depends on the atlas's seed and on this key alone."""
        spelt = sorted((name_key(name), written(value)) for name, value in self.key.items())
        digest = hashlib.sha256(json.dumps([shared, spelt]).encode()).digest()
        return int.from_bytes(digest[:4]) // 2

    def data(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return its rows, without the levels of the index that only name the subset."""
        levels = [name for name in frame.index.names if name in self.key]
        rows = frame.iloc[self.rows]
        return rows.reset_index(levels, drop=True) if levels else rows

    def options(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return `Model`'s options, with those that hold a value for each row cut likewise."""

        def own(role: str, given: Any) -> Any:
            if given is None or isinstance(given, str) or names_columns(frame, given):
                return given
            if isinstance(given, pd.MultiIndex):
                return given[self.rows]
            return column_or_values(frame, given, role).array[self.rows]

        cut = {role: own(role, options.get(role)) for role in _BY_ROW if role != "limits"}
        if options.get("limits") is not None:
            cut["limits"] = tuple(own("limits", end) for end in options["limits"])
        return {**options, **cut}


def key_columns(frame: pd.DataFrame, by: Any, taken: Mapping[str, Any]) -> pd.DataFrame:
    """Return the columns that `by` names. None may be among those that other roles have `taken`."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError("by= (--by) must name one or more columns, as in ['cause', 'sex'].")
    if len(set(map(name_key, names))) < len(names):
        raise DataError("by= (--by) names a column twice. Name each once.")
    rows, columns = pd.RangeIndex(1, len(frame) + 1), {}
    for name in names:
        column = find_column(frame, name).reset_index(drop=True)
        columns[name] = column
        for role, used in taken.items():
            if name_key(name) in map(name_key, used):
                raise DataError(f"{name!r} is {role}, so by= (--by) cannot also split by it.")
        if name in COLUMNS:
            raise DataError(f"by= (--by): the estimates have a column called {name!r}. Rename it.")
        refuse(is_blank(column), rows, f"Column {name!r} is empty", "Say which subset it is in.")
    return pd.DataFrame(columns)


def split(keys: pd.DataFrame) -> list[Subset]:
    """Return the subsets in the order of their first rows."""
    codes = keys.groupby(list(keys), sort=False, observed=True).ngroup().to_numpy()
    order = np.argsort(codes, kind="stable")
    parts = sorted(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), key=min)
    values = keys.iloc[[rows[0] for rows in parts]].to_dict("records")
    return [Subset(key, rows) for key, rows in zip(values, parts, strict=True)]  # type: ignore[arg-type]


def described(key: Mapping[str, Any]) -> str:
    """Name a subset, as in "cause = lung, sex = female"."""
    return ", ".join(f"{name} = {written(value)}" for name, value in key.items())
