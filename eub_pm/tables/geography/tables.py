"""Neighbours in a table: pairs, lists in a cell or across columns, or a matrix, melted or not."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.columns import MISSING_WORDS, name_key, parse_numbers
from eub_pm.tables.cells.ids import as_index, locate, loosest_spelling, spelling
from eub_pm.tables.geography.ids import distinct_ids, parts_of, split_like
from eub_pm.tables.geography.links import Links

PAIR_NAMES = (
    ("area", "neighbour"),
    ("area", "neighbor"),
    ("focal", "neighbor"),
    ("from", "to"),
    ("source", "target"),
    ("origin", "destination"),
    ("i", "j"),
    ("var1", "var2"),
)
UNLABELLED = (
    "A matrix of neighbours needs the areas' ids on its rows and columns, since areas are never "
    "matched by position. Pass pandas.DataFrame(matrix, index=ids, columns=ids)."
)
WEIGHTS_UNUSED = Topic(
    "neighbour_weights_unused",
    "The neighbours' weights are not used: any that is not zero makes a pair.",
    blind=True,
)

_WEIGHT_NAME = re.compile(
    r"weights?|w|value|freq|(is |are )?(adj(acent|acency)?|contig\w*|touch\w*|connected|linked)"
    r"|(is|are) neighbou?rs?"
)
_ID_NAME = re.compile(r"(id|code|fips)\d*$|^fips")
_YES_NO = {
    **dict.fromkeys(("yes", "y", "true", "t", "x"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "-"), 0.0),
}
_BRACKETS = re.compile(r"^(?:c|list|array|integer|character)?[\[({]+|[\])}]+$")
_BETWEEN_QUOTES = r"""['"][,;\s]+['"]"""
_LIST_SEPARATORS = (_BETWEEN_QUOTES, r";", r"\|", r",", r"/", r"\s+", r"[,;|\s]+")
_PADDING = re.compile(r"0|-1|-9+|-*")
_FEWEST_FOR_DISTANCES = 6
_FEWEST_FOR_MOSTLY_DISTANCES = 20
_MELTED = 0.8
"""A table with this share of all possible pairs is a melted matrix."""
_FEWEST_ZEROS = 0.1
_KNOWN_IN_LISTS = 0.6


def from_table(table: pd.DataFrame, areas: pd.Index | None) -> Links:
    """Read a matrix if the table has the shape and the labels of one, and otherwise lists."""
    if isinstance(table.index, pd.MultiIndex):
        table = table.reset_index(allow_duplicates=True)
    rows, width = table.shape
    is_numbered = table.index.equals(pd.RangeIndex(rows))
    is_bare_square = is_numbered and table.columns.equals(table.index)
    if is_bare_square and rows > 2 and table.isin(["0", "1"]).all(axis=None):
        raise DataError(UNLABELLED)
    if width == rows + 1 and rows > 1 and (links := _matrix(table.iloc[:, 1:], table.iloc[:, 0])):
        return links
    if width == rows and (rows > 2 or not is_numbered):
        if links := _matrix(table, table.index):
            return links
        if is_numbered and (links := _matrix(table, table.columns, must_mirror=True)):
            return links
    index_is_text = not pd.api.types.is_integer_dtype(table.index)
    index_has_ids = table.index.name is not None or index_is_text
    if (width == 1 and not is_numbered) or (width > 1 and index_has_ids and _is_series(table)):
        table = table.reset_index(allow_duplicates=True)
    return _lists(table.reset_index(drop=True), areas)


def _is_series(table: pd.DataFrame) -> bool:
    """Tell whether the columns are like nn0, nn1, …, and hold the ids of the index."""
    stems = {re.sub(r"\d+", "", name_key(name)) for name in table.columns}
    return len(stems) == 1 and table.iloc[:, 0].isin(table.index).mean() > 1 / 2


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
    parsed = [_weights(values) for _, values in cells.items()]
    if any(each is None for each in parsed):
        if must_mirror:
            return None
        raise DataError("The matrix of neighbours has text in it. Use 1 for a pair, and else 0.")
    weights = np.nan_to_num(np.array(parsed), copy=False)
    if must_mirror and not np.array_equal(weights != 0, weights.T != 0):
        return None
    j, i = np.nonzero(weights)
    between, m = weights[j, i][i != column[j]], len(ids)
    _refuse_distances("The matrix of neighbours", between, m * (m - 1), m)
    links = np.column_stack([i, column[j]])
    return Links(ids, links, lists_islands=True, notes=_unused(between))


def _weights(column: pd.Series) -> np.ndarray | None:
    """Read numbers, or words for yes and no. Return None if there is other text."""
    numbers, is_text = parse_numbers(column)
    if not is_text.any():
        return numbers
    words = column[is_text].astype(str).str.strip().str.casefold().map(_YES_NO)
    if words.isna().any():
        return None
    numbers = numbers.copy()
    numbers[is_text] = words
    return numbers


def _refuse_distances(what: str, nonzero: np.ndarray, cells: int, areas: int) -> None:
    """Refuse figures that join most pairs. Between polygons, neighbours are at distance 0."""
    is_full = areas >= _FEWEST_FOR_DISTANCES and len(nonzero) == cells
    is_mostly_full = areas >= _FEWEST_FOR_MOSTLY_DISTANCES and len(nonzero) > cells / 2
    if (is_full or is_mostly_full) and _unused(nonzero):
        raise DataError(
            f"{what} joins {'every area to every other' if is_full else 'most pairs of areas'}. "
            "If it holds distances, turn it into 1 for a pair of neighbours, and else 0."
        )


def _unused(weights: np.ndarray) -> tuple[Note, ...]:
    return (WEIGHTS_UNUSED.note(),) if len(np.unique(weights[weights != 0])) > 1 else ()


class _Known:
    """The ids that a table of neighbours can be expected to hold."""

    def __init__(self, areas: pd.Index | None, *columns: pd.Series) -> None:
        self._areas = None if areas is None else as_index(areas)
        own = [as_index(column.dropna().unique()) for column in columns]
        every = own if self._areas is None else [self._areas, *own]
        self._keys = {key for ids in every for key in loosest_spelling(ids)}

    def has(self, cells: pd.Series) -> np.ndarray:
        """Tell which cells hold one of the ids."""
        codes, texts = cells.astype(str).where(cells.notna()).factorize()
        ids = as_index(texts)
        known = np.array([key in self._keys for key in loosest_spelling(ids)], bool)
        if self._areas is not None and parts_of(self._areas[:1]):
            known |= split_like(ids, self._areas).isin(self._areas)
        return np.r_[known, False][codes]

    def count(self, cells: pd.Series) -> int:
        """Count the distinct ids among some cells."""
        return int(cells[self.has(cells)].astype(str).nunique())


def _lists(table: pd.DataFrame, areas: pd.Index | None) -> Links:
    names = [name_key(name) for name in table.columns]
    own, *theirs = _id_columns(table, names, areas)
    first = table.iloc[:, own]
    if len(names) == 2 and (links := _plain_pairs(first, table.iloc[:, theirs[0]], areas)):
        return links
    known = _Known(areas, first)
    second = pd.concat([_members(table.iloc[:, k], known) for k in theirs])
    first = _filled_down(first, second).loc[second.index]
    second = second.mask(_is_padding(first, second, known, len(second) > len(table)))

    notes: tuple[Note, ...] = ()
    others = [k for k in range(len(names)) if k not in (own, *theirs)]
    weights = _pair_weights(table, others, first, second) if len(second) == len(table) else None
    if weights is not None:
        # Pairing an id with itself lists it, and joins nothing.
        zero, notes = weights == 0, _unused(weights)
        first, second = (
            pd.concat([first[~zero], first[zero], second[zero]]),
            pd.concat([second[~zero], first[zero], second[zero]]),
        )
    return replace(Links.between(first, second), notes=notes)


def _plain_pairs(first: pd.Series, second: pd.Series, areas: pd.Index | None) -> Links | None:
    """Return the pairs if each cell is an id as it stands, so that there is nothing to guess."""
    if areas is None or pd.api.types.infer_dtype(second) not in ("string", "integer"):
        return None
    links = Links.between(first, second)
    if len(links.links) < len(first):
        return None
    return links if set(as_index(areas).tolist()).issuperset(links.ids.tolist()) else None


def _id_columns(table: pd.DataFrame, names: list[str], areas: pd.Index | None) -> list[int]:
    """Return the column of areas, and then each column of their neighbours."""
    if len(names) == 2:
        return [0, 1]
    for pair in PAIR_NAMES:
        if set(pair) <= set(names):
            return [names.index(name) for name in pair]
    rest = [k for k, name in enumerate(names) if not _WEIGHT_NAME.fullmatch(name)]
    if len(rest) == 2:
        return rest
    if len(rest) > 2:
        if chosen := _by_content(table, names, rest, areas):
            return chosen
        if len(named := [k for k in rest if _ID_NAME.search(names[k])]) == 2:
            return named
    raise DataError(
        f"The neighbours have the columns {first_few(table.columns)}, and it is not clear which "
        "hold the table's ids. Give two columns of ids, called 'area' and 'neighbour'; or a square "
        "matrix with the same ids on its rows and its columns."
    )


def _by_content(
    table: pd.DataFrame, names: list[str], columns: list[int], areas: pd.Index | None
) -> list[int]:
    known = _Known(areas) if areas is not None else _Known(None, table.iloc[:, columns[0]])
    members = {k: _members(table.iloc[:, k], known).dropna() for k in columns}
    held = {k: known.count(cells) for k, cells in members.items()}
    chosen = [k for k in columns if held[k] > max(held.values()) / 2]
    if not chosen:
        return []

    first = table.iloc[:, chosen[0]]
    one_row_each = not first.astype(str).duplicated().any()
    # Row numbers, as R and pandas write them, can pass for ids. But pairs outnumber their areas.
    ids_named = max(members[k].astype(str).nunique() for k in chosen[1:] or chosen)
    is_nameless = re.fullmatch(r"|unnamed.*|x|index|row.*|column ?1|\.\.\.1", names[chosen[0]])
    if one_row_each and len(chosen) == 3 and (is_nameless or len(table) > 2 * ids_named):
        return chosen[1:]
    if one_row_each:
        later = [k for k in columns if k > chosen[0] and held[k]]
        if lists := [k for k in later if len(members[k]) > table.iloc[:, k].count()]:
            return [chosen[0], *lists]
        # Columns such as nn0, nn1, … differ only in their numbers, and later ones may be sparse.
        stems = [re.sub(r"\d+", "", name) for name in names]
        stem = stems[max(later, key=held.__getitem__)] if later else None
        if len(series := [k for k in later if stems[k] == stem]) > 1:
            return [chosen[0], *series]
        if len(chosen) > 2 and not any(
            text.isdecimal() for text in loosest_spelling(as_index(first))
        ):
            return [chosen[0], *later]
    return chosen if len(chosen) == 2 else []


def _members(column: pd.Series, known: _Known) -> pd.Series:
    """Return the ids in each cell under its row's number, by the split that finds most ids."""
    if column.dtype == object and any(isinstance(x, list | set | np.ndarray) for x in column):
        return column.explode()
    if pd.api.types.infer_dtype(column) not in ("string", "mixed-integer"):
        return column
    whole = known.has(column)
    strange = column[~whole].dropna().astype(str)
    best, most = column, 0
    text = "".join(strange.unique())
    if not re.search(r"[^\w.-]", text):
        return column
    bare = strange.str.strip().str.replace(_BRACKETS, "", regex=True)
    # The last is always tried, since lists of one id have brackets but nothing to split at.
    present = [each for each in _LIST_SEPARATORS[:-1] if re.search(each, text)]
    for separator in (*present, _LIST_SEPARATORS[-1]):
        pieces = bare.str.split(separator, regex=True).explode().str.strip(" \t\n'\"")
        pieces = pieces.astype(object).mask(pieces == "")
        is_id = known.has(pieces)
        # Some words of a name that is merely unknown, as "West Virginia", may be ids too.
        if is_id.sum() > most and is_id.sum() > _KNOWN_IN_LISTS * pieces.count():
            best = pd.concat([column.drop(strange.index).astype(object), pieces])
            most = int(is_id.sum())
    return best.sort_index(kind="stable")


def _filled_down(first: pd.Series, second: pd.Series) -> pd.Series:
    """Repeat an id that is written only on the first of its rows.

    An id beside an empty cell could be an island instead, but an island is in no other row.
    """
    is_blank = first.isna() | (first.astype(str).str.strip() == "")
    beside = second[is_blank.loc[second.index].to_numpy()].dropna().astype(str)
    if not len(beside):
        return first
    times = pd.concat([first.dropna().astype(str), second.dropna().astype(str)]).value_counts()
    elsewhere = (times[beside] > 1).mean() > 1 / 2
    return first.mask(is_blank).ffill() if elsewhere else first


def _is_padding(first: pd.Series, second: pd.Series, known: _Known, in_lists: bool) -> np.ndarray:
    """Find the cells that say "no neighbour", such as NA, or R's 0."""
    padding = np.zeros(len(second), bool)
    unknown = np.flatnonzero(~known.has(second) & second.notna().to_numpy())
    texts = loosest_spelling(as_index(second.iloc[unknown]))
    is_word = texts.isin(MISSING_WORDS)
    is_number = np.array([_PADDING.fullmatch(text) is not None for text in texts], bool)
    if is_number.any() and not in_lists:
        # In pairs, an area that has other neighbours is no island, so its 0 is an id.
        mentions = pd.concat([first, second]).astype(str).value_counts()
        is_number &= mentions.reindex(first.iloc[unknown].astype(str)).to_numpy() == 1
    padding[unknown] = is_word | is_number
    return padding


def _pair_weights(
    table: pd.DataFrame, others: list[int], first: pd.Series, second: pd.Series
) -> np.ndarray | None:
    """Return the figures that say which rows are pairs, if a column does.

    A column does if its name says so, or if the rows run through every pair of areas, as those of
    a melted matrix do.
    """
    if not others:
        return None
    links = Links.between(first, second)
    m, ends = len(links.ids), np.sort(links.links, axis=1)
    distinct = len(np.unique(ends[ends[:, 0] != ends[:, 1]] @ (m, 1)))
    is_melted = m > 3 and distinct >= _MELTED * m * (m - 1) / 2
    apart = first.astype(str).to_numpy() != second.astype(str).to_numpy()

    is_named = {k: bool(_WEIGHT_NAME.fullmatch(name_key(table.columns[k]))) for k in others}
    figures = {k: _weights(table.iloc[:, k]) for k in others if is_named[k] or is_melted}
    usable = {k: np.nan_to_num(x, nan=not is_melted) for k, x in figures.items() if x is not None}
    # Beside distances, or the numbers of the rows, the column that marks pairs is mostly zero.
    marking = [k for k in usable if is_named[k]]
    marking = marking or [k for k in usable if (usable[k][apart] == 0).mean() > _FEWEST_ZEROS]
    if len(marking) > 1 and not is_named[marking[0]]:
        names = first_few(table.columns[marking])
        raise DataError(
            f"The neighbours list every pair of areas, and any of {names} could say which adjoin. "
            "Call that column 'adjacent'."
        )
    if not (chosen := marking or list(usable)):
        return None
    k = chosen[0] if marking else chosen[-1]
    if is_melted:
        between = usable[k][apart]
        what = f"The neighbours' column {str(table.columns[k])!r}"
        _refuse_distances(what, between[between != 0], len(between), m)
    return usable[k]
