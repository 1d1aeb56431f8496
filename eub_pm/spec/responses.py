"""Reading the cells of a response or a size, and accounting for each that gives no number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm.tables.cells.codes import CENSUS_CODES, CENSUS_CONTROLLED, Codes, among
from eub_pm.tables.cells.columns import parse_numbers, refuse
from eub_pm.tables.cells.remarks import Remarks, counted, written
from eub_pm.tables.cells.signs import without_signs

TEXT_REMEDY = (
    "Correct those cells, or treat those areas as not sampled with on_text='unsampled' "
    "(--on-text unsampled)."
)


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as numbers, with NaN for every cell that is empty, a code or text."""

    column: pd.Series
    values: np.ndarray
    text: np.ndarray
    """Text that does not plainly mean missing."""
    declared: np.ndarray
    """Codes that the user has declared."""
    census: np.ndarray
    """The Census Bureau's codes."""

    @classmethod
    def read(
        cls, column: pd.Series, labels: pd.Index, codes: Codes, *, margin: bool = False
    ) -> Cells:
        """Read a column. In a `margin` of error, the code of a controlled estimate is zero."""
        declared = codes.find(column)
        values, text = parse_numbers(column)
        if (text & ~declared).any():
            values, text = parse_numbers(without_signs(column.mask(declared)))
        values[declared] = np.nan
        if margin:
            values[among(values, [CENSUS_CONTROLLED])] = 0.0
        census = among(values, [*CENSUS_CODES, CENSUS_CONTROLLED])
        values[census] = np.nan
        name = column.name
        refuse(np.isinf(values), labels, f"Column {name!r} is infinite", "Correct those cells.")
        return cls(column, values, text & ~declared, declared, census)

    @property
    def name(self) -> str:
        """The column's name."""
        return str(self.column.name)

    @property
    def empty(self) -> np.ndarray:
        """The cells that are empty, or hold a word such as "NA"."""
        return np.isnan(self.values) & ~(self.text | self.declared | self.census)

    def texts(self, rows: np.ndarray, limit: int = 8) -> str:
        """Quote the distinct contents of some cells."""
        cells = self.column[rows].astype(object)
        shown = [written(cell) if isinstance(cell, float) else str(cell) for cell in cells]
        return first_few(dict.fromkeys(shown), limit)

    def refuse_text(self, labels: pd.Index, remedy: str = TEXT_REMEDY) -> None:
        """Raise a `DataError` if any cell holds text."""
        if self.text.any():
            found = self.texts(self.text, 3)
            problem = f"Column {self.name!r} should hold numbers but has text ({found})"
            refuse(self.text, labels, problem, remedy)

    def account(
        self, lost: np.ndarray, labels: pd.Index, remarks: Remarks, advice: str = ""
    ) -> None:
        """Say which of the `lost` areas have no sample because of what this column holds."""

        def sentence(rows: np.ndarray, kind: str) -> str:
            return (
                f"Column {self.name!r} has {kind} ({self.texts(rows)}) in "
                f"{counted(rows, labels)}, treated as not sampled."
            )

        if not lost.any():
            return
        if (rows := lost & self.text).any():
            remarks.warnings.append(f"{sentence(rows, 'text')} {advice}".strip())
        if (rows := lost & self.census).any():
            remarks.warnings.append(sentence(rows, "the US Census Bureau's codes for no figure"))
        if (rows := lost & self.declared).any():
            remarks.notes.append(sentence(rows, "codes for a missing value"))
        if self.column.dtype.kind not in "biuf":
            rows = lost & self.empty & self.column.notna().to_numpy()
            rows[rows] = (self.column[rows].astype(str).str.strip() != "").to_numpy(bool)
            if rows.any():
                remarks.notes.append(sentence(rows, "words for a missing value"))
