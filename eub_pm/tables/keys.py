"""What each level of a table's index stands for: the area, the time, or a stratum."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.tables.cells.spellings import combined

EVERYTHING = "All"
"""The id of a row that pools all the areas."""


@dataclass(frozen=True)
class Keys:
    """The names of the levels of an index, which come in the order (*area, time, *strata).

    Nothing else takes a level by its position. An aggregate may lack any of the three.
    """

    area: tuple[Hashable, ...] = (None,)
    """One level for each part of the id. An unnamed index has the name None."""
    time: str | None = None
    strata: tuple[str, ...] = ()

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> Keys:
        """Read the keys that a table's `attrs` record, allowing for levels since taken away."""
        names = list(table.index.names)
        if "time_column" not in table.attrs:
            # A table read back from a file has no attrs. Two levels have always meant a panel.
            is_panel = len(names) == 2 and names[1] is not None
            return cls((names[0],), str(names[1])) if is_panel else cls(tuple(names))
        time = table.attrs["time_column"]
        strata = tuple(name for name in table.attrs.get("strata", ()) if name in names)
        area = tuple(name for name in names if name is None or name not in (time, *strata))
        return cls(area, time if time in names else None, strata)

    @property
    def names(self) -> tuple[Hashable, ...]:
        """Every level's name, in order."""
        return (*self.area, *self.within)

    @property
    def within(self) -> tuple[str, ...]:
        """The levels that tell apart the rows of one area: the time, then the strata."""
        return self.strata if self.time is None else (self.time, *self.strata)

    def recorded(self) -> dict[str, Any]:
        """Return what `of_table` needs in a table's `attrs`."""
        return {"time_column": self.time, "strata": list(self.strata)}

    def areas(self, index: pd.Index) -> pd.Index:
        """Return each row's area id: a tuple if it has several parts, or "All" if it has none."""
        if not self.area:
            return pd.Index([EVERYTHING] * len(index), dtype=object)
        ids = index.droplevel(list(self.within)) if self.within else index
        return ids.to_flat_index()

    def times(self, index: pd.Index) -> pd.Index | None:
        """Return each row's time as the user gave it, if there are times."""
        return None if self.time is None else index.get_level_values(self.time)

    def peers(self, index: pd.Index) -> np.ndarray:
        """Return a number for each set of rows that can be compared: one time, one stratum."""
        if not self.within:
            return np.zeros(len(index), int)
        return combined([pd.factorize(index.get_level_values(name))[0] for name in self.within])
