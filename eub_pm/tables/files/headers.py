"""Finding the column names among titles, and joining names that take several rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from eub_pm._util.errors import DataError, first_few, quoting
from eub_pm.tables.cells.columns import MISSING_WORDS

SAMPLE_ROWS = 300
HEADER_FLAG = "header_row= (--header-row)"
NO_ROWS = "It has no rows of data below a header. Check the step that produced it."
SEVERAL_TABLES = (
    "The file holds several tables, one below another. Keep one, or download them as one table, "
    "with what tells them apart in its rows or columns."
)

TextRows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")
_UNIT = re.compile(
    r"(in )?([%‰$€£¥#]|number|count|no\.|persons|people|per ?cent(age)?|rate|years|thousands?"
    r"|1[ ,.]?000|'000|anzahl|prozent|personen|jahre|nombre|número|eur|euro|usd|gbp|ha|q?km[2²]?"
    r"|(tsd|mill|mrd)\.( \w+)?|(per|je|pro) .{1,30}|\d{4} ?= ?100|人|世帯)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """The column names, and the first and last of the rows that they came from."""

    names: Sequence[str]
    first: int
    last: int
    # How many columns on the left hold labels that are written only where they change.
    stubs: int = 0
    # The cells of a row of units that the names do without.
    units: Sequence[str] = ()


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, in any locale."""
    return bool(_NUMBER.fullmatch(cell))


def is_unit(cell: str) -> bool:
    """Tell whether a cell names a unit, such as "%" or "(persons)"."""
    return bool(_UNIT.fullmatch(cell.strip("()[]")))


def count_numbers(row: Sequence[str]) -> int:
    """Count the cells that look like numbers, apart from years, which often name columns."""
    return sum(is_number(cell) and not _YEAR.fullmatch(cell) for cell in row)


def extent(row: Sequence[str]) -> int:
    """Count the cells of a row up to its last filled one."""
    return max((j for j, cell in enumerate(row, 1) if cell), default=0)


def find_header(rows: TextRows) -> Header:
    """Return the column names among the first, trimmed, rows of a file."""
    at = _find_names(rows)
    names = [name for name in rows[at] if name]
    first = at
    while first > max(at - 3, 0) and any(rows[first - 1][1:]):
        first -= 1
    if first < at and len(set(names)) < len(names):
        # Names that repeat, such as "deaths" under both "Men" and "Women".
        stacked = stack(rows, first, at)
        if len(set(stacked.names) - {""}) == sum(map(bool, stacked.names)):
            return stacked
    return Header(rows[at], at, at)


def stack(rows: TextRows, first: int, last: int) -> Header:
    """Name each column by its lowest heading, and by as many others as tell it from the rest."""
    levels = _spread(rows[first : last + 1])
    order = list(reversed(range(len(levels))))
    bottom = [cell for cell in rows[last] if cell]
    has_units = last > first and all(map(is_unit, bottom))
    if has_units:
        order = order[1:] + order[:1]
    parts: list[dict[int, str]] = [{} for _ in levels[0]]
    for level in order:
        groups: dict[tuple[str, ...], list[int]] = {}
        for j, part in enumerate(parts):
            groups.setdefault(tuple(part.values()), []).append(j)
        for name, group in groups.items():
            if not name or len({levels[level][j] for j in group}) > 1:
                for j in group:
                    if levels[level][j]:
                        parts[j][level] = levels[level][j]
    names = [" ".join(part[level] for level in sorted(part)) for part in parts]
    unused = has_units and not any(len(levels) - 1 in part for part in parts)
    return Header(names, first, last, units=bottom if unused else ())


def _spread(rows: TextRows) -> list[list[str]]:
    """Repeat each heading over the columns that it spans, to its right."""
    width = max(map(len, rows))
    levels = [[*row, *[""] * (width - len(row))] for row in rows]
    for j in range(1, width):
        # A heading ends where one above it, or beside it, begins.
        own = next((i for i, level in enumerate(levels) if level[j]), 0)
        if own and levels[own][j - 1]:
            for level in levels[:own]:
                level[j] = level[j - 1]
    return levels


def _find_names(rows: TextRows) -> int:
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
            cells = first_few(rows[header])
            raise quoting(
                f"Its first row ({cells}) looks like data, not column names. "
                f"Add a row of names, or give the number of that row with {HEADER_FLAG}.",
                cells,
            )
    return header


def _is_preamble(rows: TextRows, this: int, following: int) -> bool:
    """Tell whether a row as wide as the table is only a comment, or a title set apart."""
    if rows[this][0].startswith("# "):
        return rows[following][0].startswith("# ") or not count_numbers(rows[following])
    set_apart = not all(map(any, rows[this:following]))
    words = [cell.casefold() for cell in rows[following] if cell]
    # An area whose figures are withheld repeats one word, or uses a word for "missing".
    are_names = len(set(words) - MISSING_WORDS) == len(words) and all(w[0].isalpha() for w in words)
    return set_apart and are_names and any(map(count_numbers, rows[following : following + 2]))
