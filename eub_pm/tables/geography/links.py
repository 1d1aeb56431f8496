"""What every source of neighbours is reduced to, before it meets the table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.tables.geography.ids import distinct_ids

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True, eq=False)
class Links:
    """A source's own ids, and the links between them: in any direction, and with repeats."""

    ids: pd.Index
    links: np.ndarray
    """(k, 2) positions in `ids`."""
    lists_islands: bool
    """Whether it names every area, even one with no neighbour."""
    typed: bool = False
    """Whether the user chose the type of its ids, and not a file format."""
    boundaries: GeoSeries | None = None
    """The outline of each id."""
    warnings: tuple[Note, ...] = ()
    notes: tuple[Note, ...] = ()
    hint: str = ""
    """What to add to a message about ids that do not match."""

    @classmethod
    def between(cls, first: pd.Series, second: pd.Series, lists_islands: bool = False) -> Links:
        """Link two columns of ids, row by row. An id beside an empty cell is only listed."""
        if first.dtype != second.dtype:
            first, second = first.astype(object), second.astype(object)
        codes, ids = distinct_ids(pd.concat([first, second], ignore_index=True))
        links = codes.reshape(2, -1)
        return cls(ids, links[:, (links >= 0).all(axis=0)].T, lists_islands)
