"""Reading Parquet and Stata files, whose columns already have types."""

from __future__ import annotations

import io
from collections.abc import Collection

import pandas as pd
import pyarrow as pa

from eub_pm.data.columns import name_key
from eub_pm.errors import DataError
from eub_pm.files import layout, limits
from eub_pm.files.cells import spell


def read_typed(data: bytes, kind: str, text: Collection[str]) -> pd.DataFrame:
    """Read a "parquet" or "stata" file. `text` holds the keys of columns to spell out."""
    try:
        table = _read_parquet(data) if kind == "parquet" else _read_stata(data)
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
        raise DataError(layout.NO_ROWS)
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
    table = columns.to_pandas(use_threads=False)
    # pandas stores ids that were the index apart from the columns.
    index = table.index
    holds_ids = any(index.names) or index.dtype.kind not in "iu"
    return table.reset_index(drop=not holds_ids or index.name in table.columns)


def _read_stata(data: bytes) -> pd.DataFrame:
    try:
        table = pd.read_stata(io.BytesIO(data))
    except ValueError:  # Stata lets two codes share a label, and pandas does not.
        table = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    # Stata's one-byte integers would overflow in a formula such as I(age**2).
    table = table.astype({name: "int64" for name in table if table[name].dtype.kind == "i"})
    return table.replace("", None)
