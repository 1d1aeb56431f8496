"""Tables of ids in files. Every cell stays text, since "101,102" is two ids and no number."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.files.decoding import decode
from eub_pm.tables.files.read import read_table
from eub_pm.tables.files.source import file_format

_QUOTED = re.compile(r'"[^"]*"')
_FIGURE = re.compile(r"(?i)[-+.,\de]*|true|false|yes|no|na")
_LABELLED_LIST = re.compile(r"([^,;|\t:]+):(\s|$)")
_MOST_NAMES = 50
"""A wider table is a matrix, whose cells are better read as numbers."""


def read_cells(data: bytes, name: str | None, is_id: Callable[[str], bool]) -> pd.DataFrame:
    """Read a table whose heading may be missing, and whose rows may differ in length.

    `is_id` tells a first row of ids from a heading. Without a heading the columns are numbered.
    """
    if file_format(data) != "text":
        return _as_any_table(data, name, [], None)
    separator, rows = _split(decode(data, None))
    if not rows:
        raise DataError("It is empty. Check the step that produced it.")
    heading, body = rows[0], rows[1:]
    is_matrix = _is_matrix(heading, body)
    below = {cell for row in body for cell in row[:_MOST_NAMES]}
    has_no_heading = any(map(is_id, heading[:2])) or below.issuperset(heading[:2])
    if has_no_heading and heading[0] and not is_matrix:
        return _frame(rows, [])
    if is_matrix and len(body[0]) == len(heading) + 1:  # as R's write.table leaves it
        return _frame(body, ["", *heading])
    starts_at_once = bool(body) and (is_id(body[0][0]) or len(heading) == len(body[0]))
    is_ragged = len({len(row) for row in rows if len(row) > 1 or is_id(row[0])}) > 1
    if starts_at_once and (is_ragged or separator == " " or len(body) < 3):
        return _frame(body, heading)
    names = [cell for row in rows[:_MOST_NAMES] for cell in row[:_MOST_NAMES]]
    return _as_any_table(
        data, name, heading[:1] if is_matrix else names, separator if starts_at_once else None
    )


def _split(text: str) -> tuple[str, list[list[str]]]:
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if all(map(_LABELLED_LIST.match, lines)):  # "A: B, C"
        lines = [line.replace(":", "\t", 1) for line in lines]
    first = _QUOTED.sub("", lines[0]) if lines else ""
    found = re.search(r"\t", first) or re.search(r"[,;|]", first)
    separator = found.group() if found else " "
    if not found:
        lines = [line.strip() for line in lines]
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise DataError(f"It is damaged ({error}). Export it again.") from error
    return separator, [[cell.strip() for cell in row] for row in rows]


def _is_matrix(heading: list[str], body: list[list[str]]) -> bool:
    """Tell a square of figures under distinct ids from a first row of ids."""
    if len(heading) < 3 or len(heading) - len(body) not in (0, 1):
        return False
    cells = body[0][1:]
    are_figures = all(_FIGURE.fullmatch(cell) for cell in cells)
    return are_figures and len(set(cells)) < len(cells) and len(set(heading)) == len(heading)


def _frame(rows: list[list[str]], heading: list[str]) -> pd.DataFrame:
    """Tabulate rows. Cells beyond the heading carry on its last column, as a list would."""
    width = max(map(len, [heading, *rows]))
    cells = [[cell or None for cell in row] + [None] * (width - len(row)) for row in rows]
    table = pd.DataFrame(cells, columns=range(width), dtype=object)
    if not heading:
        return table
    if (extra := table.shape[1] - len(heading)) > 0:
        stem = heading[-1].rstrip("0123456789")
        heading = [*heading[:-1], *(f"{stem}{k}" for k in range(extra + 1))]
    return table.set_axis(heading, axis=1)


def _as_any_table(
    data: bytes, name: str | None, text: list[str], separator: str | None
) -> pd.DataFrame:
    def read(header_row: int | None) -> pd.DataFrame:
        stream = io.BytesIO(data)
        stream.name = name
        return read_table(stream, text=text, separator=separator, header_row=header_row)

    try:
        return read(None)
    except DataError:  # a first row of numeric ids is not taken for a header unless asked
        return read(1)
