"""Reading a table from a file as people really save it."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from eub_pm.data.columns import name_key
from eub_pm.errors import DataError, check_count
from eub_pm.files import layout
from eub_pm.files.decoding import decode
from eub_pm.files.delimited import check_separator, read_delimited
from eub_pm.files.numbers import Marks, to_table
from eub_pm.files.source import Source, describe, file_format, read_bytes
from eub_pm.files.typed import read_typed
from eub_pm.files.workbook import read_workbook


def read_table(
    source: Source,
    *,
    text: str | Iterable[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, Parquet or Stata file.

    The format, encoding, separator, number style and header row are found from the content.
    The options settle what the file leaves open.

    Parameters
    ----------
    source : str, path or binary file object
        The file, or "-" for standard input. Web addresses are not opened.
    text : str or iterable of str, optional
        Columns to keep as spelt, such as area ids. Case is ignored, and so is a name that the
        file lacks. A column with leading zeros stays text in any case.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    separator : str, optional
        The character between fields, or "tab".
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'", ""}, optional
        The mark between thousands; "" if there is none.
    sheet : str or int, optional
        A sheet's name, or its number from 1. By default, the first visible sheet with a table.
    header_row : int, optional
        The line or row, counted from 1, that holds the column names.

    Returns
    -------
    pandas.DataFrame
        The rows in file order. A number column with stray text such as "<5" stays text, with
        its numbers respelt in plain form ("1.234,5" becomes "1234.5").

    Raises
    ------
    DataError
        If the file is missing, empty, damaged, ragged, too large or ambiguous.

    Warns
    -----
    EubWarning
        If the reading rests on a guess, or a row of units or closing notes is left out.
    """
    names = {name_key(name) for name in ([text] if isinstance(text, str) else text)}
    marks = Marks.from_options(decimal, thousands)
    if separator is not None:
        separator = check_separator(separator)
    if header_row is not None:
        header_row = check_count("header_row= (--header-row)", header_row, 1)
    try:
        data = read_bytes(source)
        kind = file_format(data)
        if kind == "workbook":
            columns, separator = read_workbook(data, sheet, header_row), None
        elif sheet is not None:
            raise DataError("It is not a workbook, so leave out sheet= (--sheet).")
        elif kind == "text":
            columns, separator = read_delimited(decode(data, encoding), separator, header_row)
        else:
            return read_typed(data, kind, names)
        return to_table(layout.tidy(columns), names, marks, separator)
    except DataError as error:
        raise DataError(f"Cannot read {describe(source)}. {error}") from error.__cause__
