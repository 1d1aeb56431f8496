"""Neighbours in a table: pairs of ids, or a labelled matrix."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.columns import name_key, parse_numbers
from eub_pm.tables.cells.ids import as_index, locate, spelling
from eub_pm.tables.geography.links import Links
from eub_pm.tables.geography.matching import distinct_ids

PAIR_NAMES = (
    ("area", "neighbour"),
    ("area", "neighbor"),
    ("focal", "neighbor"),
    ("from", "to"),
    ("source", "target"),
    ("origin", "destination"),
    ("i", "j"),
)
UNLABELLED = (
    "A matrix of neighbours needs the areas' ids on its rows and columns, since areas are never "
    "matched by position. Pass pandas.DataFrame(matrix, index=ids, columns=ids)."
)
_WEIGHT_NAMES = ("weight", "weights", "w", "value", "adjacent")
_WEIGHTS_NOTE = "The neighbours' weights are not used: any that is not zero makes a pair."
_FEWEST_FOR_DISTANCES = 6


def from_table(table: pd.DataFrame, areas: pd.Index | None) -> Links:
    """Read a matrix if the table has the shape and the labels of one, and otherwise pairs."""
    if table.index.nlevels == 2:
        table = table.reset_index(allow_duplicates=True)
    rows, width = table.shape
    if width == rows + 1 and rows > 1 and (links := _matrix(table.iloc[:, 1:], table.iloc[:, 0])):
        return links
    is_numbered = table.index.equals(pd.RangeIndex(rows))
    if width == rows and (rows > 2 or not is_numbered):
        if links := _matrix(table, table.index):
            return links
        if is_numbered and (links := _matrix(table, table.columns, must_mirror=True)):
            return links
    if width == 1 and not is_numbered:
        table = table.reset_index(allow_duplicates=True)
    return _pairs(table, areas)


def _matrix(
    cells: pd.DataFrame, labels: pd.Index | pd.Series, must_mirror: bool = False
) -> Links | None:
    """Return None unless the columns have the labels of the rows, in any order."""
    codes, ids = distinct_ids(labels)
    header = as_index(cells.columns)
    if len(ids) != len(codes) or header.has_duplicates:
        return None
    column = locate(header, ids)
    if (column < 0).any():  # R rewrites column names, as X1001 or New.York
        as_r = [re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", text)) for text in spelling(ids)]
        column = locate(header, as_index(as_r)) if len(set(as_r)) == len(as_r) else column
    if (column < 0).any():
        return None
    parsed = [parse_numbers(values) for _, values in cells.items()]
    if any(is_text.any() for _, is_text in parsed):
        if must_mirror:
            return None
        raise DataError("The matrix of neighbours has text in it. Use 1 for a pair, and else 0.")
    weights = np.nan_to_num(np.array([values for values, _ in parsed]), copy=False)
    if must_mirror and not np.array_equal(weights != 0, weights.T != 0):
        return None
    j, i = np.nonzero(weights)
    apart, m = i != column[j], len(ids)
    if m >= _FEWEST_FOR_DISTANCES and apart.sum() == m * (m - 1):
        raise DataError(
            "The matrix of neighbours joins every area to every other. If it holds distances, "
            "turn it into 1 for a pair of neighbours, and else 0."
        )
    links = np.column_stack([i, column[j]])
    return Links(ids, links, lists_islands=True, notes=_weights_note(weights[j, i][apart]))


def _weights_note(weights: np.ndarray) -> tuple[str, ...]:
    return (_WEIGHTS_NOTE,) * (len(np.unique(weights[weights != 0])) > 1)


def _pairs(table: pd.DataFrame, areas: pd.Index | None) -> Links:
    names = [name_key(name) for name in table.columns]
    i, j = _pair_columns(table, names, areas)
    first, second, notes = table.iloc[:, i], table.iloc[:, j], tuple[str, ...]()
    others = [k for k, name in enumerate(names) if name in _WEIGHT_NAMES and k not in (i, j)]
    if others:
        weights = np.nan_to_num(parse_numbers(table.iloc[:, others[0]])[0], nan=1.0)
        # Pairing an id with itself lists it, and joins nothing.
        zero, notes = weights == 0, _weights_note(weights)
        first, second = (
            pd.concat([first[~zero], first[zero], second[zero]]),
            pd.concat([second[~zero], first[zero], second[zero]]),
        )
    return replace(Links.between(first, second), notes=notes)


def _pair_columns(table: pd.DataFrame, names: list[str], areas: pd.Index | None) -> list[int]:
    """Choose two columns by their names, or as those that hold the table's ids."""
    if len(names) == 2:
        return [0, 1]
    for pair in PAIR_NAMES:
        if set(pair) <= set(names):
            return [names.index(name) for name in pair]
    rest = [k for k, name in enumerate(names) if name not in _WEIGHT_NAMES]
    if len(rest) == 2:
        return rest
    if areas is not None and len(rest) > 2:
        held = {k: _share_held(table.iloc[:, k], as_index(areas)) for k in rest}
        chosen = [k for k in rest if held[k] > max(held.values()) / 2]
        # Row numbers, as R and pandas write them, can pass for ids.
        if len(chosen) == 3 and chosen[0] == 0 and table.iloc[:, 0].is_unique:
            return chosen[1:]
        if len(chosen) == 2:
            return chosen
    raise DataError(
        f"The neighbours have the columns {first_few(table.columns)}. Give two columns of ids, "
        "called 'area' and 'neighbour'; or a square matrix with the same ids on its rows and "
        "its columns."
    )


def _share_held(column: pd.Series, areas: pd.Index) -> float:
    return float((locate(areas, distinct_ids(column)[1]) >= 0).mean())


def header_is_a_pair(header: list[Hashable], links: Links, areas: pd.Index | None) -> bool:
    """Tell whether a file of pairs has no header, so that its first pair was taken for one."""
    names = as_index(header).unique()
    known = [links.ids] if areas is None else [links.ids, as_index(areas)]
    return len(header) == 2 and any((locate(names, ids) >= 0).any() for ids in known)
