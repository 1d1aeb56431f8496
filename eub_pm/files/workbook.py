"""Reading one sheet of a workbook into columns of cells."""

from __future__ import annotations

import io
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa

from eub_pm.errors import DataError, first_few, suggest, warn
from eub_pm.files import archive, layout, limits
from eub_pm.files.cells import Column, spell, trim

MAIN_SHEET = "Estimates"
_FLAG = "sheet= (--sheet)"


def read_workbook(data: bytes, sheet: str | int | None, header_row: int | None) -> list[Column]:
    """Return the columns of the named sheet, or of the first that holds a table."""
    try:
        rows = _load_rows(data, sheet)
    except (DataError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise DataError(
            f"It is a damaged or password-protected workbook ({error}). Open it in a "
            "spreadsheet and save it again, without a password."
        ) from error
    if header_row is None:
        top = next((i for i, row in enumerate(rows) if any(cell != "" for cell in row)), 0)
        sample = rows[top : top + layout.SAMPLE_ROWS]
        header = top + layout.find_header([_names(row) for row in sample])
    else:
        header = header_row - 1
        if header >= len(rows) or not any(_names(rows[header])):
            raise DataError(f"Row {header_row} holds no column names. Check {layout.HEADER_FLAG}.")
    body = rows[header + 1 :]
    return [_column(name, [row[j] for row in body]) for j, name in enumerate(_names(rows[header]))]


def _names(row: list[Any]) -> list[str]:
    return [spell(cell).strip() for cell in row]


def _column(name: str, values: list[Any]) -> Column:
    stored = np.array([type(value) in (float, int) for value in values], bool)
    cells = pa.array([v if type(v) is str else spell(v) for v in values], pa.string())
    return Column(name, trim(cells), stored)


def _load_rows(data: bytes, sheet: str | int | None) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    zipped = archive.open_archive(data) if data.startswith(b"PK") else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None:
        return _sheet_rows(book, zipped, _find_sheet(book.sheet_names, sheet))
    names = [
        about.name
        for about in book.sheets_metadata
        if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
    ]
    fallback: list[list[Any]] = []
    for i, name in enumerate(names):
        rows = _sheet_rows(book, zipped, name)
        if _is_table(rows):
            # Our own workbooks always carry further tables, which nobody means to read.
            later = [] if name == MAIN_SHEET else names[i + 1 :]
            others = [other for other in later if _may_be_table(book, zipped, other)]
            if others:
                warn(f"Read sheet {name!r} and not {first_few(others)}. Choose with {_FLAG}.")
            return rows
        fallback = fallback or rows
    return fallback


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


def _sheet_rows(
    book: Any, zipped: zipfile.ZipFile | None, name: str, limit: int | None = None
) -> list[list[Any]]:
    xml = archive.sheet_xml(zipped, name)
    archive.check_extent(xml)
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return []
    limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1)
    rows = sheet.to_python(skip_empty_area=False, nrows=limit)
    for (i, j), shown in archive.lost_cells(xml).items():
        if 0 <= i < len(rows) and j < len(rows[i]):
            rows[i][j] = shown
    return rows


def _is_table(rows: list[list[Any]]) -> bool:
    """Tell data from a cover sheet: it has a few rows of several cells, one with a number."""
    wide = [row for row in map(_names, rows[: layout.SAMPLE_ROWS]) if sum(map(bool, row)) > 1]
    return len(wide) > 1 and any(map(layout.count_numbers, wide))


def _may_be_table(book: Any, zipped: zipfile.ZipFile | None, name: str) -> bool:
    try:
        return _is_table(_sheet_rows(book, zipped, name, layout.SAMPLE_ROWS))
    except DataError:  # Too large to look at, which is no fault in the sheet that is wanted.
        return True
