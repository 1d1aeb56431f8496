"""Neighbours listed area by area: dicts, libpysal's objects, and GAL, GWT and INLA files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.geography.links import Links
from eub_pm.tables.geography.tables import from_table

GRAPH_SUFFIXES = (".gal", ".graph", ".gwt", ".kwt")
GRAPH_HEADER = rb"(\xef\xbb\xbf)?\s*(\d+|0 +\d+ +\S.* [A-Za-z_]\S*)[ \t]*[\r\n]"
"""The number of areas alone, or GeoDa's "0 100 counties FIPS"."""


def from_mapping(mapping: Mapping[Any, Any] | pd.Series, lists_islands: bool = False) -> Links:
    """Read each area's neighbours: a collection of ids, a dict of weights, one id or None."""
    areas = list(mapping.keys())
    lists = [_members(value) for _, value in mapping.items()]
    listed = pd.Series(areas, dtype=object)
    first = pd.concat([listed, listed.repeat([len(each) for each in lists])])
    second = pd.Series([*areas, *chain.from_iterable(lists)], dtype=object)
    return Links.between(first.infer_objects(), second.infer_objects(), lists_islands)


def _members(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [member for member, weight in value.items() if weight != 0]
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def from_libpysal(source: Any) -> Links:
    """Read a `W` or a `Graph`, which both give a dict of neighbours and one of weights."""
    weights = source.weights
    lists = {
        area: [each for each, weight in zip(members, weights[area], strict=True) if weight != 0]
        for area, members in source.neighbors.items()
    }
    return from_mapping(lists, lists_islands=True)


def from_graph_file(text: str) -> Links:
    """Read a header, and then GWT's pairs, or the lists of GAL and INLA.

    A list has an area's id, its number of neighbours, and their ids.
    """
    lines = re.sub(r"(?m)^\s*#.*", "", text).strip().splitlines() or [""]
    header, words = lines[0].split(), " ".join(lines[1:]).split()
    if len(header) > 1 and header[0] == "0":
        header = header[1:2]
    if not header or not header[0].isdecimal():
        raise DataError("It must start with the number of areas. Export the file again.")
    rows = [line.split() for line in lines[1:] if line.strip()]
    if _are_weighted_pairs(rows, int(header[0])):
        return from_table(pd.DataFrame(rows, columns=["area", "neighbour", "distance"]), None)
    words = header[1:] + words
    starts: list[int] = []
    at = 0
    while at < len(words):
        count = words[at + 1] if at + 1 < len(words) else ""
        if not count.isdecimal() or at + 2 + int(count) > len(words):
            raise DataError(
                f"Its entry for {words[at]!r} must give a number of neighbours and then that many "
                "ids, with no spaces in an id. Check it and the entry before it."
            )
        starts.append(at)
        at += 2 + int(count)
    if len(starts) != int(header[0]):
        raise DataError(
            f"It announces {int(header[0]):,} areas but lists {len(starts):,}. Export it again."
        )
    tokens, first = np.array(words, dtype=object), np.array(starts, dtype=int)
    owners = np.repeat(first, np.diff(np.r_[first, len(words)]))
    # Each id is paired with itself too, which lists the islands.
    is_id = np.arange(len(words)) != owners + 1
    return Links.between(pd.Series(tokens[owners[is_id]]), pd.Series(tokens[is_id]), True)


def _are_weighted_pairs(rows: list[list[str]], areas: int) -> bool:
    """Tell GWT from lists in which every area has one neighbour, which also have three words."""
    if not rows or any(len(row) != 3 for row in rows):
        return False
    return len(rows) != areas or any(row[1] != "1" for row in rows)
