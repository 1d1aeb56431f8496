"""Reading a column as numbers, and telling why each other cell gives none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm.tables.cells.codes import CENSUS_CODES, CENSUS_CONTROLLED, Codes, among
from eub_pm.tables.cells.columns import parse_numbers
from eub_pm.tables.cells.signs import without_signs


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column as numbers, with NaN for every cell that is empty, a code or text."""

    column: pd.Series
    values: np.ndarray
    text: np.ndarray
    """Text that does not plainly mean missing."""
    declared: np.ndarray
    """Codes that the user has declared."""
    census: np.ndarray
    """The Census Bureau's codes."""

    @property
    def empty(self) -> np.ndarray:
        """The cells that are empty, or hold a word such as "NA"."""
        return np.isnan(self.values) & ~(self.text | self.declared | self.census)


def read_numbers(column: pd.Series, codes: Codes, *, margin: bool = False) -> Numbers:
    """Read a column. In a `margin` of error, the code of a controlled estimate is zero."""
    declared = codes.find(column)
    values, text = parse_numbers(column)
    if (text & ~declared).any():
        values, text = parse_numbers(without_signs(column.mask(declared)))
        # A code may carry the column's sign too, as in "-999 kr".
        declared |= np.isin(values, codes.values)
    values[declared] = np.nan
    if margin:
        values[among(values, [CENSUS_CONTROLLED])] = 0.0
    census = among(values, [*CENSUS_CODES, CENSUS_CONTROLLED])
    values[census] = np.nan
    return Numbers(column, values, text & ~declared, declared, census)
