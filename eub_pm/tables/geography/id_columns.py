"""Which of the boundaries' columns holds the ids of a table's areas."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggest
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.ids import as_index, loosest_spelling
from eub_pm.tables.geography.boundaries import hint_of
from eub_pm.tables.geography.ids import as_tuples, parts_of, split_like

IdColumn: TypeAlias = Hashable | Sequence[Hashable] | None
"""A column's name, or one for each part of an id such as (state, county)."""

GUESSED = Topic(
    "id_column_guessed",
    "The ids were matched to the boundaries' column {column!r}. Numbers can match by chance, so "
    "confirm it by setting {option}.",
    blind=True,
)

_NEARLY = 0.9
"""A column that holds this share of what the best holds may be the right one, but for changes."""
_ROW_NUMBER_NAMES = ("id", "fid", "objectid", "index")
_SPARSE = 10
"""Codes that fill a tenth of their range or less are no mere numbering."""
_FEWEST_FOR_NO_CHANCE = 20
_MOST_COLUMNS_SHOWN = 8
_MOST_TRIED_FOR_A_PART = 3


class ShapeIds(NamedTuple):
    """Each shape's id, the columns that they come from, and any doubt about the choice."""

    values: pd.Series
    columns: tuple[Hashable, ...]
    warnings: tuple[Note, ...] = ()

    @property
    def name(self) -> str:
        """What messages call the columns."""
        return ", ".join(map(str, self.columns))


def columns_of(shapes: pd.DataFrame) -> dict[Hashable, pd.Series]:
    """Return the boundaries' columns but for the geometry, and their index if it means anything."""
    columns = {name: values for name, values in shapes.items() if values.dtype != "geometry"}
    index = shapes.index
    if isinstance(index, pd.MultiIndex):
        for k, name in enumerate(index.names):
            columns.setdefault(name or f"level_{k}", index.get_level_values(k).to_series())
    elif index.name is not None or not pd.api.types.is_integer_dtype(index):
        columns.setdefault(index.name or "index", index.to_series())
    return columns


def shape_ids(
    shapes: pd.DataFrame, id_column: IdColumn, areas: pd.Index | None, option: str
) -> ShapeIds:
    """Take `id_column`, or the column named like `areas`, or the one that holds most of them.

    Messages call the argument `option`.
    """
    columns = columns_of(shapes)
    if not columns:
        raise DataError("The boundaries have no column of ids. Add one.")
    if id_column is not None:
        return _as_told(columns, id_column, areas, option)
    if areas is None and len(columns) > 1:
        raise DataError(f"Name the boundaries' ids with {option}. {suggest('', columns)}")
    if areas is None:
        return _taken(columns, tuple(columns), None)

    ours = as_index(areas)
    named = tuple(_find(columns, name) for name in areas.names)
    choices = [(name,) for name in columns] + _combinations(columns, ours)
    if None not in named and len(named) == max(len(parts_of(ours)), 1):
        choices = [named, *choices]
    else:
        named = ()
    candidates = {choice: _taken(columns, choice, ours) for choice in choices}
    keys = loosest_spelling(ours)
    found = {choice: _area_of_shape(ids.values, keys) for choice, ids in candidates.items()}
    held = {choice: len(np.unique(each[each >= 0])) for choice, each in found.items()}
    best = max(held, key=held.__getitem__)
    if not held[best] and not named:
        raise DataError(
            f"No column of the boundaries holds the table's ids ({first_few(areas, 3)}): "
            f"{_samples(columns)}. Give the model an area column that the map shares, or set "
            f"{option}.{hint_of(shapes, ours)}"
        )
    # A file's own numbering of its features is called "id" too, and proves nothing by its name.
    is_own_numbering = str(best[0]).casefold() in _ROW_NUMBER_NAMES and _numbers_rows(
        candidates[best].values
    )
    if best == named and not (is_own_numbering and held[best]):
        return candidates[best]

    rivals = [
        choice
        for choice in candidates
        if held[choice] >= (_NEARLY if choice != named else 1 / 2) * held[best]
        and _disagree(found[choice], found[best])
        and (held[choice] == held[best] or not _numbers_rows(candidates[choice].values))
    ]
    if rivals:
        names = [candidates[choice].name for choice in (best, *rivals)]
        raise DataError(
            f"The ids fit the columns {first_few(names)} about equally well. Set {option}."
        )
    holds_tuples = bool(parts_of(as_index(columns[best[0]][:1])))
    if best == named or holds_tuples or not _could_match_by_chance(ours, held[best]):
        return candidates[best]
    doubt = GUESSED.note(column=candidates[best].name, option=option)
    return candidates[best]._replace(warnings=(doubt,))


