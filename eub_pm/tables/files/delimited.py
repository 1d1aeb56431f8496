"""Splitting CSV and similar text into columns of cells."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eub_pm._util.errors import DataError, quoting
from eub_pm._util.notes import Topic
from eub_pm._util.progress import announce
from eub_pm.tables.files import agencies, csv_rows, formulas, limits
from eub_pm.tables.files.agencies import AgencyLayout
from eub_pm.tables.files.cells import Column, trim
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.footnotes import count_notes
from eub_pm.tables.files.headers import (
    HEADER_FLAG,
    SAMPLE_ROWS,
    SEVERAL_TABLES,
    TextRows,
    count_numbers,
    extent,
)

# A comma comes last: it also turns up, unquoted, in files that use one of the others.
_SEPARATORS = "\t;|,"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_FLAG = "separator= (--separator)"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)")

ROW_NAMES = Topic(
    "row_names",
    "Each row has one field more than the header: its name, read as 'column_1'.",
    blind=True,
)


def check_separator(separator: str) -> str:
    """Return a separator as one character, given as such or by a name such as "tab"."""
    character = _SEPARATOR_NAMES.get(str(separator).lower(), str(separator))
    if len(character) != 1 or not character.isascii() or re.match(r'[\w"\r\n\0.+-]', character):
        raise DataError(
            f"{_FLAG} must be one character such as ',' or ';', or 'tab', not {separator!r}."
        )
    return character


def read_delimited(
    text: str, separator: str | None, header_row: int | None, layouts: list[AgencyLayout]
) -> tuple[Draft, AgencyLayout | None]:
    """Return the cells of a text table, and which of `layouts` it has."""
    if text.startswith("```"):
        # A table pasted from Markdown. The opening fence is passed over like any title.
        text = text.rstrip().removesuffix("```")
    text = csv_rows.from_json(text)
    text += "" if text.endswith(("\n", "\r")) else "\n"
    skipped = (header_row or 1) - 1
    titles = _first_lines(text)[:skipped]
    text = _skip_lines(text, skipped)
    lines = _first_lines(text)
    separator = separator or _find_separator(lines, layouts)
    rows, ends = csv_rows.sample(lines, separator)
    if header_row and not (rows and any(rows[0])):
        raise DataError(f"Line {header_row} holds no column names. Check {HEADER_FLAG}.")
    layout = agencies.recognise(layouts, rows, _try_sample(titles, separator))
    header = agencies.locate_header(layout, rows, at_top=bool(header_row))
    end = ends[header.last]
    if _has_row_names(header.names, rows[header.last + 1 :], lines[end:], separator):
        header = replace(header, names=["", *header.names])
        announce(ROW_NAMES.note())
    names, body = header.names, _skip_lines(text, end)
    limits.check_shape(max(body.count("\n"), body.count("\r")), len(names))
    cells = _split_fast(body, separator, len(names))
    notes: TextRows = ()
    if cells is None:
        cells, notes = _split_carefully(body, separator, names, skipped + end, rows[header.first])
    names = formulas.restore(pa.array(names, pa.string())).to_pylist()
    stored = np.zeros(len(cells[0]), bool)
    columns = [
        Column(name, formulas.restore(trim(column)), stored)
        for name, column in zip(names, cells, strict=False)
    ]
    return Draft(columns, header, separator, notes), layout


def _first_lines(text: str) -> list[str]:
    return [line[0] for line in islice(_LINE.finditer(text), SAMPLE_ROWS)]


def _skip_lines(text: str, count: int) -> str:
    end = 0
    for line in islice(_LINE.finditer(text), min(count, len(text))):
        end = line.end()
    return text[end:]


def _try_sample(lines: list[str], separator: str) -> list[list[str]]:
    """Return the filled rows of some lines, or none if the separator cannot be theirs."""
    try:
        return [row for row in csv_rows.sample(lines, separator)[0] if any(row)]
    except DataError:
        return []


def _find_separator(lines: list[str], layouts: list[AgencyLayout]) -> str:
    samples = {separator: _try_sample(lines, separator) for separator in _SEPARATORS}
    for layout in layouts:
        rows = samples.get(layout.separator or "")
        if layout.separator and rows and len(rows[0]) > 1 and layout.shows(rows):
            return layout.separator
    merits = {separator: _merit(rows) for separator, rows in samples.items()}
    best = max(merits, key=merits.__getitem__)
    splits_header = samples[best] and len(samples[best][0]) > 1
    if not splits_header and _is_spaced(lines):
        return " "
    return best if merits[best][2] else ","


def _merit(rows: TextRows) -> tuple[bool, int, int]:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    count = max(widths.values(), default=0)
    numbers = [count_numbers(row) for row in rows if len(row) > 1]
    if count < 2 and len(rows) > 2:
        return False, 0, 0
    # The right separator also splits the header, and leaves the most numbers whole.
    return 0 in numbers and 2 * len(numbers) > len(rows), sum(numbers), count


def _is_spaced(lines: list[str]) -> bool:
    """Tell whether spaces split the lines into an even table with numbers, as R writes one."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    rows = _try_sample(lines, " ")
    if len(rows) < 2 or count_numbers(rows[0]):
        return False
    names, widths = extent(rows[0]), {extent(row) for row in rows[1:]}
    # Two bare words may be the name of a single column.
    is_wide = names > 2 or (names == 2 and lines[0].startswith('"'))
    return is_wide and widths in ({names}, {names + 1}) and any(map(count_numbers, rows[1:]))


