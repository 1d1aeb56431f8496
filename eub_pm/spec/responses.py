"""The cells of a response or a size, and an account of each that gives no number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import refuse
from eub_pm.tables.cells.numbers import Numbers, read_numbers
from eub_pm.tables.cells.remarks import Remarks, counted, written

TEXT_REMEDY = (
    "Correct those cells, or treat those areas as not sampled with on_text='unsampled' "
    "(--on-text unsampled)."
)
_NOT_SAMPLED = "Column {column!r} has {kind}{cells} in {rows}, treated as not sampled."
NO_FIGURE = Topic("no_figure", _NOT_SAMPLED)
MAYBE_SUPPRESSED = Topic(
    "maybe_suppressed",
    f"{_NOT_SAMPLED} {{advice}}",
    "The counts of {rows} were not given and were left out. If they were withheld for being small, "
    "the estimates are too high.",
)


@dataclass(frozen=True, eq=False)
class Cells(Numbers):
    """A column of the model, read as numbers."""

    is_secret: bool = False
    """Whether counts are protected, so that no message may quote a cell."""

    @classmethod
    def read(
        cls,
        column: pd.Series,
        labels: pd.Index,
        codes: Codes,
        *,
        margin: bool = False,
        is_secret: bool = False,
    ) -> Cells:
        """Do as `read_numbers`, and refuse an infinite value."""
        found = read_numbers(column, codes, margin=margin)
        problem = f"Column {column.name!r} is infinite"
        refuse(np.isinf(found.values), labels, problem, "Correct those cells.")
        return cls(**vars(found), is_secret=is_secret)

    @property
    def name(self) -> str:
        """The column's name."""
        return str(self.column.name)

    def refuse_text(self, labels: pd.Index, remedy: str = TEXT_REMEDY) -> None:
        """Raise a `DataError` if any cell holds text."""
        if self.text.any():
            found = self._quoted(self.text, 3)
            problem = f"Column {self.name!r} should hold numbers but has text{found}"
            refuse(self.text, labels, problem, remedy)

    def account(
        self, lost: np.ndarray, labels: pd.Index, remarks: Remarks, advice: str = ""
    ) -> None:
        """Say which of the `lost` areas have no sample because of what this column holds.

        `advice` is for text that may stand for small counts.
        """

        def note(rows: np.ndarray, kind: str, topic: Topic = NO_FIGURE, **more: str) -> Note:
            where = counted(rows, labels)
            cells = self._quoted(rows, 8)
            return topic.note(column=self.name, kind=kind, cells=cells, rows=where, **more)

        if not lost.any():
            return
        if (rows := lost & self.text).any():
            if advice:
                remarks.warnings.append(note(rows, "text", MAYBE_SUPPRESSED, advice=advice))
            else:
                remarks.warnings.append(note(rows, "text"))
        if (rows := lost & self.census).any():
            remarks.warnings.append(note(rows, "the US Census Bureau's codes for no figure"))
        if (rows := lost & self.declared).any():
            remarks.notes.append(note(rows, "codes for a missing value"))
        if self.column.dtype.kind not in "biuf":
            rows = lost & self.empty & self.column.notna().to_numpy()
            rows[rows] = (self.column[rows].astype(str).str.strip() != "").to_numpy(bool)
            if rows.any():
                remarks.notes.append(note(rows, "words for a missing value"))

    def _quoted(self, rows: np.ndarray, limit: int) -> str:
        """Give the distinct contents of some cells in brackets, unless they are secret."""
        if self.is_secret:
            return ""
        cells = self.column[rows].astype(object)
        shown = [written(cell) if isinstance(cell, float) else str(cell) for cell in cells]
        return f" ({first_few(dict.fromkeys(shown), limit)})"