def _find(columns: dict[Hashable, pd.Series], name: Hashable) -> Hashable | None:
    if name is None or name in columns:
        return name
    return next((each for each in columns if str(each).casefold() == str(name).casefold()), None)


def _as_told(
    columns: dict[Hashable, pd.Series], id_column: IdColumn, areas: pd.Index | None, option: str
) -> ShapeIds:
    is_several = isinstance(id_column, list | tuple)
    wanted: Sequence[Hashable] = id_column if is_several else [id_column]  # type: ignore[assignment,list-item]
    for name in wanted:
        if _find(columns, name) is None:
            raise DataError(f"The boundaries have no column {name!r}. {suggest(name, columns)}")
    ours = None if areas is None else as_index(areas)
    if ours is not None and len(wanted) not in (1, count := len(parts_of(ours)) or 1):
        raise DataError(
            f"{option} names {len(wanted)} columns, but the table's ids, such as "
            f"{first_few(ours[:1])}, come from {count}. Name one for each part of the id."
        )
    return _taken(columns, tuple(_find(columns, name) for name in wanted), ours)


def _taken(
    columns: dict[Hashable, pd.Series], names: tuple[Hashable, ...], areas: pd.Index | None
) -> ShapeIds:
    if len(names) > 1:
        return ShapeIds(pd.Series(as_tuples([columns[name] for name in names], areas)), names)
    values = columns[names[0]].reset_index(drop=True)
    if areas is not None and parts_of(areas[:1]):
        values = pd.Series(split_like(as_index(values), areas))
    return ShapeIds(values, names)


def _combinations(
    columns: dict[Hashable, pd.Series], areas: pd.Index
) -> list[tuple[Hashable, ...]]:
    """List the likely ways to take each part of an id from a column of its own."""
    likely = []
    for part in parts_of(areas):
        keys = loosest_spelling(part.unique())
        held = {
            name: keys.isin(loosest_spelling(as_index(each))).sum()
            for name, each in columns.items()
        }
        ranked = sorted(filter(held.__getitem__, held), key=held.__getitem__, reverse=True)
        likely.append(ranked[:_MOST_TRIED_FOR_A_PART])
    return [names for names in product(*likely) if len(set(names)) == len(names) > 1]


def _area_of_shape(values: pd.Series, keys: pd.Index) -> np.ndarray:
    return keys.unique().get_indexer(loosest_spelling(as_index(values)))


def _could_match_by_chance(areas: pd.Index, held: int) -> bool:
    """Tell whether the ids are numbers that another numbering of the same areas might share."""
    parts = [loosest_spelling(part) for part in parts_of(areas) or [areas]]
    if not all(text.isdecimal() for part in parts for text in part):
        return False
    numbers = [int(text) for text in parts[0]]
    are_sparse = max(numbers) - min(numbers) > _SPARSE * len(areas)
    return not (are_sparse and held >= max(_FEWEST_FOR_NO_CHANCE, _NEARLY * len(areas)))


def _disagree(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two columns give some shape to different areas."""
    return bool(((one != other) & (one >= 0) & (other >= 0)).any())


def _numbers_rows(values: pd.Series) -> bool:
    texts = loosest_spelling(as_index(values)).tolist()
    return any(texts == [str(k + start) for k in range(len(texts))] for start in (0, 1))


def _samples(columns: dict[Hashable, pd.Series]) -> str:
    """Show what each column holds. Short numbers may be counts, which `protect` must keep in."""
    shown = []
    for name, values in [*columns.items()][:_MOST_COLUMNS_SHOWN]:
        texts = [str(each) for each in values.dropna()]
        could_be_counts = any(len(text) < 4 and not text.startswith("0") for text in texts)
        has_digits = any(letter.isdigit() for text in texts for letter in text[:3])
        is_figure = values.dtype.kind in "iuf" or (could_be_counts and has_digits)
        shown.append(f"{name!r} has {'numbers' if is_figure else first_few(texts, 2)}")
    return "; ".join(shown)
