"""A table with its declared columns found, from which rows can be left out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.columns import column_or_values, find_column, has_column, name_key, refuse
from eub_pm.tables.keys import Keys

_MOST_ID_PARTS = 10


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, and the columns that have a role, whether named or given as arrays."""

    frame: pd.DataFrame
    ids: tuple[pd.Series, ...]
    """One column, or one for each level; none if the index holds the ids."""
    roles: Mapping[str, pd.Series]
    strata: tuple[pd.Series, ...] = ()
    kept: np.ndarray | None = None
    """The rows' positions in the input, if any has been left out."""

    @classmethod
    def build(
        cls, frame: pd.DataFrame, area: Any, roles: Mapping[str, Any], strata: Sequence[str] = ()
    ) -> Table:
        """Find the ids, the strata, and each role that is not None."""
        if not len(frame):
            raise DataError("The data have no rows.")
        given = {role: value for role, value in roles.items() if value is not None}
        found = {role: column_or_values(frame, value, role) for role, value in given.items()}
        table = cls(frame, _ids(frame, area), found, tuple(find_column(frame, s) for s in strata))
        table._refuse_shared_keys()
        return table

    @property
    def rows(self) -> np.ndarray:
        """Each row's position in the input."""
        return np.arange(len(self.frame)) if self.kept is None else self.kept

    @property
    def within(self) -> list[pd.Series]:
        """The columns that tell apart the rows of one area: any time, then the strata."""
        time = self.roles.get("time")
        return list(self.strata) if time is None else [time, *self.strata]

    @property
    def id_parts(self) -> list[pd.Series | pd.Index]:
        """The columns, or else the levels of the index, that make the areas' ids."""
        if self.ids:
            return list(self.ids)
        index = self.frame.index
        taken = [column.name for column in self.within]
        return [
            index.get_level_values(place)
            for place, name in enumerate(index.names)
            if name not in taken
        ]

    @property
    def key_columns(self) -> list[pd.Series | pd.Index]:
        """What tells the rows apart, unchecked."""
        return [*self.id_parts, *self.within]

    def keys_of(self, labels: pd.Index) -> Keys:
        """Say what each level of the table's `labels` stands for."""
        time = self.roles.get("time")
        strata = tuple(str(column.name) for column in self.strata)
        return keys_of(labels, None if time is None else str(time.name), strata)

    def area_index(self, area_ids: pd.Index) -> pd.Index:
        """Return the rows' `area_ids`, with a named level for each part if they have several."""
        parts = self.id_parts
        return pd.MultiIndex.from_arrays(parts) if len(parts) > 1 else area_ids

    def without(self, rows: np.ndarray) -> Table:
        """Return the table less the marked rows."""
        if not rows.any():
            return self
        return Table(
            frame=self.frame[~rows],
            ids=tuple(column[~rows] for column in self.ids),
            roles={role: column[~rows] for role, column in self.roles.items()},
            strata=tuple(column[~rows] for column in self.strata),
            kept=self.rows[~rows],
        )

    def with_columns(self, columns: Mapping[str, pd.Series]) -> Table:
        """Return the table with some columns replaced or added."""
        return replace(self, frame=with_columns(self.frame, columns))

    def labels(self) -> pd.Index:
        """Return each row's keys, (area, time, *strata), refusing blank or repeated ones."""
        for column in self.ids:
            advice = "(pandas reads the id 'NA' as missing; eub_pm.read_table does not.)"
            self._refuse_blank(column, "has no area id", f"Fill it in. {advice}")
        if "time" in self.roles:
            self._refuse_blank(self.roles["time"], "has no time", "Fill it in, or remove the row.")
        for column in self.strata:
            self._refuse_blank(column, "has no stratum", "Fill it in, or remove the row.")
        if not self.id_parts:
            raise DataError(self.without_ids())
        try:
            labels = self._index()
            repeated = labels[:0] if labels.is_unique else labels[labels.duplicated()].unique()
        except TypeError as error:
            keys = "area ids, or a stratum cannot serve as one" if self.strata else "area ids"
            raise DataError(f"{self._id_source} cannot serve as {keys}: {error}.") from error
        if len(repeated):
            raise DataError(self._repeats(labels, repeated))
        # A copy, so that the hash table of that check is not kept.
        return labels.copy(deep=labels.nlevels > 1 or not self.ids)

    def without_ids(self) -> str:
        """Say that a time or a stratum needs ids beside it."""
        option = "time= (--time)" if "time" in self.roles else "strata= (--stratum)"
        return f"{option} needs the areas' ids as well. Name them with area= (--area)."

    def names(self, labels: pd.Index) -> pd.Index | None:
        """Return each row's name for people to read; an area without one goes by its id."""
        column = self.roles.get("label")
        if column is None:
            return None
        names = column.astype(object).astype(str).to_numpy(dtype=object, copy=True)
        if (blank := is_blank(column)).any():
            names[blank] = [
                ", ".join(map(str, area)) if isinstance(area, tuple) else str(area)
                for area in self.keys_of(labels).areas(labels[blank])
            ]
        return pd.Index(names, name=column.name)

    @property
    def _id_source(self) -> str:
        return f"Column {self.ids[0].name!r}" if self.ids else "The index"

    def _index(self) -> pd.Index:
        if not self.ids and not self.within:
            return self.frame.index
        area = [_as_level(part) for part in self.id_parts]
        if "time" in self.roles and len(area) > 1:
            # A panel's tables have one level for the area, however many columns make its id.
            area = [pd.MultiIndex.from_arrays(area).to_flat_index().rename("area")]
        levels = [*area, *map(_as_level, self.within)]
        return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]

    def _repeats(self, labels: pd.Index, repeated: pd.Index) -> str:
        strata = "Name columns of age bands, sexes or the like with strata= (--stratum)."
        if (name := self._telling_apart(labels)) is not None:
            strata += f" Column {name!r} would tell these rows apart."
        if self.within:
            keys = " and ".join(str(column.name) for column in self.within)
            return (
                f"The data have more than one row for area and {keys} {first_few(repeated)}. "
                f"Add up or remove the repeats. {strata}"
            )
        remedy = "Name an id column with area=, or reset the index."
        if self.ids:
            remedy = (
                "Give each area one row and its own id. If an area has several rows, "
                f"name the years with time= (--time). {strata}"
            )
        return f"{self._id_source} has duplicate area ids: {first_few(repeated)}. {remedy}"

    def _telling_apart(self, labels: pd.Index) -> Hashable | None:
        """Find a column that has just one value for each of a key's repeated rows."""
        key = labels.factorize()[0]
        most = np.bincount(key[key >= 0]).max(initial=0)
        for name, column in self.frame.items():
            try:
                level, levels = pd.factorize(column)
            except (TypeError, NotImplementedError):
                continue
            if len(levels) == most and pd.Index(key * (most + 1) + level).is_unique:
                return name
        return None

    def _refuse_shared_keys(self) -> None:
        seen = set()
        for column in (*self.ids, *self.within):
            if column.name is not None and name_key(column.name) in seen:
                raise DataError(
                    f"Column {column.name!r} is named twice among area= (--area), time= (--time) "
                    "and strata= (--stratum). Give each its own column."
                )
            seen.add(name_key(column.name))

    def _refuse_blank(self, column: pd.Series, problem: str, remedy: str) -> None:
        if (blank := is_blank(column)).any():
            refuse(blank, pd.Index(self.rows + 1), f"Column {column.name!r} {problem}", remedy)


def keys_of(labels: pd.Index, time: str | None, strata: tuple[str, ...]) -> Keys:
    """Name the levels of an index that ends with the `time`, if any, and the `strata`."""
    within = len(strata) + (time is not None)
    return Keys(tuple(labels.names[: labels.nlevels - within]), time, strata)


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
    if not isinstance(area, list | tuple) or len(area) == len(frame):
        return False
    # One known name is enough, so that a misspelt second one is reported as that.
    return all(isinstance(name, str) for name in area) and any(
        is_present(frame, name) for name in area[:_MOST_ID_PARTS]
    )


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
