"""A table with many rows to an area: its columns, and what is missing from them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, first_few, warn
from eub_pm._util.options import ON_UNUSABLE
from eub_pm.tables.cells.codes import Codes, suspect_codes
from eub_pm.tables.cells.columns import MISSING_WORDS, find_column, refuse, to_frame
from eub_pm.tables.cells.numbers import Numbers, read_numbers
from eub_pm.tables.cells.spellings import combined, one_spelling

# "None" is too often a real answer.
_NO_ANSWER = MISSING_WORDS - {"none"}
_LETTER_CODE = re.compile(r"[A-Z]{2,5}")


@dataclass(frozen=True, eq=False)
class Records:
    """A table of people, of households, or of the strata of areas."""

    frame: pd.DataFrame
    labels: pd.Index
    """Each row's number in the input, from 1, for messages."""
    codes: Codes
    refuses_text: bool
    drops_missing: bool

    @classmethod
    def read(cls, data: Any, missing: Any, on_text: str, *, drop: bool = False) -> Records:
        """Take any kind of table. Rows that lack a value are refused unless an option allows it."""
        check_choice("on_text", on_text, ON_UNUSABLE)
        frame, codes = to_frame(data), Codes.declared(missing)
        if not len(frame):
            raise DataError("The data have no rows. Check the step that produced them.")
        # By now a file's reader may have emptied the cells that held a code.
        drop = drop or bool(codes) or on_text != "error"
        return cls(frame, pd.RangeIndex(1, len(frame) + 1), codes, on_text == "error", drop)

    def __len__(self) -> int:
        return len(self.frame)

    def without(self, rows: np.ndarray) -> Records:
        """Return the table less the marked rows."""
        if not rows.any():
            return self
        return replace(self, frame=self.frame[~rows], labels=self.labels[~rows])

    def column(self, name: str) -> pd.Series:
        """Return the column that answers to a name."""
        return find_column(self.frame, name)

    def cells(self, name: str) -> Numbers:
        """Read a column as finite numbers, whatever else it holds."""
        cells = read_numbers(self.column(name), self.codes)
        problem = f"Column {name!r} is infinite"
        refuse(np.isinf(cells.values), self.labels, problem, "Correct those cells.")
        return cells

    def numbers(self, name: str, text_remedy: str = "Correct those cells.") -> np.ndarray:
        """Return a column as finite floats, with NaN where it is missing."""
        cells = self.cells(name)
        self.refuse_text(name, cells.text, text_remedy)
        return cells.values

    def refuse_text(self, name: str, text: np.ndarray, remedy: str) -> None:
        """Refuse the rows that hold text in place of a number, unless asked to leave them out."""
        if self.refuses_text and text.any():
            examples = first_few(self.column(name)[text].astype(str).unique(), 3)
            problem = f"Column {name!r} should hold numbers but has text ({examples})"
            refuse(text, self.labels, problem, remedy)

    def suspect_codes(self, name: str, values: np.ndarray, sizes: np.ndarray | None = None) -> None:
        """Warn of values such as 9999999 that have not been declared to mean missing."""
        if note := suspect_codes(name, values, self.labels, sizes, "row"):
            warn(note)

    def ids(self, *names: str) -> tuple[np.ndarray, pd.DataFrame]:
        """Return each row's position among the ids, or −1 if it has none, and a table of those ids.

        An id has a part in each named column. The spellings of one id are merged, with a warning.
        """
        columns = [self.column(name) for name in names]
        present = ~np.any([is_absent(column) for column in columns], axis=0)
        columns, notes = one_spelling([column[present] for column in columns])
        for note in notes:
            warn(note)
        codes = np.full(len(self), -1)
        codes[present] = combined([pd.factorize(column)[0] for column in columns])
        first = np.unique(codes[present], return_index=True)[1]
        return codes, pd.DataFrame({c.name: np.asarray(c.iloc[first]) for c in columns})

    def require(self, name: str, absent: np.ndarray, remedy: str) -> None:
        """Refuse the rows in which a column is needed and missing."""
        if absent.any():
            refuse(absent, self.labels, self.describe_missing(name, absent), remedy)

    def leave_out(self, name: str, absent: np.ndarray, of: str = "the estimates") -> None:
        """Count in a warning the rows that lack a column, or refuse them unless asked not to."""
        if not self.drops_missing:
            remedy = (
                "Fill in those cells, or leave the records out with on_missing='drop' "
                "(--on-missing drop)."
            )
            self.require(name, absent, remedy)
        elif absent.any():
            warn(
                f"{self.describe_missing(name, absent)}, which leaves {absent.sum():,} of "
                f"{len(self):,} records out of {of}: row {first_few(self.labels[absent])}."
            )

    def describe_missing(self, name: str, absent: np.ndarray) -> str:
        """Say that a column is missing, and what stands in those rows."""
        cells = self.column(name)[absent].dropna().unique()
        words = [cell for cell in cells if str(cell).strip()]
        return f"Column {name!r} is missing" + (f" (as {first_few(words)})" if words else "")


def is_absent(column: pd.Series) -> np.ndarray:
    """Mark the rows that have no id."""
    codes, found = pd.factorize(column)
    ids = np.asarray(found)
    absent = no_answer(ids)
    # Among codes such as NA, NG and ZA, it is Namibia.
    if absent.any() and all(_LETTER_CODE.fullmatch(str(each)) for each in ids[~absent]):
        absent &= ids != "NA"
    return np.append(absent, True)[codes]


def no_answer(values: np.ndarray) -> np.ndarray:
    """Mark the text that stands for a missing value, such as R's NA."""
    if values.dtype != object:
        return np.zeros(len(values), bool)
    return np.array(
        [isinstance(v, str) and v.strip().casefold() in _NO_ANSWER for v in values], bool
    )


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """Return one column's name, or several, as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