def _has_row_names(names: Sequence[str], rows: TextRows, lines: list[str], separator: str) -> bool:
    """Tell whether every row starts with a name that the header lacks, as R writes them."""
    rows = [row for row in rows if any(row)]
    if not rows or not all(names) or max(map(extent, rows)) != len(names) + 1:
        return False
    firsts = {row[0] for row in rows if len(row) > len(names)} - {""}
    quoted = all(line.startswith('"') for line in lines if line.strip())
    numbered = all(first.isdecimal() for first in firsts)
    # Otherwise the field too many may be half of a name, or of a number with a decimal comma.
    is_evident = (quoted and numbered) if separator == "," else (quoted or numbered)
    return len(firsts) == len(rows) and (is_evident or separator == "\t")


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


def _split_carefully(
    body: str, separator: str, names: Sequence[str], above: int, heading: Sequence[str]
) -> tuple[list[pa.Array], TextRows]:
    """Return the columns and the closing notes, naming any other line that does not fit."""
    rows, starts = csv_rows.parse(body, separator, above)
    end = len(rows) - count_notes(reversed(rows), rows[:20])
    rows, notes = rows[:end], rows[end:]
    named = extent(names)
    lengths = Counter(len(row) for row in rows if len(row) >= named)
    # Every row may end with a spare separator. If only some do, their cells have shifted.
    width = lengths.most_common(1)[0][0] if lengths else named
    kept = min(width, len(names))
    for i, row in enumerate(rows):
        if len(row) == width <= len(names):
            continue
        if not "".join(row).strip():
            rows[i] = ("",) * kept
        elif "".join(row[len(names) :]).strip() or (len(row) != width and separator != " "):
            raise _misfit(rows, starts, i, separator, len(names), heading)
        elif len(row) < kept:
            if len(row) < named:
                raise _misfit(rows, starts, i, separator, len(names), heading)
            rows[i] = row + ("",) * (kept - len(row))
    return [pa.array([row[j] for row in rows], pa.string()) for j in range(kept)], notes


def _misfit(
    rows: TextRows, starts: list[int], i: int, separator: str, width: int, heading: Sequence[str]
) -> DataError:
    for k in range(i, len(rows)):
        if [cell.strip() for cell in rows[k]] == list(heading):
            return DataError(f"Line {starts[k]:,} repeats the header. {SEVERAL_TABLES}")
    line = repr(separator.join(rows[i])[:60])
    return quoting(
        f"Line {starts[i]:,} ({line}) has {len(rows[i])} field(s) where "
        f"the header has {width}. Complete or delete the line, and quote any text that contains "
        f"{separator!r}; or set {_FLAG} or {HEADER_FLAG}.",
        line,
    )
