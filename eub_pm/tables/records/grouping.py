"""Sorting rows into the areas, or areas and times, that a table of results will have."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.cells.ids import as_index, spelling
from eub_pm.tables.cells.spellings import combined
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.cells.timeline import PERIODS_OVERLAP, check_times
from eub_pm.tables.records.inputs import Records, as_names


@dataclass(frozen=True, eq=False)
class AreaGroups:
    """The rows of a result, in order of first appearance, and which input rows go to each."""

    codes: np.ndarray
    """For each input row, its row of the result, or −1 if it lacks an area or a time."""
    keys: pd.DataFrame
    """For each row of the result, the parts of its id and any time."""
    time: str | None

    @classmethod
    def read(cls, records: Records, area: list[str], time: str | None) -> AreaGroups:
        """Group by the columns of an id, and by time if there is one."""
        codes, keys = records.ids(*area)
        if time is None:
            return cls(codes, keys, None)
        time_codes, times = records.ids(time)
        for note in check_times(times[time], Clock.learn(times[time], None)):
            # The order of the times bears on a model, and not on a sum or a mean.
            if note.topic == PERIODS_OVERLAP:
                warn(note)
        placed = np.flatnonzero((codes >= 0) & (time_codes >= 0))
        pairs = np.full(len(records), -1)
        pairs[placed] = combined([codes[placed], time_codes[placed]])
        first = placed[np.unique(pairs[placed], return_index=True)[1]]
        keys = keys.iloc[codes[first]].reset_index(drop=True)
        keys[time] = times[time].to_numpy()[time_codes[first]]
        return cls(pairs, keys, time)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def names(self) -> np.ndarray:
        """What messages call each row of the result."""
        return joined([column for _, column in self.keys.items()])

    @property
    def area_columns(self) -> list[pd.Series]:
        """The parts of the id of each row of the result."""
        return [column for name, column in self.keys.items() if name != self.time]

    @cached_property
    def periods(self) -> np.ndarray:
        """A number for the time of each row of the result."""
        if self.time is None:
            return np.zeros(len(self), int)
        return pd.factorize(self.keys[self.time])[0]

    @cached_property
    def first(self) -> np.ndarray:
        """The position of the first input row of each row of the result."""
        return np.unique(self.codes, return_index=True)[1][-len(self) :]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the input rows of each row of the result."""
        return np.bincount(self.codes, values, len(self))

    def table(self, columns: Sequence[tuple[str, Any]]) -> pd.DataFrame:
        """Return the result: the keys, and then `columns`."""
        names = pd.Index([*self.keys, *(name for name, _ in columns)])
        if names.has_duplicates:
            raise DataError(
                f"The result would have two columns called {names[names.duplicated()][0]!r}. "
                "Rename one of them, or list it only once."
            )
        return pd.DataFrame({**dict(self.keys.items()), **dict(columns)})


def area_columns(area: str | Iterable[str], time: str | None) -> list[str]:
    """Return the columns of an id, refusing none, or one that is named twice."""
    names = as_names(area)
    if not names:
        raise DataError("area= (--area) takes the column of area ids, or several that make one up.")
    keys = pd.Index([name_key(name) for name in (*names, *as_names(time))])
    if keys.has_duplicates:
        raise DataError(
            f"Column {keys[keys.duplicated()][0]!r} is named twice in area= (--area) and time= "
            "(--time). Name it once."
        )
    return names


def as_levels(column: pd.Series) -> np.ndarray:
    """Spell out a category, so that 2, 2.0 and "2" are one level wherever they came from."""
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    return spelling(as_index(levels)).to_numpy()[codes]


def joined(columns: Sequence[pd.Series]) -> np.ndarray:
    """Spell out the rows of some columns, as in "Kent / 2019"."""
    texts = as_levels(columns[0])
    for column in columns[1:]:
        texts = texts + " / " + as_levels(column)
    return texts
