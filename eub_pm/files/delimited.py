"""Splitting CSV and similar text into columns of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eub_pm.errors import DataError
from eub_pm.files import formulas, layout, limits
from eub_pm.files.cells import Column, trim

# A comma comes last: it also turns up, unquoted, in files that use one of the others.
_SEPARATORS = "\t;|,"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_FLAG = "separator= (--separator)"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)")


def check_separator(separator: str) -> str:
    """Return a separator as one character, given as such or by a name such as "tab"."""
    character = _SEPARATOR_NAMES.get(str(separator).lower(), str(separator))
    if len(character) != 1 or not character.isascii() or re.match(r'[\w"\r\n\0.+-]', character):
        raise DataError(
            f"{_FLAG} must be one character such as ',' or ';', or 'tab', not {separator!r}."
        )
    return character


def read_delimited(
    text: str, separator: str | None, header_row: int | None
) -> tuple[list[Column], str]:
    """Return the columns of a text table, and its separator."""
    if text.startswith("```"):
        # A table pasted from Markdown. The opening fence is passed over like any title.
        text = text.rstrip().removesuffix("```")
    text += "" if text.endswith(("\n", "\r")) else "\n"
    skipped = (header_row or 1) - 1
    text = _skip_lines(text, skipped)
    lines = [line[0] for line in islice(_LINE.finditer(text), layout.SAMPLE_ROWS)]
    separator = separator or _find_separator(lines)
    rows, ends = _sample(lines, separator)
    header = 0 if header_row else layout.find_header(rows)
    if not rows or not any(rows[header]):
        raise DataError(f"Line {header_row} holds no column names. Check {layout.HEADER_FLAG}.")
    names, body = rows[header], _skip_lines(text, ends[header])
    limits.check_shape(max(body.count("\n"), body.count("\r")), len(names))
    cells = _split_fast(body, separator, len(names)) or _split_carefully(
        body, separator, names, skipped + ends[header]
    )
    names = formulas.restore(pa.array(names, pa.string())).to_pylist()
    stored = np.zeros(len(cells[0]), bool)
    return [
        Column(name, formulas.restore(trim(column)), stored)
        for name, column in zip(names, cells, strict=False)
    ], separator


def _skip_lines(text: str, count: int) -> str:
    end = 0
    for line in islice(_LINE.finditer(text), min(count, len(text))):
        end = line.end()
    return text[end:]


def _sample(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Split the first lines into trimmed rows, and give the line on which each row ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            limits.check_shape(1, len(row))
            rows.append([cell.strip() for cell in row])
            ends.append(reader.line_num)
    except csv.Error as error:
        if not rows:
            raise DataError(f"Its first line is not a row of a table ({error}).") from error
    return rows, ends


def _find_separator(lines: list[str]) -> str:
    def merit(separator: str) -> tuple[bool, int, int]:
        rows = [row for row in _sample(lines, separator)[0] if any(row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        count = max(widths.values(), default=0)
        numbers = [layout.count_numbers(row) for row in rows if len(row) > 1]
        if count < 2 and len(rows) > 2:
            return False, 0, 0
        # The right separator also splits the header, and leaves the most numbers whole.
        return 0 in numbers and 2 * len(numbers) > len(rows), sum(numbers), count

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][2] else ","


def _split_fast(body: str, separator: str, width: int) -> list[pa.Array] | None:
    """Split with Arrow, or return None for anything that it refuses or might misread."""
    from pyarrow import csv as arrow_csv

    space_before_quote = rf'(^|[\r\n{re.escape(separator)}]) +"'
    if separator == " " or (' "' in body and re.search(space_before_quote, body)):
        return None
    names = [str(j) for j in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.encode()),
            read_options=arrow_csv.ReadOptions(column_names=names, use_threads=False),
            parse_options=arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            convert_options=arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    # A line end inside a cell may be an unclosed quote that has swallowed other rows.
    if '"' in body and any(
        pc.any(pc.match_substring_regex(column, r"[\r\n]")).as_py() for column in columns
    ):
        return None
    return columns


def _split_carefully(body: str, separator: str, names: list[str], above: int) -> list[pa.Array]:
    """Split row by row, naming the line of any that does not fit the header."""
    rows, starts = _parse(body, separator, above)
    named = max(j for j, name in enumerate(names, 1) if name)
    lengths = Counter(len(row) for row in rows if len(row) >= named)
    # Every row may end with a spare separator. If only some do, their cells have shifted.
    width = lengths.most_common(1)[0][0] if lengths else named
    last = next((i for i in reversed(range(len(rows))) if any(map(str.strip, rows[i][1:]))), -1)
    in_notes = False
    for i, row in enumerate(rows):
        if i <= last and len(row) == width <= len(names):
            continue
        is_blank = not "".join(row).strip()
        # Lone cells below a closing blank row are notes, which `layout.tidy` reports.
        in_notes |= is_blank and i > last >= 0
        spills = "".join(row[len(names) :]).strip()
        if spills or not (is_blank or in_notes or len(row) == width):
            raise DataError(
                f"Line {starts[i]:,} ({separator.join(row)[:60]!r}) has {len(row)} field(s) where "
                f"the header has {len(names)}. Complete or delete the line, and quote any text "
                f"that contains {separator!r}; or set {_FLAG} or {layout.HEADER_FLAG}."
            )
        rows[i] = row + ("",) * (width - len(row))
    return [pa.array([row[j] for row in rows], pa.string()) for j in range(min(width, len(names)))]


def _parse(
    body: str, separator: str, above: int, *, strict: bool = True
) -> tuple[list[tuple[str, ...]], list[int]]:
    """Return all rows, and the line on which each starts."""
    stream = io.StringIO(body, newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)
    rows, starts = [], [above + 1]
    try:
        for row in reader:
            if not strict and any("\n" in cell or "\r" in cell for cell in row):
                raise csv.Error("a quoted cell runs over the end of the line")
            rows.append(tuple(row))
            starts.append(above + reader.line_num + 1)
    except csv.Error as error:
        if strict:
            # A space after a closing quote is harmless while every row keeps to its line.
            return _parse(body, separator, above, strict=False)
        raise DataError(
            f"Line {starts[-1]:,} or a later one has a quotation mark that is not closed "
            f"({error}). Close or delete it."
        ) from error
    return rows, starts
