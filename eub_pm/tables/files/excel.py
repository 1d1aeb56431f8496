"""Writing tables as the sheets of an Excel workbook."""

from __future__ import annotations

import io
import math
import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.files.cells import spell

MAX_ROWS, MAX_COLUMNS, MAX_CELL_LENGTH = 1_048_576, 16_384, 32_767
_REMEDY = "Write .csv or .parquet instead."


class _Exact(float):
    """A float that keeps its 17th digit, which XlsxWriter's own formatting would round away."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).upper()


def write_workbook(
    sheets: Sequence[tuple[str, pd.DataFrame]],
    stream: io.BytesIO,
    finish: Callable[[Any], None] | None = None,
) -> None:
    """Write each table's columns to a sheet of the given name, then hand the book to `finish`."""
    from xlsxwriter import Workbook

    _check(sheets)
    # In memory, since the temporary folder may be full or read-only.
    book = Workbook(stream, {"in_memory": True, "use_zip64": True})
    bold = book.add_format({"bold": True, "bottom": 1})
    for name, table in sheets:
        _fill(book.add_worksheet(name), table, bold)
    if finish is not None:
        finish(book)
    book.close()


def _check(sheets: Sequence[tuple[str, pd.DataFrame]]) -> None:
    seen = set()
    for name, table in sheets:
        if not re.fullmatch(r"(?!')[^\[\]:*?/\\]{1,31}(?<!')", name) or name.lower() in seen:
            raise DataError(
                f"Excel cannot name a sheet {name!r}. Use a name of its own, of 1 to 31 "
                "characters, without [ ] : * ? / or \\."
            )
        seen.add(name.lower())
        if len(table) >= MAX_ROWS or table.shape[1] > MAX_COLUMNS:
            raise DataError(
                f"Sheet {name!r} has {len(table):,} rows and {table.shape[1]:,} columns, but "
                f"Excel holds {MAX_ROWS - 1:,} and {MAX_COLUMNS:,}. {_REMEDY}"
            )


def _fill(sheet: Any, table: pd.DataFrame, bold: Any) -> None:
    sheet.freeze_panes(1, 1)
    for j, (name, column) in enumerate(table.items()):
        # Excel shows a number in at most 11 characters.
        longest = 11 if column.dtype.kind == "f" else max(map(len, map(str, column)), default=0)
        sheet.set_column(j, j, min(max(longest, len(str(name))) + 2, 100))
        write_text(sheet, 0, j, str(name), bold)
    missing = table.isna().to_numpy()
    for i, row in enumerate(table.itertuples(index=False, name=None)):
        for j, value in enumerate(row):
            if missing[i, j]:
                continue
            if isinstance(value, float | np.floating) and math.isfinite(value):
                sheet.write_number(i + 1, j, _Exact(value))
            elif isinstance(value, bool | np.bool_):
                sheet.write_boolean(i + 1, j, bool(value))
            elif isinstance(value, numbers.Integral) and abs(int(value)) < 10**15:
                sheet.write_number(i + 1, j, int(value))
            else:  # Text, infinities, and whole numbers with more digits than Excel keeps.
                write_text(sheet, i + 1, j, spell(value))


def write_text(sheet: Any, i: int, j: int, text: str, *style: Any) -> None:
    """Write text to a cell as text, whatever it looks like."""
    if len(text) > MAX_CELL_LENGTH:
        raise DataError(
            f"The text {text[:30]!r}... in row {i + 1:,} has {len(text):,} characters, but an "
            f"Excel cell holds {MAX_CELL_LENGTH:,}. {_REMEDY}"
        )
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and copy it unescaped.
        sheet.write_rich_string(i, j, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(i, j, text, *style)
