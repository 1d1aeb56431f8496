"""The ids of a map: listing them once each, and writing them as a table of areas does."""

from __future__ import annotations

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.ids import (
    as_index,
    canonical_order,
    locate,
    loosest_spelling,
    spelling,
    unpadded,
)

RESPELT = Topic(
    "map_ids_respelt",
    "{count:,} of the table's ids were matched to the {other} by ignoring {what}, such as "
    "{ours!r} to {theirs!r}. To be sure, write the ids alike, and read them as text on both sides.",
    blind=True,
)

_MOST_PADDING = 4
"""How many more digits than its longest value a part of a joined code may take."""


def distinct_ids(values: Any) -> tuple[np.ndarray, pd.Index]:
    """Return each value's code, −1 if it is empty, and the ids, each in one of its spellings."""
    column = values if isinstance(values, pd.Series | pd.Index) else as_index(values)
    try:
        codes, found = column.factorize()
    except TypeError as error:
        raise DataError(f"An id must be a number or text: {error}.") from error
    ids = as_index(found)
    if (
        ids.dtype.kind == "f"
        and (ids.to_numpy() == np.trunc(ids)).all()
        and (abs(ids) < 2**62).all()
    ):
        ids = ids.astype(np.int64)
    if ids.dtype.kind in "iuf":
        return codes, ids
    texts = spelling(ids).to_numpy(copy=True)
    if (texts == ids.to_numpy()).all() and all(texts):
        return codes, ids
    if ids.inferred_type != "string":  # 1001 in one place may be "01001" in another
        is_text = np.array([isinstance(each, str) for each in ids], dtype=bool)
        twin = locate(ids[~is_text], ids[is_text])
        texts[np.flatnonzero(~is_text)[twin >= 0]] = texts[is_text][twin[twin >= 0]]
        ids = as_index(np.where(is_text.any(), texts, ids.to_numpy()))
    texts[texts == ""] = None
    merged, _ = pd.factorize(texts)
    _, first = np.unique(merged, return_index=True)
    return np.r_[merged, -1][codes], ids[first[merged[first] >= 0]]


def respelt(ours: pd.Index, theirs: pd.Index, other: str) -> list[Note]:
    """Say so if some of the matched ids differ in a way that can be seen."""
    unequal = np.flatnonzero(ours.to_numpy(object) != theirs.to_numpy(object))
    ours, theirs = spelling(ours[unequal]), spelling(theirs[unequal])
    # A column with gaps is written as floats, which hides no zero.
    differ = ours.str.removesuffix(".0") != theirs.str.removesuffix(".0")
    if not differ.any():
        return []
    ours, theirs = ours[differ], theirs[differ]
    what = "leading zeros" if unpadded(ours).equals(unpadded(theirs)) else "case, spaces and zeros"
    count = ours.nunique()
    return [RESPELT.note(count=count, other=other, what=what, ours=ours[0], theirs=theirs[0])]


def likeliest_first(spare: pd.Index, absent: pd.Index) -> pd.Index:
    """Sort a map's unmatched ids, first those that start as a table's unmatched ids do."""
    spare = spare[canonical_order(spare)] if len(spare) else spare

    def bare(ids: pd.Index) -> list[str]:
        return [re.sub(r"\W", "", text.casefold()) for text in spelling(ids)]

    starts = {text[:k] for text in bare(absent) for k in range(len(text) + 1)}
    shared = [sum(text[:k] in starts for k in range(len(text) + 1)) for text in bare(spare)]
    return spare[np.argsort(np.negative(shared), kind="stable")]


def parts_of(ids: pd.Index) -> list[pd.Index]:
    """Return each part of ids that are tuples, such as (state, county), or else nothing."""
    if not len(ids) or not all(isinstance(each, tuple) for each in ids):
        return []
    return [as_index(list(part)) for part in zip(*ids, strict=True)]


def as_tuples(columns: list[Any], areas: pd.Index | None) -> pd.Index:
    """Put columns together as ids, each part spelt as in `areas` where they have it."""
    parts = [] if areas is None else parts_of(areas)
    spelt = []
    for k, column in enumerate(columns):
        codes, ids = distinct_ids(column)
        values = ids.to_numpy(object, copy=True)
        if parts:
            ours = parts[k].unique()
            found = locate(ids, ours)
            values[found >= 0] = ours.to_numpy(object)[found[found >= 0]]
        spelt.append(np.r_[values, None][codes])
    rows = zip(*spelt, strict=True)
    return as_index([None if any(part is None for part in row) else row for row in rows])


def split_like(ids: pd.Index, areas: pd.Index) -> pd.Index:
    """Write ids as the tuples that `areas` are, if they can be: "01001" may be (1, 1)."""
    parts = parts_of(areas)
    if len(own := parts_of(ids)) == len(parts) > 0:
        return as_tuples(own, areas)
    if not parts or own:
        return ids
    texts = [spelling(part) for part in parts]
    theirs = pd.Series(loosest_spelling(ids))
    longest = [int(text.str.len().max()) for text in texts[1:]]
    best = np.full(len(ids), -1)
    for widths in product(*(range(least, least + _MOST_PADDING) for least in longest)):
        joined = texts[0]
        for text, width in zip(texts[1:], widths, strict=True):
            joined = joined + text.str.zfill(width)
        found = theirs.map({key: k for k, key in enumerate(loosest_spelling(joined))}).fillna(-1)
        if (found >= 0).sum() > (best >= 0).sum():
            best = found.to_numpy(int)
    return as_index(np.where(best >= 0, areas.to_numpy(object)[best], ids.to_numpy(object)))
