"""Reading the columns that a survey and a census both have: ids, weights and gaps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.spec.declaration import spelt
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import find_column, refuse, to_numbers
from eub_pm.tables.cells.ids import as_index, spelling
from eub_pm.tables.cells.remarks import plural


@contextmanager
def naming(table: str) -> Iterator[None]:
    """Say which of the two tables a refusal is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In the {table}: {error}") from error


def row_labels(frame: pd.DataFrame) -> pd.Index:
    """Return the labels by which a refusal names rows."""
    return frame.index.to_flat_index().rename(None)


def gaps(
    frame: pd.DataFrame, names: Sequence[str], codes: Codes, on_missing: str
) -> tuple[np.ndarray, dict[str, int]]:
    """Mark the rows that lack a value, and count them by column; or refuse them."""
    incomplete, counts = np.zeros(len(frame), bool), {}
    for name in dict.fromkeys(names):
        column = find_column(frame, name)
        absent = _is_blank(column) | codes.find(column)
        if on_missing == "error":
            remedy = f"Fill them in, or leave such rows out with {spelt('on_missing')} 'drop'."
            refuse(absent, row_labels(frame), f"Column {name!r} is missing", remedy)
        if absent.any():
            counts[name] = int(absent.sum())
            incomplete |= absent
    return incomplete, counts


def _is_blank(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "biufmM":
        return column.isna().to_numpy()
    codes, distinct = pd.factorize(column)
    return np.append(spelling(as_index(distinct)) == "", True)[codes]


def listed_gaps(counts: dict[str, int]) -> str:
    """Word the counts of `gaps`, as in "3 in 'age', 1 in 'income'"."""
    return ", ".join(f"{count:,} in {name!r}" for name, count in counts.items())


def read_weights(frame: pd.DataFrame, name: str | None) -> np.ndarray:
    """Return a complete column of weights or counts, or ones if there is none."""
    if name is None:
        return np.ones(len(frame))
    labels = row_labels(frame)
    values = to_numbers(find_column(frame, name), labels)
    refuse(~(values >= 0), labels, f"Column {name!r} is not 0 or more", "Correct those cells.")
    return values


def read_ids(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's position among the distinct ids, and those as whole numbers or as text."""
    codes, found = pd.factorize(column)
    distinct = as_index(np.asarray(found)).infer_objects()
    if distinct.dtype.kind in "iuf" and (distinct == np.round(distinct)).all():
        return codes, distinct.astype(np.int64)
    merged, texts = pd.factorize(spelling(distinct))
    return merged[codes], pd.Index(texts, dtype=object)


def counted_areas(ids: pd.Index) -> str:
    """Count and name some areas, as in "2 areas ('a', 'b')"."""
    return f"{plural(len(ids), 'area')} ({first_few(ids)})"
