"""Splitting delimited text into rows with the `csv` module, for what Arrow cannot split."""

from __future__ import annotations

import csv
import io
import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from eub_pm._util.errors import DataError
from eub_pm.tables.files import limits
from eub_pm.tables.files.footnotes import count_notes, is_rule

_LIMIT_LOCK = threading.RLock()


@contextmanager
def _long_cells() -> Iterator[None]:
    """Lift the limit on a cell's length, which the whole process shares, and put it back."""
    with _LIMIT_LOCK:
        before = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(before)


def sample(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Split the first lines into trimmed rows, and give the line on which each row ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        with _long_cells():
            for row in reader:
                limits.check_shape(1, len(row))
                rows.append([cell.strip() for cell in row])
                ends.append(reader.line_num)
    except csv.Error as error:
        if not rows:
            raise DataError(f"Its first line is not a row of a table ({error}).") from error
    return rows, ends


def parse(
    body: str, separator: str, above: int, *, strict: bool = True
) -> tuple[list[tuple[str, ...]], list[int]]:
    """Return all rows, and the line on which each starts."""
    lines = list(io.StringIO(body, newline=""))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    rows, starts = [], [above + 1]
    try:
        with _long_cells():
            for row in reader:
                if not strict and any("\n" in cell or "\r" in cell for cell in row):
                    raise csv.Error("a quoted cell runs over the end of the line")
                rows.append(tuple(row))
                starts.append(above + reader.line_num + 1)
    except csv.Error as error:
        if strict:
            # A space after a closing quote is harmless while every row keeps to its line.
            return parse(body, separator, above, strict=False)
        if any(map(is_rule, rows[len(rows) - count_notes(reversed(rows), rows[:20]) :])):
            # Notes below a rule are free text, whose quotation marks need not pair.
            rest = lines[starts[-1] - above - 1 :]
            split = [tuple(line.strip().split(separator)) for line in rest]
            return rows + split, starts + list(range(starts[-1] + 1, starts[-1] + len(rest)))
        raise DataError(
            f"Line {starts[-1]:,} or a later one has a quotation mark that is not closed "
            f"({error}). Close or delete it."
        ) from error
    return rows, starts


def from_json(text: str) -> str:
    """Rewrite a JSON list of rows, which the Census API returns, as CSV. Other text is kept."""
    if not re.match(r'\s*\[\s*\[\s*"', text[:100]):
        return text
    try:
        rows = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise DataError(f"It is damaged JSON ({error}). Download it again.") from error
    for row in rows:
        if not isinstance(row, list) or any(isinstance(cell, list | dict) for cell in row):
            raise DataError("It is JSON, but not a list of rows. Save the table as CSV.")
    stream = io.StringIO()
    csv.writer(stream, quoting=csv.QUOTE_ALL).writerows(rows)
    # JSON can spell half of a character, which no encoding holds.
    return stream.getvalue().encode(errors="replace").decode()
