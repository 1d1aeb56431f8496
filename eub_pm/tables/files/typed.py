"""Reading Parquet and Stata files, whose columns already have types."""

from __future__ import annotations

import io
import json
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Topic
from eub_pm._util.progress import announce
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.files import limits
from eub_pm.tables.files.cells import spell
from eub_pm.tables.files.headers import NO_ROWS

PARTLY_LABELLED = Topic(
    "partly_labelled", "Column {column!r} stays a number: only some values have labels ({labels})."
)


def read_typed(data: bytes, kind: str, text: Collection[str]) -> pd.DataFrame:
    """Read a "parquet" or "stata" file. `text` holds the keys of columns to spell out."""
    try:
        table = _read_parquet(data) if kind == "parquet" else _read_stata(data, text)
        table.columns = pd.Index([str(name).strip() for name in table.columns])
        for j, name in enumerate(table.columns):
            if name_key(name) in text:
                cells = table.iloc[:, j].astype(object)
                table.isetitem(j, cells.map(spell, na_action="ignore"))
    except DataError:
        raise
    except Exception as error:  # On damaged bytes these readers raise errors of every kind.
        raise DataError(
            f"It is a damaged or unsupported {kind.title()} file ({error}). Save it again."
        ) from error
    if table.empty:
        raise DataError(NO_ROWS)
    return table


def _read_parquet(data: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    limits.check_shape(about.num_rows, about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    limits.check_unpacked_size(sum(group.total_byte_size for group in groups))
    columns = file.read(use_threads=False)
    columns.validate(full=True)
    table = _spell_ids(columns).to_pandas(use_threads=False)
    # pandas stores ids that were the index apart from the columns, or as well as in them.
    index = table.index
    if not any(index.names) and index.equals(pd.RangeIndex(len(table))):
        return table.reset_index(drop=True)
    apart = [k for k, name in enumerate(index.names) if name is None or name not in table.columns]
    return (table.reset_index(apart) if apart else table).reset_index(drop=True)


def _spell_ids(columns: pa.Table) -> pa.Table:
    """Turn into text the columns of bytes, and of whole numbers that a float would round."""
    spelt = set()
    for j, (name, column) in enumerate(zip(columns.column_names, columns.columns, strict=True)):
        kind = getattr(column.type, "value_type", None) if _is_coded(column) else column.type
        if "binary" in str(kind) and not pa.types.is_nested(kind):
            cells = _spell_bytes(column.to_pylist())
        elif pa.types.is_integer(column.type) and column.null_count and _is_long(column):
            cells = pc.cast(column, pa.string())
        else:
            continue
        columns = columns.set_column(j, name, cells)
        spelt.add(name)
    if spelt and (about := columns.schema.pandas_metadata):
        for each in about["columns"]:
            if each.get("field_name") in spelt:
                each.update(pandas_type="unicode", numpy_type="object", metadata=None)
        columns = columns.replace_schema_metadata({"pandas": json.dumps(about)})
    return columns


def _is_coded(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_dictionary(column.type))


def _is_long(column: pa.ChunkedArray) -> bool:
    return any(abs(end or 0) >= 2**53 for end in pc.min_max(column).as_py().values())


def _spell_bytes(cells: list[bytes | None]) -> pa.Array:
    try:
        return pa.array([cell if cell is None else cell.decode() for cell in cells], pa.string())
    except UnicodeDecodeError:
        return pa.array([cell if cell is None else cell.hex() for cell in cells], pa.string())


def _read_stata(data: bytes, text: Collection[str]) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader:
        table, labels = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels belongs to which column.
        sets = dict(zip(table.columns, reader._lbllist, strict=True))  # noqa: SLF001
    # Stata's one-byte integers would overflow in a formula such as I(age**2).
    table = table.astype({name: "int64" for name in table if table[name].dtype.kind == "i"})
    table = table.replace("", None)
    for name, chosen in sets.items():
        if chosen in labels and table[name].dtype.kind in "if":
            table[name] = _labelled(table[name], labels[chosen], name_key(name) in text)
    return table


def _labelled(column: pd.Series, labels: Mapping[Any, str], is_text: bool) -> pd.Series:
    """Return a column as categories if each of its values has a label, or else as it is."""
    codes = sorted(column.dropna().unique().tolist())
    known = {code: labels[code] for code in codes if code in labels}
    if not known:
        return column
    if len(known) < len(codes) and not is_text:
        shown = first_few([f"{spell(code)} = {label}" for code, label in known.items()])
        announce(PARTLY_LABELLED.note(column=str(column.name), labels=shown))
        return column
    # Stata lets two codes share a label, and they are still two categories.
    uses = Counter(known.values())
    known = {c: f"{x} ({spell(c)})" if uses[x] > 1 else x for c, x in known.items()}
    names = [known.get(code, spell(code)) for code in codes]
    return column.astype(pd.CategoricalDtype(codes, ordered=True)).cat.rename_categories(names)
