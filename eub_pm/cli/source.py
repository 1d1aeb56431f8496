"""A command's FILE, and the options for reading it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from eub_pm._util.errors import DataError
from eub_pm.cli.groups import given

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class InputFile:
    """FILE, and the arguments of `read_table` under their own names."""

    file: Annotated[
        str,
        Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet or Stata; - for standard input."),
    ]
    missing: Annotated[
        list[str] | None,
        Option(metavar="CODE", help="A code for a missing value, such as -999; repeat it."),
    ] = None
    layout: Annotated[
        str | None,
        Option(help="The agency's layout, such as wonder, or none; else it is recognised."),
    ] = None
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp1252.")] = None
    separator: Annotated[str | None, Option(help="The character between the columns.")] = None
    decimal: Annotated[str | None, Option(help="The file's decimal mark.")] = None
    thousands: Annotated[str | None, Option(help="The file's thousands separator.")] = None
    sheet: Annotated[str | None, Option(help="The workbook's sheet, by name or number.")] = None
    header_row: Annotated[int | None, Option(help="The row with the column names, from 1.")] = None

    @property
    def codes(self) -> dict[str, Any]:
        """The `missing` argument, if there is one, with numbers as numbers."""
        return {"missing": [number_or_text(code) for code in self.missing]} if self.missing else {}

    def read(self, text: Iterable[str | None]) -> pd.DataFrame:
        """Read the table, keeping the spelling of the columns in `text`. Rows count from 1."""
        from eub_pm import read_table

        options = given(self) | self.codes
        frame = read_table(options.pop("file"), text=list(filter(None, text)), **options)
        frame.index = range(1, len(frame) + 1)
        return frame


def number_or_text(word: str) -> float | str:
    """Return a word of the command line as a number, if it is a finite one."""
    try:
        number = float(word)
    except ValueError:
        return word
    if not math.isfinite(number):
        return word
    return int(number) if number.is_integer() else number


def count_range(option: str, text: str) -> tuple[int, int]:
    """Return the lowest and highest count of a flag's value, such as 1-9."""
    found = re.fullmatch(r"\s*(\d+)\s*(?:[-–,]\s*(\d+)\s*)?", text)
    if found is None or int(found[1]) > int(found[2] or found[1]):
        raise DataError(f"{option} must be a range of counts such as 1-9, not {text!r}.")
    return int(found[1]), int(found[2] or found[1])
