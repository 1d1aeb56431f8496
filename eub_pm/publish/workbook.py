"""The sheet that a workbook opens on: rounded, named and fit to publish."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from eub_pm.publish.publication import PublishedColumn
from eub_pm.tables.files.excel import write_text

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

SHEET = "Publication"
# Widths are in characters, and heights in points.
_FIGURE_WIDTH = 12
_HEADING_WIDTH = 18
_WIDEST = 60
_PADDING = 4
_HEADING_HEIGHT = 32
_NOTE_LINE_HEIGHT = 13
_NOTE_LETTERS_A_COLUMN = 17


def add_publication(book: Workbook, columns: list[PublishedColumn], notes: list[str]) -> None:
    """Add the sheet for people after those for programs, and make it the active one."""
    sheet = book.add_worksheet(SHEET)
    styles = []
    for j, column in enumerate(columns):
        side = {"align": "left" if column.decimals is None else "right", "indent": 1}
        styles.append(book.add_format(side | {"num_format": _number_format(column.decimals)}))
        sheet.set_column(j, j, _width(column))
        heading = side | {"bold": True, "bottom": 1, "text_wrap": True, "bg_color": "#F2F5F8"}
        _write(sheet, 0, j, column.heading, book.add_format(heading))
    sheet.set_row(0, _HEADING_HEIGHT)
    for i, row in enumerate(zip(*(column.cells for column in columns), strict=True), start=1):
        for j, value in enumerate(row):
            _write(sheet, i, j, value, styles[j])
    wrapped = book.add_format({"text_wrap": True, "valign": "top", "font_size": 9})
    for i, note in enumerate(notes, start=len(columns[0].cells) + 2):
        lines = math.ceil(len(note) / (_NOTE_LETTERS_A_COLUMN * len(columns)))
        sheet.set_row(i, _NOTE_LINE_HEIGHT * lines + 2)
        sheet.merge_range(i, 0, i, len(columns) - 1, "", wrapped)
        write_text(sheet, i, 0, note, wrapped)
    sheet.freeze_panes(1, 0)
    sheet.hide_gridlines(2)
    sheet.repeat_rows(0)
    sheet.fit_to_pages(1, 0)
    sheet.activate()


def _number_format(decimals: int | None) -> str:
    if decimals is None:
        return "@"
    return "#,##0." + "0" * decimals if decimals else "#,##0"


def _width(column: PublishedColumn) -> int:
    longest = _FIGURE_WIDTH
    if column.decimals is None:
        longest = max(map(len, map(str, column.cells)), default=0)
    return min(max(longest, min(len(column.heading), _HEADING_WIDTH)) + _PADDING, _WIDEST)


def _write(sheet: Worksheet, i: int, j: int, value: str | float, style: Format) -> None:
    if isinstance(value, str):
        if value:
            write_text(sheet, i, j, value, style)
    elif math.isfinite(value):
        sheet.write_number(i, j, value, style)
    elif math.isinf(value):
        write_text(sheet, i, j, str(value), style)
