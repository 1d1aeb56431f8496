"""Unit records: their columns, what is missing from them, and which of them count."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.cells.columns import MISSING_WORDS, find_column, refuse, to_frame, to_numbers

# "None" is too often a real answer.
_NO_ANSWER = MISSING_WORDS - {"none"}
_LETTER_CODE = re.compile(r"[A-Z]{2,5}")


class Records:
    """A table of people, households or other units. Messages count its rows from 1."""

    def __init__(self, data: Any, drop_missing: bool) -> None:
        self.frame = to_frame(data)
        if not len(self.frame):
            raise DataError("The data have no rows. Check the step that produced them.")
        self.labels = pd.RangeIndex(1, len(self.frame) + 1)
        self.drop_missing = drop_missing

    def __len__(self) -> int:
        return len(self.frame)

    def numbers(self, name: str, text_remedy: str = "Correct those cells.") -> np.ndarray:
        """Return a column as finite floats, with NaN where it is missing."""
        return to_numbers(find_column(self.frame, name), self.labels, text_remedy)

    def ids(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's position among a column's ids, or −1 if it has none, and those ids."""
        codes, found = pd.factorize(find_column(self.frame, name))
        ids = np.asarray(found)
        absent = no_answer(ids)
        # Among codes such as NA, NG and ZA, it is Namibia.
        if absent.any() and all(_LETTER_CODE.fullmatch(str(each)) for each in ids[~absent]):
            absent &= ids != "NA"
        positions = np.where(absent, -1, np.cumsum(~absent) - 1)
        return np.append(positions, -1)[codes], ids[~absent]

    def require(self, name: str, absent: np.ndarray, remedy: str) -> None:
        """Refuse the rows in which a column is needed and missing."""
        if absent.any():
            refuse(absent, self.labels, self._missing(name, absent), remedy)

    def leave_out(self, name: str, absent: np.ndarray, of: str = "the estimates") -> None:
        """Count in a warning the rows that lack a column, or refuse them unless asked not to."""
        if not self.drop_missing:
            remedy = (
                "Fill in those cells, or leave the records out with on_missing='drop' "
                "(--on-missing drop)."
            )
            self.require(name, absent, remedy)
        elif absent.any():
            warn(
                f"{self._missing(name, absent)}, which leaves {absent.sum():,} of {len(self):,} "
                f"records out of {of}: row {first_few(self.labels[absent])}."
            )

    def _missing(self, name: str, absent: np.ndarray) -> str:
        cells = find_column(self.frame, name)[absent].dropna().unique()
        words = [cell for cell in cells if str(cell).strip()]
        return f"Column {name!r} is missing" + (f" (as {first_few(words)})" if words else "")


def no_answer(values: np.ndarray) -> np.ndarray:
    """Mark the text that stands for a missing value, such as R's NA."""
    if values.dtype != object:
        return np.zeros(len(values), bool)
    return np.array(
        [isinstance(v, str) and v.strip().casefold() in _NO_ANSWER for v in values], bool
    )
