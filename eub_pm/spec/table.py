"""A table with its declared columns found, from which rows can be left out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.columns import column_or_values, find_column, has_column, refuse


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, and the columns that have a role, whether named or given as arrays."""

    frame: pd.DataFrame
    ids: tuple[pd.Series, ...]
    """One column, or one for each level; none if the index holds the ids."""
    roles: Mapping[str, pd.Series]
    kept: np.ndarray | None = None
    """The rows' positions in the input, if any has been left out."""

    @classmethod
    def build(cls, frame: pd.DataFrame, area: Any, roles: Mapping[str, Any]) -> Table:
        """Find the ids, and each role that is not None."""
        if not len(frame):
            raise DataError("The data have no rows.")
        given = {role: value for role, value in roles.items() if value is not None}
        found = {role: column_or_values(frame, value, role) for role, value in given.items()}
        return cls(frame, _ids(frame, area), found)

    @property
    def rows(self) -> np.ndarray:
        """Each row's position in the input."""
        return np.arange(len(self.frame)) if self.kept is None else self.kept

    @property
    def keys(self) -> list[pd.Series | pd.Index]:
        """What tells the rows apart, unchecked: the ids' levels, then any time."""
        index, time = self.frame.index, self.roles.get("time")
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        if time is None:
            return list(self.ids or levels)
        return [*(self.ids or [level for level in levels if level.name != time.name]), time]

    def without(self, rows: np.ndarray) -> Table:
        """Return the table less the marked rows."""
        if not rows.any():
            return self
        roles = {role: column[~rows] for role, column in self.roles.items()}
        ids = tuple(column[~rows] for column in self.ids)
        return Table(self.frame[~rows], ids, roles, self.rows[~rows])

    def with_columns(self, columns: Mapping[str, pd.Series]) -> Table:
        """Return the table with some columns replaced or added."""
        return replace(self, frame=with_columns(self.frame, columns))

    def labels(self) -> pd.Index:
        """Return each row's id, or its (id, time), refusing one that is blank or repeated."""
        time = self.roles.get("time")
        for column in self.ids:
            advice = "(pandas reads the id 'NA' as missing; eub_pm.read_table does not.)"
            self._refuse_blank(column, "has no area id", f"Fill it in. {advice}")
        if time is not None:
            self._refuse_blank(time, "has no time", "Fill it in, or remove the row.")
        keys = self.keys
        if time is not None and (len(keys) < 2 or keys[0].name == time.name):
            raise DataError("time= (--time) needs the areas' ids as well. Name them with area=.")
        source = f"Column {self.ids[0].name!r}" if self.ids else "The index"
        try:
            labels = self._index(keys)
            repeated = labels[:0] if labels.is_unique else labels[labels.duplicated()].unique()
        except TypeError as error:
            raise DataError(f"{source} cannot serve as area ids: {error}.") from error
        if len(repeated) and time is not None:
            raise DataError(
                f"The data have more than one row for area and {time.name} {first_few(repeated)}. "
                "Give each area one row for each time: add up or remove the repeats."
            )
        if len(repeated):
            remedy = "Name an id column with area=, or reset the index."
            if self.ids:
                remedy = (
                    "Give each area one row and its own id. If an area has a row for each year, "
                    "name the years with time= (--time)."
                )
            raise DataError(f"{source} has duplicate area ids: {first_few(repeated)}. {remedy}")
        # A copy, so that the hash table of that check is not kept.
        return labels.copy(deep=labels.nlevels > 1 or not self.ids)

    def names(self, labels: pd.Index) -> pd.Index | None:
        """Return each row's name for people to read; an area without one goes by its id."""
        column = self.roles.get("label")
        if column is None:
            return None
        names = column.astype(object).astype(str).to_numpy(dtype=object, copy=True)
        blank = is_blank(column)
        names[blank] = labels.get_level_values(0)[blank].astype(str)
        return pd.Index(names, name=column.name)

    def _index(self, keys: list[pd.Series | pd.Index]) -> pd.Index:
        if not self.ids and "time" not in self.roles:
            return self.frame.index
        levels = [_as_level(key) for key in keys]
        if "time" in self.roles and len(levels) > 2:
            # Everything that reads a panel takes its first level for the area.
            flat = pd.MultiIndex.from_arrays(levels[:-1]).to_flat_index()
            levels = [flat.rename("area"), levels[-1]]
        return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]

    def _refuse_blank(self, column: pd.Series, problem: str, remedy: str) -> None:
        if (blank := is_blank(column)).any():
            refuse(blank, pd.Index(self.rows + 1), f"Column {column.name!r} {problem}", remedy)


def is_blank(column: pd.Series | pd.Index) -> np.ndarray:
    """Mark the cells that are missing, or hold nothing but spaces."""
    blank = np.asarray(column.isna())
    if column.dtype.kind in "biufmM":
        return blank
    return blank | np.asarray(column.astype(str).str.strip() == "")


def with_columns(frame: pd.DataFrame, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Return a frame in which each of `columns` stands for the one that answers to its name."""
    frame = frame.copy(deep=False)
    for name, column in columns.items():
        column = column.set_axis(frame.index)
        place = position(frame, name)
        if place is None:
            frame[name] = column
        else:
            frame.isetitem(place, column)
    return frame


def position(frame: pd.DataFrame, name: Hashable) -> int | None:
    """Return the place of the column that answers to `name`, if there is one."""
    if not has_column(frame, name):
        return None
    places = pd.DataFrame([range(frame.shape[1])], columns=frame.columns)
    return int(find_column(places, name).iloc[0])


def names_columns(frame: pd.DataFrame, area: Any) -> bool:
    """Tell whether `area` lists the columns of a compound id, and not the ids themselves."""
    listed = isinstance(area, list | tuple) and 0 < len(area) < min(len(frame), frame.shape[1] + 1)
    return listed and all(isinstance(name, str) and is_present(frame, name) for name in area)


def is_present(frame: pd.DataFrame, name: Hashable | None) -> bool:
    """Tell whether `name` is a column or a level of the index."""
    return name is not None and (has_column(frame, name) or name in frame.index.names)


def _ids(frame: pd.DataFrame, area: Any) -> tuple[pd.Series, ...]:
    if area is None:
        return ()
    if names_columns(frame, area):
        return tuple(find_column(frame, name) for name in area)
    if not isinstance(area, pd.MultiIndex):
        return (column_or_values(frame, area, "area"),)
    levels = (area.get_level_values(i) for i in range(area.nlevels))
    return tuple(column_or_values(frame, level, "area").rename(level.name) for level in levels)


def _as_level(key: pd.Series | pd.Index) -> pd.Index:
    if isinstance(key.dtype, pd.StringDtype) and key.dtype.na_value is not pd.NA:
        return pd.Index(key, name=key.name, copy=True)
    return pd.Index(key.to_numpy(copy=True), name=key.name, tupleize_cols=False)
