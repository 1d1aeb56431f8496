"""The kinds of ids, columns and tables, which come back with the types that they had."""

from __future__ import annotations

import datetime
import decimal
import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.publish.store.codec import Kind


class _Cells(NamedTuple):
    """Values that are no NumPy numbers, one by one. With no `type` they are plain objects."""

    values: tuple[Any, ...]
    shape: tuple[int, ...]
    type: str | None = None
    arrow: bool = False


class _Instants(NamedTuple):
    """Dates or durations, as counts of the unit in `type`; with a `zone`, since 1970 in UTC."""

    counts: np.ndarray
    type: str
    zone: str | None = None


def _cells(values: Any, shape: Any, type: str | None, arrow: bool) -> Any:
    cells = np.fromiter(values, object, len(values)).reshape(shape)
    # Before pandas 3, text was held as objects.
    if type is None or (type == "str" and pd.api.types.pandas_dtype(type).kind == "U"):
        return cells
    if arrow and type == "string[pyarrow]":
        import pyarrow

        return pd.array(cells, pd.ArrowDtype(pyarrow.string()))
    return pd.array(cells, type)


def _instants(counts: np.ndarray, type: str, zone: str | None) -> Any:
    if np.dtype(type).kind not in "mM":
        raise ValueError(type)
    values = counts.view(type)
    return values if zone is None else pd.array(values).tz_localize("UTC").tz_convert(zone)


def _zone(zone: Any) -> str | None:
    """Return the name of a time zone, or its offset if that never changes."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(
            f"The time zone {zone!r} has no name to be saved under. Convert the times, as with "
            ".dt.tz_convert('Europe/Madrid')."
        )
    return str(datetime.timezone(offset))


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone)


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _index(values: Any, name: Any) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


def _series(values: Any, index: pd.Index, name: Any) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)


def _table(columns: Any, names: pd.Index, index: pd.Index, attrs: dict[str, Any]) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    table = pd.DataFrame({k: _series(each, rows, None) for k, each in enumerate(columns)}, rows)
    table.index, table.columns, table.attrs = index, names, attrs
    return table


def _periods(ordinals: np.ndarray, frequency: str) -> Any:
    return pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency))


def _as_text(name: str, type_: type, write: Any, read: Any) -> Kind:
    return Kind(name, type_, "text", {"text": write}, lambda text: read(text))


TABLE_KINDS = (
    Kind("list", list, "items", {"items": tuple}, build=lambda items: list(items)),
    Kind(
        "mapping",
        dict,
        "keys values",
        {"keys": tuple, "values": lambda mapping: tuple(mapping.values())},
        lambda keys, values: dict(zip(keys, values, strict=True)),
    ),
    Kind(
        "table",
        pd.DataFrame,
        "columns names index attrs",
        {
            "columns": lambda table: tuple(_values(column) for _, column in table.items()),
            "names": lambda table: table.columns,
        },
        _table,
    ),
    Kind("series", pd.Series, "values index name", {"values": _values}, _series),
    Kind(
        "index",
        (
            *(pd.Index, pd.CategoricalIndex, pd.IntervalIndex),
            *(pd.DatetimeIndex, pd.TimedeltaIndex, pd.PeriodIndex),
        ),
        "values name",
        {"values": _values},
        _index,
    ),
    Kind("range", pd.RangeIndex, "start stop step name"),
    Kind(
        "multi_index",
        pd.MultiIndex,
        "levels codes names",
        {
            "levels": lambda index: tuple(index.levels),
            "codes": lambda index: tuple(map(np.asarray, index.codes)),
            "names": lambda index: tuple(index.names),
        },
    ),
    Kind("cells", _Cells, "values shape type arrow", build=_cells),
    Kind("instants", _Instants, "counts type zone", build=_instants),
    Kind("categories", pd.Categorical, "codes categories ordered", build=pd.Categorical.from_codes),
    Kind(
        "periods",
        pd.arrays.PeriodArray,
        "ordinals frequency",
        {"ordinals": lambda x: x.asi8, "frequency": lambda x: x.freqstr},
        _periods,
    ),
    Kind(
        "intervals",
        pd.arrays.IntervalArray,
        "left right closed",
        build=pd.arrays.IntervalArray.from_arrays,
    ),
    Kind("interval", pd.Interval, "left right closed"),
    Kind(
        "period",
        pd.Period,
        "ordinal frequency",
        {"frequency": lambda x: x.freqstr},
        lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    ),
    Kind(
        "timestamp",
        pd.Timestamp,
        "text zone",
        {"text": pd.Timestamp.isoformat, "zone": lambda x: _zone(x.tzinfo)},
        _timestamp,
    ),
    _as_text("duration", pd.Timedelta, pd.Timedelta.isoformat, pd.Timedelta),
    _as_text("date", datetime.date, str, datetime.date.fromisoformat),
    _as_text("date_time", datetime.datetime, str, datetime.datetime.fromisoformat),
    _as_text("time_of_day", datetime.time, str, datetime.time.fromisoformat),
    _as_text("decimal", decimal.Decimal, str, decimal.Decimal),
    _as_text("uuid", uuid.UUID, str, uuid.UUID),
    _as_text("bytes", bytes, bytes.hex, bytes.fromhex),
    Kind("missing", type(pd.NA), "", build=lambda: pd.NA),
    Kind("missing_time", type(pd.NaT), "", build=lambda: pd.NaT),
)


def _of_numpy(array: np.ndarray) -> Any:
    if array.dtype.kind in "mM":
        return _Instants(array.astype(np.int64), array.dtype.name)
    if array.dtype.kind == "f":
        return array.astype(float)
    return _Cells(tuple(array.ravel().tolist()), array.shape)


def _of_pandas(array: Any) -> Any:
    if isinstance(array.dtype, pd.DatetimeTZDtype):
        return _Instants(array.asi8, f"datetime64[{array.unit}]", _zone(array.tz))
    arrow = isinstance(array.dtype, pd.ArrowDtype)
    if arrow and "decimal" in str(array.dtype):  # pandas cannot read that type's name back
        return _Cells(tuple(array), array.shape)
    return _Cells(tuple(array.tolist()), array.shape, str(array.dtype), arrow)


_CONVERSIONS: tuple[tuple[Any, Any], ...] = (
    (np.datetime64, pd.Timestamp),
    ((np.timedelta64, datetime.timedelta), pd.Timedelta),
    (np.floating, float),
    ((np.integer, np.bool_, np.str_, np.bytes_), lambda value: value.item()),
    (np.ndarray, _of_numpy),
    (pd.api.extensions.ExtensionArray, _of_pandas),
    (Mapping, dict),
    (str, str.__str__),
)


def plain(value: Any) -> Any:
    """Convert a value that has no kind of its own to one that has, or refuse it."""
    for types, convert in _CONVERSIONS:
        if isinstance(value, types):
            return convert(value)
    raise DataError(
        f"A value of type {type(value).__name__} ({str(value)[:60]!r}) cannot be saved. If it is "
        "an id or a category, give that column as text or numbers."
    )
