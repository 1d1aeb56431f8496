"""Ids and levels that differ only in zeros, case, spaces or Unicode form."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.ids import as_index, loosest_spelling

_SHOWN = 3
_PADDING = re.compile(r"0(?<=\D0)\d")

SPELLINGS_MERGED = Topic(
    "spellings_merged",
    "Column {column} writes {count:,} of its values in several ways, which differ only in zeros, "
    "case, spaces or Unicode form: {examples}. Each was read as one. Rename any that are not.",
    blind=True,
)
SPELLINGS_APART = Topic(
    "spellings_apart",
    "Column {column} has values that differ only in zeros, case, spaces or Unicode form: "
    "{examples}. Each has its own rows, so they were kept apart. If they are the same, add those "
    "rows up or remove one.",
    blind=True,
)


class Respelt(NamedTuple):
    """Columns in which each value has one spelling, and what there is to say of that."""

    columns: list[pd.Series]
    notes: list[Note]


def one_spelling(columns: Sequence[pd.Series], peers: np.ndarray | None = None) -> Respelt:
    """Give one spelling to each id or level that has several, such as 01001 and 1001.

    Parameters
    ----------
    columns : sequence of Series
        One column, or the parts of one id. They come back as they are if nothing changes.
    peers : ndarray, optional
        An integer for each row, the same wherever an id may occur only once: in one year, say.
        Two spellings that meet there are two ids, and are only named.
    """
    columns = list(columns)
    parts = [_codes(column) for column in columns]
    if all(part.loose is part.exact for part in parts):
        return Respelt(columns, [])
    exact = combined([part.exact for part in parts])
    loose = combined([part.loose for part in parts])
    first_rows = np.unique(exact, return_index=True)[1]
    spellings = pd.DataFrame({"row": first_rows, "id": loose[first_rows]})
    spellings["uses"] = np.bincount(exact)
    spellings = spellings[spellings["id"].duplicated(keep=False)]
    spellings["text"] = [
        " / ".join(str(column.iloc[row]) for column in columns) for row in spellings["row"]
    ]
    is_apart = spellings["id"].isin([] if peers is None else _meeting(exact, loose, peers))
    merged, apart = _best_first(spellings[~is_apart]), _best_first(spellings[is_apart])
    name = " and ".join(repr(str(column.name)) for column in columns)
    notes = [
        topic.note(column=name, count=found["id"].nunique(), examples=_examples(found))
        for topic, found in ((SPELLINGS_MERGED, merged), (SPELLINGS_APART, apart))
        if len(found)
    ]
    if not len(merged):
        return Respelt(columns, notes)
    model_row = np.full(loose.max() + 1, -1)
    best = merged.drop_duplicates("id")
    model_row[best["id"]] = best["row"]
    rows = np.where(model_row[loose] >= 0, model_row[loose], np.arange(len(loose)))
    return Respelt([_taken(column, rows) for column in columns], notes)


def combined(codes: Sequence[np.ndarray]) -> np.ndarray:
    """Return one code for each combination of several, from 0 in order of first appearance."""
    result = np.zeros(len(codes[0]), np.int64)
    for each in codes:
        result = pd.factorize(result * (each.max(initial=0) + 2) + each)[0]
    return result


class _Codes(NamedTuple):
    """A number for each row's value as it is spelt, and one for its loosest spelling."""

    exact: np.ndarray
    loose: np.ndarray


def _codes(column: pd.Series) -> _Codes:
    try:
        exact, distinct = pd.factorize(column)
    except TypeError:
        # Cells such as lists are no ids, which is for the caller to refuse.
        exact = np.arange(len(column))
        return _Codes(exact, exact)
    if column.dtype.kind in "biufmM":
        return _Codes(exact, exact)
    if _are_plain_codes(distinct.tolist()):
        return _Codes(exact, exact)
    loose, ids = pd.factorize(loosest_spelling(as_index(distinct)))
    return _Codes(exact, exact if len(ids) == len(distinct) else np.append(loose, -1)[exact])


def _are_plain_codes(ids: list[object]) -> bool:
    """Tell quickly that no two ids can be alike: they are in one case, and padded alike."""
    texts = [each for each in ids if isinstance(each, str)]
    joined = "".join(texts)
    if len(texts) < len(ids) or not (joined.isascii() and joined.isalnum()):
        return False
    if joined not in (joined.upper(), joined.lower()):
        return False
    return len(set(map(len, texts))) == 1 or not _PADDING.search("\n" + "\n".join(texts))


def _meeting(exact: np.ndarray, loose: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return the ids of which two spellings occur among the same peers."""
    rows = pd.DataFrame({"exact": exact, "loose": loose, "peers": peers}).drop_duplicates()
    return rows["loose"][rows.duplicated(["loose", "peers"])].unique()


def _best_first(spellings: pd.DataFrame) -> pd.DataFrame:
    """Put first the spelling that has kept its zeros and has no stray spaces, then the usual."""
    text = spellings["text"].astype(str)
    ranked = spellings.assign(
        tidy=[each == " ".join(each.split()) and not each.endswith(".0") for each in text],
        zeros=text.str.count("0"),
    )
    return ranked.sort_values(["tidy", "zeros", "uses", "text"], ascending=[False] * 3 + [True])


def _examples(spellings: pd.DataFrame) -> str:
    groups = [list(texts) for _, texts in spellings.groupby("id")["text"]]
    shown = "; ".join(" and ".join(repr(text[:60]) for text in each) for each in groups[:_SHOWN])
    return shown if len(groups) <= _SHOWN else f"{shown}; and {len(groups) - _SHOWN:,} more"


def _taken(column: pd.Series, rows: np.ndarray) -> pd.Series:
    taken = column.iloc[rows].set_axis(column.index)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return taken.cat.remove_categories(set(column.dropna()) - set(taken.dropna()))
    return taken
