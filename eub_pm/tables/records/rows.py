"""Checked columns of the input, and their grouping into areas."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.cells.columns import find_column, refuse, to_frame, to_numbers
from eub_pm.tables.files.cells import spell

_MISSING = "Fill in those cells or remove those rows; none is dropped for you."


class Rows:
    """A table with several rows to an area, or those of them where the mask `keep` holds.

    Messages count the rows of the whole table from 1.
    """

    def __init__(self, data: Any, area: str, keep: np.ndarray | None = None) -> None:
        self.frame = to_frame(data)
        if not len(self.frame):
            raise DataError("The data have no rows. Check the step that produced them.")
        self.area = area
        self.labels = pd.RangeIndex(1, len(self.frame) + 1)
        if keep is not None and not keep.all():
            self.frame, self.labels = self.frame[keep], self.labels[keep]
        self.codes, self.areas = pd.factorize(self.complete(area))

    def complete(self, name: str) -> pd.Series:
        """Return a column, refusing missing and blank cells."""
        column = find_column(self.frame, name)
        blanks = [v for v in column.dropna().unique() if isinstance(v, str) and not v.strip()]
        absent = (column.isna() | column.isin(blanks)).to_numpy()
        refuse(absent, self.labels, f"Column {name!r} is missing", _MISSING)
        return column

    def numbers(self, name: str, text_remedy: str = "Correct those cells.") -> np.ndarray:
        """Return a column as finite floats, refusing anything else."""
        values = to_numbers(find_column(self.frame, name), self.labels, text_remedy)
        refuse(np.isnan(values), self.labels, f"Column {name!r} is missing", _MISSING)
        return values

    def amounts(self, name: str) -> np.ndarray:
        """Return a column as finite floats, none of them negative."""
        values = self.numbers(name)
        refuse(values < 0, self.labels, f"Column {name!r} is negative", "Correct those cells.")
        return values

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the rows of each area."""
        return np.bincount(self.codes, values, len(self.areas))

    def first(self) -> np.ndarray:
        """Return the position of each area's first row."""
        return np.unique(self.codes, return_index=True)[1]

    def table(self, columns: Sequence[tuple[str, Any]]) -> pd.DataFrame:
        """Return one row for each area, with the area's id first."""
        names = pd.Index([self.area, *(name for name, _ in columns)])
        if names.has_duplicates:
            raise DataError(
                f"The result would have two columns called {names[names.duplicated()][0]!r}. "
                "Rename one of them, or list it only once."
            )
        return pd.DataFrame({self.area: np.asarray(self.areas), **dict(columns)})


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """Return one name, or several, as a list."""
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def as_levels(column: pd.Series) -> np.ndarray:
    """Spell out a category, so that 2, 2.0 and "2" are one level wherever they came from."""
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    return np.array([spell(level).strip() for level in levels], object)[codes]


def as_keys(column: pd.Series) -> np.ndarray:
    """Spell out a category for matching, with each accent encoded in one way."""
    codes, levels = pd.factorize(as_levels(column))
    return np.array([unicodedata.normalize("NFC", level) for level in levels], object)[codes]


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """Return totals as integers if they all are."""
    is_whole = (values == np.round(values)) & (np.abs(values) < 2**53)
    return values.astype(np.int64) if is_whole.all() else values
