"""What the spelling of ids says about which areas lie in which."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from eub_pm.tables.cells.spellings import combined

_LONGEST_PREFIX = 12
_ABOUT_THE_SUM = (0.7, 2.0)
"""A parent's size over its children's. It is above 1 where small children have no row."""
_FEWEST_ZEROS = 2
_FEWEST_CHILDREN = 3
_FEWEST_PARENTS = 3
_MANY_CHILDREN = 8
"""Codes follow a scheme if most agree with it: several parents, or one with many children."""


def shapes_of(ids: pd.Index) -> np.ndarray:
    """Return the pattern of each id, such as "a99" for "E06"."""
    text = "\0".join(ids.tolist()).translate(str.maketrans("012345678", "9" * 9))
    shapes = np.array(re.sub(r"[^\W\d]+", "a", text).split("\0"), object)
    return shapes if len(shapes) == len(ids) else np.zeros(len(ids), int)


def groups_by_id(parts: list[pd.Index]) -> Iterator[np.ndarray]:
    """Yield the groups that ids make by their first parts or characters, or after a comma."""
    if len(parts) > 1:
        for count in range(1, len(parts)):
            yield combined([pd.factorize(part)[0] for part in parts[:count]])
        return
    (ids,) = parts
    names = ids.tolist()
    if "".join(names).count(",") > len(ids) / 2:
        yield pd.factorize(np.array([name.rpartition(",")[2].strip() for name in names], object))[0]
    prefixes = np.array(_padded(names), f"U{_LONGEST_PREFIX}")
    codes, before = np.zeros(len(ids), int), 1
    for characters in prefixes.view(np.uint32).reshape(len(ids), -1).T:
        codes = combined([codes, characters.astype(int)])
        count = codes.max() + 1
        if count > len(ids) / 2:
            return
        if count > before:
            yield codes
        before = count


def _padded(ids: list[str]) -> list[str]:
    """Give back the leading zero that codes lose by being read as numbers."""
    if len(set(map(len, ids))) == 1 or not all(map(str.isdecimal, ids)):
        return ids
    lengths = {len(each) for each in ids if each != "0"}
    if lengths and (longest := max(lengths)) - min(lengths) <= 1:
        return [each.zfill(longest) for each in ids]
    return ids


def parents_by_code(parts: list[pd.Index], sizes: np.ndarray) -> np.ndarray:
    """Mark the areas whose code makes them parents, as 06000 is of 06001, and whose size agrees.

    This needs no exact sum, so it holds for rates, and where suppressed rows have been removed.
    """
    codes = list(map("".join, zip(*(_padded(part.tolist()) for part in parts), strict=True)))
    marked = np.zeros(len(codes), bool)
    zeros = np.array([len(code) - len(code.rstrip("0")) for code in codes])
    for count in np.unique(zeros[zeros >= _FEWEST_ZEROS]):
        parents = np.flatnonzero((zeros >= count) & ~marked)
        leaves = np.flatnonzero((zeros < count) & ~marked)
        stems = [codes[at][:-count] for at in parents]
        children, total = _under(stems, [codes[at] for at in leaves], sizes[leaves])
        is_large = sizes[parents] >= _ABOUT_THE_SUM[0] * total
        agrees = is_large & (sizes[parents] <= _ABOUT_THE_SUM[1] * total) & (total > 0)
        # 10000 may be state 10, but it says nothing of whether codes with three zeros are states.
        telling = (children >= _FEWEST_CHILDREN) & (zeros[parents] == count)
        matches = agrees & telling
        if 2 * matches.sum() <= telling.sum():
            continue
        if matches.sum() >= _FEWEST_PARENTS:
            marked[parents[is_large]] = True
        elif (children[matches] >= _MANY_CHILDREN).any():
            marked[parents[agrees]] = True
    return marked


def _under(stems: list[str], codes: list[str], sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how many codes start with each stem, and the sum of their sizes."""
    texts = np.array(codes, str)
    order = np.argsort(texts)
    running = np.concatenate([[0], np.cumsum(sizes[order])])
    first = np.searchsorted(texts[order], stems)
    last = np.searchsorted(texts[order], [f"{stem}\uffff" for stem in stems])
    return last - first, running[last] - running[first]
