"""Columns of cells as they stand in a file, before any is taken for a number."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# No group marks and no leading zeros, and few enough digits for a float to hold a whole number.
_PLAIN_NUMBER = r"^(-?(0|[1-9]\d{0,14})(\.\d+)?([eE]-\d+)?)?$"


@dataclass(frozen=True)
class Column:
    """A name and trimmed text cells, in which an empty cell is ""."""

    name: str
    cells: pa.Array
    # True where a workbook stored a number, whose spelling here owes nothing to a locale.
    stored: np.ndarray

    @cached_property
    def is_plain(self) -> bool:
        """Whether every cell is empty or a number as programs write it, which needs no rule."""
        return all(matches(cells, _PLAIN_NUMBER).all() for cells in (self.cells[:1], self.cells))

    def keep(self, rows: np.ndarray) -> Column:
        """Return the column with only the rows where a mask holds."""
        return Column(self.name, self.cells.filter(rows), self.stored[rows])


def trim(cells: pa.Array) -> pa.Array:
    """Remove outer spaces of every kind."""
    return pc.utf8_trim_whitespace(cells)


def mask(flags: pa.Array) -> np.ndarray:
    """Return Arrow booleans as a NumPy mask."""
    return flags.to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Return a mask of the cells in which a regular expression is found."""
    return mask(pc.match_substring_regex(cells, pattern))


def spell(value: Any) -> str:
    """Write a typed cell as its user would: 6037, not 6037.0, and a date without midnight."""
    if isinstance(value, float | np.floating) and value.is_integer() and -(2**53) < value < 2**53:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def among(cells: pa.Array, texts: Iterable[str]) -> np.ndarray:
    """Return a mask of the cells that are one of some texts."""
    return mask(pc.is_in(cells, pa.array(list(texts), pa.string())))


def fill_down(cells: pa.Array) -> pa.Array:
    """Give each empty cell the text of the nearest filled one above it."""
    return pc.fill_null(pc.fill_null_forward(pc.if_else(pc.equal(cells, ""), None, cells)), "")
