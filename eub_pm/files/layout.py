"""Finding the table among titles, blank rows and notes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from eub_pm.data.columns import MISSING_WORDS
from eub_pm.errors import DataError, first_few, warn
from eub_pm.files.cells import Column, mask, matches

SAMPLE_ROWS = 300
HEADER_FLAG = "header_row= (--header-row)"
NO_ROWS = "It has no rows of data below a header. Check the step that produced it."

_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")


def count_numbers(row: Sequence[str]) -> int:
    """Count the cells that look like numbers, apart from years, which often name columns."""
    return sum(bool(_NUMBER.fullmatch(cell)) and not _YEAR.fullmatch(cell) for cell in row)


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Return the position of the column names among the first, trimmed, rows of a file."""
    filled = {
        i: {j for j, cell in enumerate(row) if cell} for i, row in enumerate(rows) if any(row)
    }
    if not filled:
        raise DataError(NO_ROWS)
    uses = Counter(j for columns in filled.values() for j in columns)
    # The first column may go unnamed, as when pandas or R write their row labels.
    beyond_first = set(uses) - {min(uses)} or set(uses)
    usual = {j for j in beyond_first if 2 * uses[j] > len(filled)}
    wide = [i for i in filled if filled[i] & beyond_first]
    full = [i for i in wide if usual <= filled[i]] or wide
    at = 0
    while at + 1 < len(full) and _is_preamble(rows, full[at], full[at + 1]):
        at += 1
    header = full[at]
    if count_numbers(rows[header]):
        # This may be the first row of data, under a header with a gap in it.
        above = [i for i in wide if i < header and not count_numbers(rows[i])]
        if above and not rows[above[-1]][0].startswith("#"):
            return above[-1]
        if 2 * count_numbers(rows[header]) >= len(filled[header]):
            raise DataError(
                f"Its first row ({first_few(rows[header])}) looks like data, not column names. "
                f"Add a row of names, or give the number of that row with {HEADER_FLAG}."
            )
    return header


def _is_preamble(rows: Sequence[Sequence[str]], this: int, following: int) -> bool:
    """Tell whether a row as wide as the table is only a comment, or a title set apart."""
    if rows[this][0].startswith("# "):
        return rows[following][0].startswith("# ") or not count_numbers(rows[following])
    set_apart = not all(map(any, rows[this:following]))
    words = [cell.casefold() for cell in rows[following] if cell]
    # An area whose figures are withheld repeats one word, or uses a word for "missing".
    are_names = len(set(words) - MISSING_WORDS) == len(words) and all(w[0].isalpha() for w in words)
    return set_apart and are_names and any(map(count_numbers, rows[following : following + 2]))


def tidy(columns: list[Column]) -> list[Column]:
    """Drop blank rows and columns, and, with a warning, a row of units and closing notes."""
    filled = [mask(pc.not_equal(column.cells, "")) for column in columns]
    used = [j for j, column in enumerate(columns) if column.name or filled[j].any()]
    columns = [
        Column(columns[j].name or f"column_{n}", columns[j].cells, columns[j].stored)
        for n, j in enumerate(used, 1)
    ]
    counts = np.sum([filled[j] for j in used], axis=0)
    keep = counts > 0
    if not np.any(keep):
        raise DataError(NO_ROWS)
    for what, rows in (("notes", _notes(columns, counts)), ("units", _units(columns, keep))):
        if len(rows):
            cells = [cell for i in rows for cell in _row(columns, i) if cell]
            warn(f"Left out {first_few(cells, 3)}, which looked like {what} and not like data.")
            keep[rows] = False
    return columns if keep.all() else [column.keep(keep) for column in columns]


def _row(columns: list[Column], i: int) -> list[str]:
    return [column.cells[int(i)].as_py() for column in columns]


def _notes(columns: list[Column], counts: np.ndarray) -> np.ndarray:
    """Find lone cells that a blank row sets apart from the end of the table."""
    data = np.flatnonzero(counts > 1)
    blank = np.flatnonzero(counts == 0)
    blank = blank[blank > data[-1]] if len(data) else blank[:0]
    return np.flatnonzero(counts[blank[0] :]) + blank[0] if len(blank) else blank


def _units(columns: list[Column], keep: np.ndarray) -> np.ndarray:
    """Find a first row that has no id and no number, and words only above numbers."""
    rows = np.flatnonzero(keep)[:20]
    first = _row(columns, rows[0])
    if (
        len(rows) < 3
        or first[0].strip("-")
        or any(re.fullmatch(r"\W*\d.*", cell) for cell in first)
    ):
        return rows[:0]
    below = [c.cells.take(rows[1:]) for c, cell in zip(columns, first, strict=True) if cell]
    numbers = all(matches(cells, r"^[-−+.,]*\d|^$").all() for cells in below)
    return rows[:1] if numbers else rows[:0]
