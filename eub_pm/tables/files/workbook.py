"""Reading one sheet of a workbook into columns of cells."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eub_pm._util.errors import DataError, first_few, suggest, warn
from eub_pm._util.notes import Topic
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.files import agencies, archive, limits
from eub_pm.tables.files.agencies import AgencyLayout
from eub_pm.tables.files.cells import Column, spell, trim
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import HEADER_FLAG, SAMPLE_ROWS, Header, count_numbers
from eub_pm.tables.files.sheet_xml import corrections

MAIN_SHEET = "Estimates"
_FLAG = "sheet= (--sheet)"

SHEET_CHOSEN = Topic(
    "sheet_chosen", f"Read sheet {{sheet!r}} and not {{others}}. Choose with {_FLAG}.", blind=True
)
MERGED_FIGURES = Topic(
    "merged_figures",
    "Column {columns} has numbers in merged cells. Each was read in its first row only, since it "
    "may be a total of the rows that it spans. If it holds for each, unmerge the cells and repeat "
    "it.",
)


class _Sheet(NamedTuple):
    rows: list[list[Any]]
    # The first and last cell of each merged range, by row and column from 0.
    merged: Collection[tuple[tuple[int, int], tuple[int, int]]] = ()


def read_workbook(
    data: bytes,
    sheet: str | int | None,
    header_row: int | None,
    layouts: list[AgencyLayout],
    text: Collection[str],
) -> tuple[Draft, AgencyLayout | None]:
    """Return the cells of the named sheet, or of the first with a table, and its layout."""
    try:
        rows, merged = _load(data, sheet)
    except (DataError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise DataError(
            f"It is a damaged or password-protected workbook ({error}). Open it in a "
            "spreadsheet and save it again, without a password."
        ) from error
    start = next((i for i, row in enumerate(rows) if any(cell != "" for cell in row)), 0)
    top = start if header_row is None else header_row - 1
    sample = [_names(row) for row in rows[top : top + SAMPLE_ROWS]]
    if header_row and not (sample and any(sample[0])):
        raise DataError(f"Row {header_row} holds no column names. Check {HEADER_FLAG}.")
    layout = agencies.recognise(layouts, sample, list(map(_names, rows[start:top][:SAMPLE_ROWS])))
    header = agencies.locate_header(layout, sample, at_top=bool(header_row))
    header = _unmerge(_Sheet(rows, merged), header, top + header.last, text)
    body = rows[top + header.last + 1 :]
    columns = [_column(name, [row[j] for row in body]) for j, name in enumerate(header.names)]
    return Draft(columns, header), layout


def _unmerge(sheet: _Sheet, header: Header, last: int, text: Collection[str]) -> Header:
    """Repeat each merged label down the rows that it spans. `last` is the header's last row."""
    rows, names, figures = sheet.rows, list(header.names), []
    first = next(j for j, name in enumerate(names) if name)
    reached: dict[int, int] = {}
    for (top, j), (bottom, _) in sorted(sheet.merged):
        if top >= min(bottom, len(rows)) or j >= len(names) or top < reached.get(j, 0):
            continue
        value, reached[j] = rows[top][j], bottom
        if top <= last:
            names[j] = names[j] or (spell(value).strip() if bottom >= last else "")
        elif type(value) in (int, float) and j > first and name_key(names[j]) not in text:
            figures.append(names[j])
        else:
            for row in rows[top + 1 : bottom + 1]:
                row[j] = value
    if figures:
        warn(MERGED_FIGURES.note(columns=first_few(dict.fromkeys(figures))))
    return replace(header, names=names)


def _names(row: list[Any]) -> list[str]:
    return [spell(cell).strip() for cell in row]


def _column(name: str, values: list[Any]) -> Column:
    stored = np.array([type(value) in (float, int) for value in values], bool)
    cells = pa.array([v if type(v) is str else spell(v) for v in values], pa.string())
    return Column(name, trim(cells), stored)


def _load(data: bytes, sheet: str | int | None) -> _Sheet:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    zipped = archive.open_archive(data) if data.startswith(b"PK") else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None:
        return _read_sheet(_open_sheet(book, zipped, _find_sheet(book.sheet_names, sheet)), zipped)
    names = [
        about.name
        for about in book.sheets_metadata
        if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
    ]
    for i, name in enumerate(names):
        opened = _open_sheet(book, zipped, name)
        if _holds_table(opened[0]):
            # Our own workbooks always carry further tables, which nobody means to read.
            later = [] if name == MAIN_SHEET else names[i + 1 :]
            others = [other for other in later if _may_be_table(book, zipped, other)]
            if others:
                warn(SHEET_CHOSEN.note(sheet=name, others=first_few(others)))
            return _read_sheet(opened, zipped)
    sheets = (_read_sheet(_open_sheet(book, zipped, name), zipped) for name in names)
    return next((each for each in sheets if each.rows), _Sheet([]))


def _find_sheet(names: list[str], sheet: str | int) -> str:
    for name in names:
        if isinstance(sheet, str) and name.strip().casefold() == sheet.strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise DataError(
        f"It has no sheet {sheet!r}; {_FLAG} takes a name, or a number from 1. "
        f"{suggest(sheet, names)}"
    )


def _open_sheet(book: Any, zipped: zipfile.ZipFile | None, name: str) -> tuple[Any, bytes]:
    xml = archive.sheet_xml(zipped, name)
    archive.check_extent(xml)
    sheet = book.get_sheet_by_name(name)
    if sheet.end is not None:
        limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1)
    return sheet, xml


def _read_sheet(opened: tuple[Any, bytes], zipped: zipfile.ZipFile | None) -> _Sheet:
    sheet, xml = opened
    if sheet.end is None:
        return _Sheet([])
    rows = sheet.to_python(skip_empty_area=False)
    for (i, j), shown in (corrections(zipped, xml) if zipped and xml else {}).items():
        if 0 <= i < len(rows) and j < len(rows[i]):
            rows[i][j] = shown
    return _Sheet(rows, sheet.merged_cell_ranges or ())


def _holds_table(sheet: Any) -> bool:
    """Tell data from a cover sheet: it has a few rows of several cells, one with a number."""
    rows = sheet.to_python(skip_empty_area=False, nrows=SAMPLE_ROWS) if sheet.end else []
    wide = [row for row in map(_names, rows) if sum(map(bool, row)) > 1]
    return len(wide) > 1 and any(map(count_numbers, wide))


def _may_be_table(book: Any, zipped: zipfile.ZipFile | None, name: str) -> bool:
    try:
        return _holds_table(_open_sheet(book, zipped, name)[0])
    except DataError:  # Too large to look at, which is no fault in the sheet that is wanted.
        return True
