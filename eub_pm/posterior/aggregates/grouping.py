"""Sorting rows into the groups that a user names, and describing those groups."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggest
from eub_pm._util.notes import Note
from eub_pm.posterior.aggregates.derivation import Grouper, name_of
from eub_pm.posterior.display import written
from eub_pm.posterior.figures import Figures
from eub_pm.tables.cells.ages import read_bands
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.cells.ids import as_index, locate
from eub_pm.tables.cells.spellings import one_spelling
from eub_pm.tables.keys import EVERYTHING, Keys


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's group. Areas come in the order of the input, times and ages in their own."""

    codes: np.ndarray
    labels: pd.Index
    keys: Keys
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, rows: Figures, by: Sequence[Grouper]) -> Grouping:
        """Group `rows`, refusing a name that they do not have or a row that has no group."""
        columns = [values_of(rows, grouper) for grouper in by]
        names = [column.name for column in columns]
        notes: list[Note] = []
        for place, name in enumerate(names):
            if name not in rows.keys.names:  # the keys were given one spelling with the model
                respelt = one_spelling([pd.Series(columns[place])])
                columns[place] = pd.Index(respelt.columns[0], name=name)
                notes += respelt.notes
        if repeated := {name for name in names if names.count(name) > 1}:
            raise DataError(f"The groups name {first_few(repeated)} twice. Name each once.")
        codes = np.zeros(len(rows.labels), np.int64)
        for column in columns:
            places = _places(rows, column)
            codes = np.unique(codes * (places.max() + 1) + places, return_inverse=True)[1]
        first = np.unique(codes, return_index=True)[1]
        keys = Keys(
            tuple(name for name in names if name not in rows.keys.within),
            rows.keys.time if rows.keys.time in names else None,
            tuple(name for name in rows.keys.strata if name in names),
        )
        return cls(codes, index_of([column[first] for column in columns]), keys, tuple(notes))

    @cached_property
    def first(self) -> np.ndarray:
        """The position of each group's first row."""
        return np.unique(self.codes, return_index=True)[1]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up values within each group."""
        return np.bincount(self.codes, values, len(self.labels))

    def is_constant(self, values: pd.Index | pd.Series) -> bool:
        """Tell whether all the rows of each group have the same value."""
        codes = pd.factorize(values)[0]
        return bool((codes == codes[self.first][self.codes]).all())


def index_of(levels: Sequence[pd.Index]) -> pd.Index:
    """Return an index with these levels; with none, that of one row."""
    if not levels:
        return pd.Index([EVERYTHING], dtype=object)
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def groupable(rows: Figures) -> list[Hashable]:
    """Return the names by which rows can be grouped."""
    names = [*rows.keys.names, *rows.groups.columns]
    return [name for name in dict.fromkeys(names) if name is not None]


def resolved(rows: Figures, name: Hashable) -> Hashable:
    """Return the key or the column that answers to `name`."""
    known = groupable(rows)
    if name in known or (name is None and None in rows.keys.area):
        return name
    alike = [each for each in known if name_key(each) == name_key(name)]
    if len(alike) == 1:
        return alike[0]
    raise DataError(
        f"These rows cannot be grouped by {name!r}, which is neither one of their keys nor a "
        f"column that sorts their areas into regions. {suggest(name, known) if known else ''} "
        "Or give a Series from area id to region; under protect=, a column of numbers needs that."
    )


def values_of(rows: Figures, grouper: Grouper) -> pd.Index:
    """Return each row's value of one grouper, under its name."""
    if isinstance(grouper, pd.Series):
        values = _mapped(rows, grouper)
    elif (name := resolved(rows, grouper)) in rows.keys.names:
        values = rows.labels.get_level_values(name)
    else:
        values = pd.Index(rows.groups[name], name=name)
    if (blank := np.asarray(values.isna())).any():
        areas = [written(each) for each in rows.keys.areas(rows.labels)[blank].unique()]
        raise DataError(
            f"{name_of(grouper)!r} gives no group for {first_few(areas)}. Every area needs one; "
            "call it 'other' if need be."
        )
    return values


def _mapped(rows: Figures, regions: pd.Series) -> pd.Index:
    if regions.name in rows.keys.within:
        raise DataError(
            f"The Series of regions is named after the key {regions.name!r}. Rename it."
        )
    pairs = pd.DataFrame({"id": regions.index.to_flat_index(), "region": regions.to_numpy()})
    pairs = pairs.drop_duplicates()
    if (split := pairs["id"].duplicated()).any():
        raise DataError(
            f"{regions.name!r} puts {first_few(pairs['id'][split].unique())} in more than one "
            "group. Give each area one."
        )
    codes, areas = as_index(rows.keys.areas(rows.labels)).factorize()
    position = locate(areas, as_index(pairs["id"]))[codes]
    values = pairs["region"].reset_index(drop=True).reindex(position)
    return pd.Index(values, name=regions.name)


def _places(rows: Figures, values: pd.Index) -> np.ndarray:
    """Return each value's place in the order of its column."""
    if values.name is not None and values.name == rows.keys.time and rows.clock is not None:
        return np.unique(rows.clock, return_inverse=True)[1]
    codes, levels = pd.factorize(values)
    if values.name in rows.keys.strata and (bands := read_bands(levels)) is not None:
        return bands.order().argsort()[codes]
    return codes
