"""Areas whose codes differ between a table and a map of another year."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.columns import name_key, to_frame
from eub_pm.tables.cells.ids import as_index, loosest_spelling, spelling
from eub_pm.tables.files.source import describe, read_bytes
from eub_pm.tables.geography.ids import parts_of, split_like
from eub_pm.tables.geography.text_files import read_cells

CodeChanges: TypeAlias = tuple[tuple[str, str], ...]
"""Pairs of (old, new) codes."""

CODE_CHANGES = "code_changes= (--code-changes)"
_OLD = re.compile(r"\b(old|former|previous|from)\b|^old")
_NEW = re.compile(r"\b(new|current|to)\b|^new")
_CODE = re.compile(r"(code|id|fips)\b")


def read_code_changes(source: Any) -> CodeChanges:
    """Read old and new codes from a dict, a Series, pairs, a table or a table's path."""
    if source is None:
        return ()
    if isinstance(source, str | os.PathLike):
        try:
            source = read_cells(read_bytes(source), None, _looks_like_a_code)
        except DataError as error:
            raise DataError(f"Cannot read {describe(source)} as {CODE_CHANGES}. {error}") from error
    if isinstance(source, Mapping | pd.Series):
        pairs = [(old, new) for old, value in source.items() for new in _new_codes(old, value)]
    elif isinstance(source, pd.DataFrame) or hasattr(source, "to_pandas"):
        pairs = _from_table(to_frame(source))
    else:
        pairs = list(_each(source))
    if not all(len(_each(pair)) == 2 for pair in pairs):
        raise DataError(f"{CODE_CHANGES} must be a dict, pairs, or a table of old and new codes.")
    complete = [pair for pair in pairs if not any(pd.isna(code) is True for code in pair)]
    old, new = (spelling(as_index([pair[side] for pair in complete])) for side in (0, 1))
    return tuple(dict.fromkeys((a, b) for a, b in zip(old, new, strict=True) if a and b and a != b))


def _looks_like_a_code(cell: str) -> bool:
    """Tell a file's first cell from a heading, such as "old" or "fips_2010"."""
    return re.fullmatch(r"[A-Z]{0,2}\d[\dA-Z]*", cell) is not None


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _new_codes(old: object, value: object) -> list[Any]:
    """Return the codes that a dict gives for one. A tuple is one id if the old id is a tuple."""
    return [value] if isinstance(old, tuple) and isinstance(value, tuple) else _each(value)


def _from_table(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    names = [name_key(name) for name in table.columns]
    chosen = []
    for pattern in (_OLD, _NEW):
        found = [k for k, name in enumerate(names) if pattern.search(name)]
        chosen += [k for k in found if len(found) == 1 or _CODE.search(names[k])]
    if len(set(chosen)) != 2 and len(names) != 2:
        raise DataError(
            f"{CODE_CHANGES} has the columns {first_few(table.columns)}. Call two of them "
            "'old' and 'new'."
        )
    columns = table.iloc[:, chosen] if len(set(chosen)) == 2 else table
    return list(columns.itertuples(index=False, name=None))


class Recoded(NamedTuple):
    """A map's ids, matched to a table's areas with the help of changes of code."""

    area_of_id: np.ndarray
    """Each of the map's ids' position among the areas, or −1. Merged areas have several ids."""
    renamed: np.ndarray
    """The positions of the map's ids that only a change of code matched."""
    shared: np.ndarray
    """(k, 2) positions of an area with no id of its own on the map, and of an id it lies in."""


def recode(theirs: pd.Index, ours: pd.Index, found: np.ndarray, changes: CodeChanges) -> Recoded:
    """Complete `found`, the area of each of the map's ids. Either side may be the older."""
    links = _links(theirs, ours, changes) if changes else []
    has_own = np.isin(np.arange(len(ours)), found)
    area_of_id = found.copy()
    for position in {position for position, _ in links if found[position] < 0}:
        heirs = {area for each, area in links if each == position}
        # Where a split also enlarged an area that is on the map, the new area takes the shape.
        heirs = {area for area in heirs if not has_own[area]} or heirs
        if len(heirs) == 1:
            area_of_id[position] = heirs.pop()
    placed = set(area_of_id.tolist())
    shared = [(area, position) for position, area in links if area not in placed]
    renamed = np.flatnonzero(area_of_id != found)
    return Recoded(area_of_id, renamed, np.array(shared, int).reshape(-1, 2))


def _links(theirs: pd.Index, ours: pd.Index, changes: CodeChanges) -> list[tuple[int, int]]:
    """Return (id of the map, area of the table) for each change with one code on each side."""
    olds, news = (loosest_spelling(as_index(side)) for side in zip(*changes, strict=True))
    on_map, in_table = (_positions(ids, olds.append(news)) for ids in (theirs, ours))
    successors: dict[str, list[str]] = {}
    for old, new in zip(olds, news, strict=True):
        successors.setdefault(old, []).append(new)

    links = []
    for old in successors:
        if old in on_map:
            links += [(old, new) for new in _later_codes(old, successors, in_table)]
        if old in in_table:
            links += [(new, old) for new in _later_codes(old, successors, on_map)]
    on_both = on_map.keys() & in_table.keys()
    links = [link for link in links if not on_both.issuperset(link)]
    used = {code for link in links for code in link}
    if reused := sorted(used & on_both & set(olds) & set(news)):
        codes = first_few(ours[[in_table[code] for code in reused]])
        raise DataError(
            f"{CODE_CHANGES} has {codes} as both an old and a new code. The table and the map both "
            "have it too, perhaps for different areas. Give the table the map's codes instead."
        )
    return sorted({(on_map[one], in_table[other]) for one, other in links})


def _positions(ids: pd.Index, codes: pd.Index) -> dict[str, int]:
    """Return the position of each id by its code. An id of several parts has a joined code too."""
    positions = {key: k for k, key in enumerate(loosest_spelling(ids))}
    if parts_of(ids):
        own = {each: k for k, each in enumerate(ids)}
        pairs = zip(codes, split_like(codes, ids), strict=True)
        positions |= {code: own[parts] for code, parts in pairs if parts in own}
    return positions


def _later_codes(old: str, successors: dict[str, list[str]], known: dict[str, int]) -> list[str]:
    """Follow a code through its changes, as far as the first codes that are `known`."""
    found, seen, waiting = [], {old}, list(successors[old])
    while waiting:
        code = waiting.pop()
        if code in seen:
            continue
        seen.add(code)
        if code in known:
            found.append(code)
        else:
            waiting += successors.get(code, [])
    return found
