"""The sheet that a workbook opens on: rounded, named and fit to publish."""

from __future__ import annotations

import math
import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.posterior.display import Naming, Units, written
from eub_pm.posterior.reliability import CAUTION, SUPPRESS
from eub_pm.publish.formats import decimals_of
from eub_pm.publish.glossary import COLUMNS, explain
from eub_pm.tables.files.cells import spell
from eub_pm.tables.files.destination import PathLike, atomic_path
from eub_pm.tables.files.workbook import MAIN_SHEET
from eub_pm.tables.files.write import write_table

SHEET = "Publication"
_FIGURES = ("estimate", "lower", "upper")
_WITHHELD = "x"
_GRADES = {CAUTION: "Use with caution", SUPPRESS: "Too unreliable to publish"}
_SELECTED = b' tabSelected="1"'


class _Column(NamedTuple):
    heading: str
    cells: list[Any]
    decimals: int | None = None


def write_workbook(table: pd.DataFrame, sheets: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write the table and `sheets` for programs, and after them the active sheet, for people."""
    with atomic_path(path) as target, tempfile.TemporaryDirectory() as folder:
        plain, styled = Path(folder, "plain.xlsx"), Path(folder, "styled.xlsx")
        write_table(table, plain, sheets=sheets)
        _write_styled(table, [MAIN_SHEET, *sheets], styled)
        _join(plain, styled, target)


def _join(plain: Path, styled: Path, target: Path) -> None:
    """Put the sheets of `plain` in place of the empty ones of `styled`. Each holds its own text."""
    with (
        zipfile.ZipFile(plain) as first,
        zipfile.ZipFile(styled) as second,
        zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as joined,
    ):
        taken = {name for name in first.namelist() if name.startswith("xl/worksheets/")}
        for name in second.namelist():
            source = first if name in taken else second
            large = source.getinfo(name).file_size > zipfile.ZIP64_LIMIT // 2
            with source.open(name) as part, joined.open(name, "w", force_zip64=large) as copy:
                if name in taken:
                    # With two sheets selected, whatever is typed would go into both.
                    head, rows, rest = part.read(2**12).partition(b"<sheetData")
                    copy.write(head.replace(_SELECTED, b"") + rows + rest)
                shutil.copyfileobj(part, copy)


def _write_styled(table: pd.DataFrame, before: list[str], path: Path) -> None:
    from xlsxwriter import Workbook

    options = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
    with Workbook(path, options) as book:
        # The first format to be used is the one that the plain sheets' headings refer to.
        bold = book.add_format({"bold": True, "bottom": 1})
        for name in before:
            book.add_worksheet(name).write_blank(0, 0, None, bold)
            book.worksheets()[-1].write_blank(1, 0, None, bold)
        sheet = book.add_worksheet(SHEET)
        _fill(book, sheet, _columns(table), _notes(table))
        sheet.activate()


def _columns(table: pd.DataFrame) -> list[_Column]:
    naming, units, decimals = Naming.of(table), Units.of(table.attrs), decimals_of(table)
    columns = [_Column(str(naming.ids.name or "Area"), list(map(written, naming.ids)))]
    if naming.labels is not None:
        columns.append(_Column("Name", naming.areas().tolist()))
    if naming.times is not None:
        columns.append(_Column(str(naming.times.name or "Time"), list(map(written, naming.times))))
    grade = np.broadcast_to(np.asarray(table.get("reliability", ""), object), len(table))
    level = table.attrs.get("level")
    for name in (each for each in _FIGURES if each in table.columns):
        heading = COLUMNS[name].label
        if name == "estimate":
            heading = units.heading(heading)
        elif level:
            heading = heading.replace(" ", f" {100 * level:g}% ")
        cells = table[name].to_numpy(float).round(decimals).astype(object)
        cells[grade == SUPPRESS] = _WITHHELD
        columns.append(_Column(heading, cells.tolist(), decimals))
    if "direction" in table.columns:
        columns.append(_Column(COLUMNS["direction"].label, table["direction"].tolist()))
    own = np.where(np.asarray(table.get("sampled", True), bool), "", "No sample: model only")
    remarks = zip(grade, np.broadcast_to(own, len(table)).tolist(), strict=True)
    notes = [". ".join(filter(None, (_GRADES.get(graded), more))) for graded, more in remarks]
    return [*columns, _Column("Note", notes)]


def _notes(table: pd.DataFrame) -> list[str]:
    notes = [
        "Model-based estimates: each blends the area's own data with the pattern across areas."
    ]
    if table.attrs.get("benchmark"):
        notes.append("They are adjusted to agree with a known total.")
    if "direction" in table.columns:
        notes.append(f"Higher or lower: {explain('direction', table.attrs).meaning}")
    if "reliability" in table.columns:
        notes.append(f"{_WITHHELD}: withheld. {explain('reliability', table.attrs).meaning}")
    if table.attrs.get("warnings"):
        notes.append("The analysis raised warnings. Read them on the sheet Parameters.")
    return [*notes, f"Figures are rounded. The sheet {MAIN_SHEET} has every digit of every area."]


def _fill(book: Any, sheet: Any, columns: list[_Column], notes: list[str]) -> None:
    styles = []
    for j, column in enumerate(columns):
        side = {"align": "left" if column.decimals is None else "right", "indent": 1}
        digits = "#,##0" + ("." + "0" * column.decimals if column.decimals else "")
        styles.append(
            book.add_format(side | {"num_format": "@" if column.decimals is None else digits})
        )
        longest = (
            12 if column.decimals is not None else max(map(len, map(str, column.cells)), default=0)
        )
        sheet.set_column(j, j, min(max(longest, min(len(column.heading), 18)) + 4, 60))
        heading = side | {"bold": True, "bottom": 1, "text_wrap": True, "bg_color": "#F2F5F8"}
        _write(sheet, 0, j, column.heading, book.add_format(heading))
    sheet.set_row(0, 32)
    for i, row in enumerate(zip(*(column.cells for column in columns), strict=True), start=1):
        for j, value in enumerate(row):
            _write(sheet, i, j, value, styles[j])
    wrapped = book.add_format({"text_wrap": True, "valign": "top", "font_size": 9})
    for i, note in enumerate(notes, start=len(columns[0].cells) + 2):
        sheet.set_row(i, 13 * math.ceil(len(note) / (17 * len(columns))) + 2)
        sheet.merge_range(i, 0, i, len(columns) - 1, "", wrapped)
        sheet.write_string(i, 0, note, wrapped)
    sheet.freeze_panes(1, 0)
    sheet.hide_gridlines(2)
    sheet.repeat_rows(0)
    sheet.fit_to_pages(1, 0)


def _write(sheet: Any, i: int, j: int, value: Any, style: Any) -> None:
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(i, j, value, style)
    elif not pd.isna(value) and (text := spell(value)):
        # XlsxWriter would take text between <r> and </r> for its own markup.
        sheet.write_string(i, j, text + " " * text.endswith("</r>"), style)
