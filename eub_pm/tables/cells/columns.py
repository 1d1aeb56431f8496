"""Finding columns in any kind of data frame and reading them as numbers."""

from __future__ import annotations

import functools
import re
import threading
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggest

MISSING_WORDS = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "."})

P = ParamSpec("P")
T = TypeVar("T")

_PANDAS = threading.RLock()


def one_at_a_time(function: Callable[P, T]) -> Callable[P, T]:
    """Keep threads from overlapping in `function`.

    pandas swaps the process's warning filters as it looks up a dtype, and two threads that do so
    at once leave them changed.
    """

    @functools.wraps(function)
    def locked(*args: P.args, **options: P.kwargs) -> T:
        with _PANDAS:
            return function(*args, **options)

    return locked


@one_at_a_time
def to_frame(data: Any) -> pd.DataFrame:
    """View a pandas, polars or Arrow table, or a mapping of arrays, as a pandas frame.

    The result may share memory with `data`, so callers never write to it.
    """
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(data)
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    if hasattr(data, "to_pandas") and hasattr(data, "columns"):
        frame = pd.DataFrame(data.to_pandas())
        if hasattr(data, "collect_schema"):
            # Unlike an Enum, a polars Categorical lists its levels as it met them, which would
            # let the order of the rows choose the baseline.
            loose = [name for name, kind in data.schema.items() if str(kind).startswith("Categ")]
            frame = frame.astype(dict.fromkeys(loose, object))
        return frame
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise DataError(f"The columns do not form a table: {error}.") from error
    raise DataError(
        f"The data must be a data frame or a dict of columns, not {type(data).__name__}. "
        "To load a file, use eub_pm.read_table."
    )


def name_key(name: object) -> str:
    """Return a column's name without what varies in typing it: case, spaces and underscores."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(name)).strip().casefold())


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    """Tell whether some column answers to `name`."""
    return name_key(name) in map(name_key, frame.columns)


def find_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return the column called `name`, or failing that the one with the same `name_key`."""
    matches = [i for i, column in enumerate(frame.columns.tolist()) if column == name]
    if len(matches) == 1 and isinstance(name, str):
        return frame[name]
    if not matches:
        matches = [i for i, c in enumerate(frame.columns) if name_key(c) == name_key(name)]
    if len(matches) > 1:
        raise DataError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    if matches:
        return frame.iloc[:, matches[0]].rename(name)
    if name is not None and name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), frame.index, name=name)
    raise DataError(f"The data have no column {name!r}. {suggest(name, frame.columns)}")


def aligned(given: Any, index: pd.Index, role: str) -> Any:
    """Return a Series or a frame in the order of `index`, refusing one that lacks a row."""
    if given.index.equals(index):
        return given
    if given.index.is_unique and index.isin(given.index).all():
        return given.reindex(index)
    raise DataError(
        f"The index of {role} does not match the rows of the data. Give it the same index, "
        "or pass a plain array in row order."
    )


def column_or_values(frame: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """Return the column that `given` names, or `given` itself as one value per row."""
    if isinstance(given, str):
        return find_column(frame, given)
    if isinstance(given, pd.Series):
        return aligned(given, frame.index, role).rename(role)
    if np.ndim(given) > 1 or (np.ndim(given) == 1 and len(given) != len(frame)):
        raise DataError(
            f"{role} must be a column name or one value for each of the {len(frame):,} rows, "
            f"but has shape {np.shape(given)}."
        )
    return pd.Series(given, index=frame.index, name=role)


def refuse(bad: np.ndarray, labels: pd.Index, problem: str, remedy: str) -> None:
    """Raise a `DataError` that names the rows where `bad` holds, if there are any."""
    if bad.any():
        noun = "row" if None in labels.names else " and ".join(map(str, labels.names))
        raise DataError(f"{problem} for {noun} {first_few(labels[bad])}. {remedy}")


def parse_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return a column as floats, and a mask of the cells that hold text instead.

    Missing cells and text cells both become NaN.
    """
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True), np.zeros(len(column), bool)
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        return _parse_cells(column.astype(object).to_numpy())
    values, is_text = _parse_cells(np.append(distinct.astype(object).to_numpy(), np.nan))
    return values[codes], is_text[codes]


def _parse_cells(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, is_text = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for i in np.flatnonzero(~pd.isna(cells)):
        cell = cells[i]
        if isinstance(cell, str) and cell.strip().casefold() in MISSING_WORDS:
            continue
        # float() would read the code "1_2" as twelve, and drop an imaginary part.
        is_text[i] = isinstance(cell, complex) or (isinstance(cell, str) and "_" in cell)
        try:
            values[i] = np.nan if is_text[i] else float(_with_plain_minus(cell))
        except (TypeError, ValueError, OverflowError):
            is_text[i] = True
    return values, is_text


def _with_plain_minus(cell: Any) -> Any:
    return cell.replace("−", "-") if isinstance(cell, str) else cell


def to_numbers(
    column: pd.Series, labels: pd.Index, text_remedy: str | None = "Correct those cells."
) -> np.ndarray:
    """Return a column as floats with NaN where missing, refusing infinities.

    Text is refused with `text_remedy` as the advice, or counts as missing if that is None.
    """
    values, is_text = parse_numbers(column)
    if text_remedy is not None and is_text.any():
        examples = first_few(column[is_text].astype(str).unique(), 3)
        problem = f"Column {column.name!r} should hold numbers but has text ({examples})"
        refuse(is_text, labels, problem, text_remedy)
    refuse(np.isinf(values), labels, f"Column {column.name!r} is infinite", "Correct those cells.")
    return values
