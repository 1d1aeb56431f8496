"""Finding the same id in two lists that may store it differently."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.tables.cells.text import folded

_SPACE_IN_A_NAME = re.compile(r" (?<=[^\W\d] )(?=[^\W\d])")
_PADDED = re.compile(r"([a-z]*)0*(\d+?)(?:\.0)?")


def as_index(values: Any) -> pd.Index:
    """Return ids as a flat index of numbers or plain objects."""
    array = values.to_numpy() if hasattr(values, "to_numpy") else values
    if isinstance(array, np.ndarray) and array.dtype.kind in "iuf":
        return pd.Index(array)
    if isinstance(array, np.ndarray) and array.dtype == object and array.ndim == 1:
        values = array  # converted once is enough
    index = pd.Index(values, dtype=object, tupleize_cols=False)
    return index if index.name is None else index.rename(None)


def _spell(value: Any) -> str:
    # One missing id turns a column of whole numbers into floats.
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    text = str(value).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _texts(ids: pd.Index) -> list[str]:
    values = ids.tolist()
    if ids.dtype.kind in "iu":
        return list(map(str, values))
    is_plain = ids.inferred_type == "string" and not ids.hasnans and "".join(values).isascii()
    return list(map(str.strip if is_plain else _spell, values))


def spelling(ids: pd.Index) -> pd.Index:
    """Return ids as text, without what cannot be seen: type, outer spaces and Unicode form."""
    return pd.Index(_texts(ids), dtype=object)


def unpadded(texts: pd.Index) -> pd.Index:
    """Return the spelling that each id of digits would have after being read as a number."""
    bare = ((text, text.removesuffix(".0")) for text in texts.tolist())
    return pd.Index(
        [(digits.lstrip("0") or "0") if digits.isdecimal() else text for text, digits in bare],
        dtype=object,
    )


def loosest_spelling(ids: pd.Index) -> pd.Index:
    """Return ids as text, without leading zeros, case, Unicode form or the spaces in a name."""
    return pd.Index([_loosest(text) for text in _texts(ids)], dtype=object)


def _loosest(text: str) -> str:
    if text.isdigit() and text.isascii():
        return text.lstrip("0") or "0"
    text = folded(text)
    if "0" in text and (padded := _PADDED.fullmatch(text)):
        return padded[1] + padded[2]
    return _SPACE_IN_A_NAME.sub("", text) if " " in text else text


def locate(wanted: pd.Index, known: pd.Index, *, padding: bool = True) -> np.ndarray:
    """Return the position in `known` of each id in `wanted`, or −1. Neither may have repeats.

    Ids that are not equal are compared by `spelling`, and then, if `padding`, without leading
    zeros and at last by `loosest_spelling`. Such a match counts only if it is the only one on
    both sides.
    """
    found = known.get_indexer(wanted)
    looser = [lambda ids: unpadded(spelling(ids)), loosest_spelling] if padding else []
    for loosen in [spelling, *looser]:
        lost = np.flatnonzero(found < 0)
        if not len(lost):
            break
        free = np.delete(np.arange(len(known)), found[found >= 0])
        ours, theirs = loosen(wanted[lost]), loosen(known[free])
        sole, single = ~ours.duplicated(keep=False), ~theirs.duplicated(keep=False)
        at = theirs[single].get_indexer(ours[sole])
        found[lost[sole][at >= 0]] = free[single][at[at >= 0]]
    return found


def canonical_order(ids: pd.Index) -> np.ndarray:
    """Return the order that sorts ids, with those of digits by value, however they are stored."""
    if ids.dtype.kind in "iu":
        return np.argsort(ids.to_numpy())
    keys = _texts(ids)
    equally_long_numbers = "".join(keys).isdecimal() and len(set(map(len, keys))) == 1
    if not equally_long_numbers:
        keys = [text.zfill(24) + text if text.isdecimal() else text for text in keys]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)
