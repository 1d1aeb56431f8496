"""Writing a table of results as CSV, TSV, Excel or Parquet."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eub_pm._util.errors import DataError
from eub_pm.tables.cells.columns import to_frame
from eub_pm.tables.files import formulas
from eub_pm.tables.files.cells import spell
from eub_pm.tables.files.delimited import check_separator
from eub_pm.tables.files.destination import PathLike, check_output, whole_file
from eub_pm.tables.files.excel import write_workbook
from eub_pm.tables.files.workbook import MAIN_SHEET

if TYPE_CHECKING:
    from xlsxwriter import Workbook

__all__ = [
    "TABLE_SUFFIXES",
    "check_output",
    "csv_text",
    "write_sheets",
    "write_table",
]

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")


def write_table(
    table: pd.DataFrame,
    path: PathLike,
    *,
    sheets: Mapping[str, pd.DataFrame] | None = None,
    index: bool = True,
) -> None:
    """Write a table to a file, whole or not at all.

    Parameters
    ----------
    table : pandas.DataFrame
        The table. Its index holds the area ids and becomes the first column, which is called
        "area" if the index has no name. A MultiIndex gives a column for each level.
    path : str or path
        A name ending in .csv, .tsv, .xlsx or .parquet. An existing file is replaced.
    sheets : mapping of str to pandas.DataFrame, optional
        Further sheets to follow "Estimates" in a workbook, each with its index unless that only
        counts rows. The other formats hold `table` alone.
    index : bool, default True
        False leaves out the index, for a table whose ids are already a column.

    Raises
    ------
    DataError
        If the path cannot be written, or the table does not fit the format.
    """
    check_output(path, suffixes=TABLE_SUFFIXES)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_sheets(table, path, sheets or {}, index=index)
        return
    flat = _flatten(table, index)
    with whole_file(path) as stream:
        if suffix == ".parquet":
            _write_parquet(flat, stream)
        else:
            text = csv_text(flat, "\t" if suffix == ".tsv" else ",", index=False)
            # Excel garbles accents in UTF-8 that has no byte-order mark.
            stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_sheets(
    table: pd.DataFrame,
    path: PathLike,
    sheets: Mapping[str, pd.DataFrame],
    finish: Callable[[Workbook], None] | None = None,
    *,
    index: bool = True,
) -> None:
    """Write a workbook as `write_table` does. `finish` may add to it just before it is closed."""
    further = [(str(name), _flatten_sheet(sheet)) for name, sheet in sheets.items()]
    with whole_file(path) as stream:
        write_workbook([(MAIN_SHEET, _flatten(table, index)), *further], stream, finish)


def csv_text(table: pd.DataFrame, separator: str = ",", *, index: bool = True) -> str:
    """Return a table as CSV, with every digit of its numbers.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table`
    removes again.

    Parameters
    ----------
    table : pandas.DataFrame
        The table. Its index becomes the first column, called "area" if it has no name.
    separator : str, default ","
        The character between fields.
    index : bool, default True
        False leaves out the index.

    Returns
    -------
    str
        A header line and one line for each row.
    """
    separator = check_separator(separator)
    flat = _flatten(table, index)
    header = _text_fields(pd.Series(flat.columns), separator).to_pylist()
    fields = [_fields(column, separator) for _, column in flat.items()]
    lines = pc.binary_join_element_wise(*fields, separator, null_handling="replace")
    return "\n".join([separator.join(header), *lines.to_pylist(), ""])


def _flatten(table: pd.DataFrame, index: bool, unnamed: str = "area") -> pd.DataFrame:
    flat = to_frame(table)
    if index:
        names = [
            name if name is not None else f"level_{k}" if k else unnamed
            for k, name in enumerate(flat.index.names)
        ]
        if taken := [name for name in names if name in flat.columns]:
            raise DataError(
                f"The index and a column would both be called {taken[0]!r}. Pass index=False "
                "if the ids are already a column, or rename one."
            )
        flat = flat.reset_index(names=names, allow_duplicates=True)
    if not flat.shape[1]:
        raise DataError("The table has no columns, so there is nothing to write.")
    return flat.set_axis([str(name) for name in flat.columns], axis=1)


def _flatten_sheet(table: pd.DataFrame) -> pd.DataFrame:
    table = to_frame(table)
    return _flatten(table, any(table.index.names) or table.index.dtype.kind not in "iu", "")


def _spelt(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        # Beside a missing value, pandas would respell the band (0, 5] as (0.0, 5.0].
        codes = column.cat.codes.to_numpy()
        return _spelt(column.cat.categories.to_series()).take(pa.array(codes, mask=codes < 0))
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pa.array([None if absent else spell(value) for value, absent in pairs], pa.string())


def _fields(column: pd.Series, separator: str) -> pa.Array:
    if column.dtype.kind not in "iuf":
        return _text_fields(column, separator)
    values = column.astype("float64") if column.dtype.kind == "f" else column
    fields = pc.cast(pa.array(values, from_pandas=True), pa.string())
    if separator == ",":
        return fields
    # Away from commas, 1.234 could be taken for a thousand and more; 1.2340 cannot.
    return pc.replace_substring_regex(fields, r"^-?[1-9]\d{0,2}\.\d{3}$", r"\00")


def _text_fields(column: pd.Series, separator: str) -> pa.Array:
    fields = formulas.neutralise(_spelt(column))
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(fields, '"', '""'), '"', "")
    special = rf'["\r\n\t,;|\x{ord(separator):02x}]'
    return pc.if_else(pc.match_substring_regex(fields, special), quoted, fields)


def _fits_parquet(kind: pa.DataType) -> bool:
    """Tell whether Parquet can hold a type. It cannot hold categories of intervals or periods."""
    values = kind.value_type if pa.types.is_dictionary(kind) else pa.string()
    return not (isinstance(values, pa.BaseExtensionType) or pa.types.is_nested(values))


def _write_parquet(flat: pd.DataFrame, stream: io.BytesIO) -> None:
    from pyarrow import parquet

    if flat.columns.has_duplicates:
        name = flat.columns[flat.columns.duplicated()][0]
        raise DataError(f"Parquet cannot hold two columns called {name!r}. Rename one.")
    columns = {}
    for name, column in flat.items():
        try:
            columns[name] = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # Mixed ids, such as 7 and "7b".
            columns[name] = _spelt(column)
        if not _fits_parquet(columns[name].type):
            columns[name] = _spelt(column)
    parquet.write_table(pa.table(columns), stream)
