"""Reading a table from a file as people really save it."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from eub_pm._util.errors import DataError, check_count, quoting, warn
from eub_pm._util.notes import Note, Topic, blind_only, worded
from eub_pm._util.progress import announce
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.files import agencies, figures, tidying
from eub_pm.tables.files.agencies import AgencyLayout
from eub_pm.tables.files.column_types import Marks, to_table
from eub_pm.tables.files.decoding import decode
from eub_pm.tables.files.delimited import check_separator, read_delimited
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.missing import CodeClearer
from eub_pm.tables.files.source import FileSource, describe, file_format, read_bytes
from eub_pm.tables.files.typed import read_typed
from eub_pm.tables.files.workbook import read_workbook

_LAYOUT_REMEDY = "To read it as any other file, set layout='none' (--layout none)."

LAYOUT_READ = Topic("layout_read", "Read {source} as a download from {agency}.", blind=True)
ROWS_AMENDED = Topic(
    "rows_amended", "Read {source} as a download from {agency}. {changes}", blind=True
)
CELLS_AMENDED = Topic("cells_amended", "In {source}, a download from {agency}: {changes}")


def read_table(
    source: FileSource,
    *,
    text: str | Iterable[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    layout: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, Parquet or Stata file.

    The format, encoding, separator, number style, header row and agency's layout are found from
    the content. The options settle what the file leaves open.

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
    layout : str, optional
        Whose download it is: "wonder", "acs", "eurostat", "nomis", "genesis", "tablebuilder",
        "estat" or "cancerprofiles". "none" applies no agency's rules.
    missing : str, number or iterable of them, optional
        Codes that mean a missing value, such as -999 or "-", in any column not named in `text`.
        They take precedence over what a layout says of them.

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
        If the reading rests on a guess, if labels, notes, totals or flags are left out, or if
        an agency's symbols are read as zero or as missing.
    """
    names = {name_key(name) for name in ([text] if isinstance(text, str) else text)}
    marks = Marks.from_options(decimal, thousands)
    if separator is not None:
        separator = check_separator(separator)
    if header_row is not None:
        header_row = check_count("header_row= (--header-row)", header_row, 1)
    layouts, codes = agencies.candidates(layout), CodeClearer(Codes.declared(missing))
    try:
        data = read_bytes(source)
        kind = file_format(data)
        if kind == "workbook":
            draft, found = read_workbook(data, sheet, header_row, layouts, names)
        elif sheet is not None:
            raise DataError("It is not a workbook, so leave out sheet= (--sheet).")
        elif kind == "text":
            content = decode(data, encoding, _code_page(data, layouts))
            draft, found = read_delimited(content, separator, header_row, layouts)
        elif layout is not None and layouts:
            raise DataError(
                "Layouts are of text files and workbooks. Leave out layout= (--layout)."
            )
        else:
            return codes.clear_values(read_typed(data, kind, names), names)
        draft.text = names
        _amend(draft, found, codes, marks)
        _report(draft.changes, found, describe(source), is_imposed=layout is not None)
        return codes.clear_values(to_table(draft, marks, found.decimal if found else None), names)
    except DataError as error:
        raise quoting(f"Cannot read {describe(source)}. {error}", error.quoted) from error.__cause__


def _code_page(data: bytes, layouts: list[AgencyLayout]) -> str | None:
    pages = (layout.code_page for layout in layouts if layout.code_page)
    return next((page for opening, page in pages if re.match(opening, data)), None)


def _amend(draft: Draft, layout: AgencyLayout | None, codes: CodeClearer, marks: Marks) -> None:
    """Apply the rules that hold for any file, and among them those of its layout."""
    tidying.trim_edges(draft)
    if layout:
        tidying.refuse_several_tables(draft)
        layout.amend(draft)
    tidying.drop_second_header(draft)
    tidying.drop_totals(draft, published=layout is not None)
    codes.clear_cells(draft)
    if layout:
        figures.read_symbols(draft, layout.symbols)
    figures.remove_flags_and_units(draft, layout.flag if layout else None, marks.decimal)


def _report(
    changes: list[Note], layout: AgencyLayout | None, source: str, is_imposed: bool
) -> None:
    if layout is None:
        for change in changes:
            warn(change)
        return
    # What depends on the cells is said apart, so that `protect` can withhold it and no more.
    of_rows = blind_only(changes)
    of_cells = [change for change in changes if change not in of_rows]
    facts = {"source": source, "agency": layout.agency}
    remedy = [] if is_imposed else [_LAYOUT_REMEDY]
    if of_rows:
        warn(ROWS_AMENDED.note(**facts, changes=" ".join([*worded(of_rows), *remedy])))
        remedy = []
    else:
        announce(LAYOUT_READ.note(**facts))
    if of_cells:
        warn(CELLS_AMENDED.note(**facts, changes=" ".join([*worded(of_cells), *remedy])))
