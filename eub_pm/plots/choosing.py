"""The rows of a table that one picture can compare: those of one stratum, at one time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggest
from eub_pm.posterior.display import written
from eub_pm.spec.strata import natural_levels
from eub_pm.tables.cells.ids import as_index, locate
from eub_pm.tables.cells.time import Clock, choose_time
from eub_pm.tables.keys import Keys


class Chosen(NamedTuple):
    """Which rows were chosen, and words that say so."""

    rows: np.ndarray
    words: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        """The words as a title, which is empty if there was nothing to choose."""
        return ", ".join(self.words)

    def __and__(self, other: Chosen) -> Chosen:
        return Chosen(self.rows & other.rows, self.words + other.words)


def of_stratum(index: pd.Index, strata: tuple[str, ...], stratum: Any, *, whole: bool) -> Chosen:
    """Choose rows by a dict of levels, or by levels alone. If `whole`, just one must be left."""
    levels = {name: natural_levels(index.get_level_values(name)) for name in strata}
    wanted = _by_name(stratum, levels)
    chosen = Chosen(np.ones(len(index), bool))
    for name in strata:
        if name in wanted:
            level = _level(levels[name], wanted[name])
            if level is None:
                choices = suggest(wanted[name], map(written, levels[name]))
                raise DataError(f"The table has no {name} {wanted[name]!r}. {choices}")
            rows = np.asarray(index.get_level_values(name) == level)
            chosen &= Chosen(rows, (f"{name} {written(level)}",))
    if not chosen.rows.any():
        raise DataError(f"The table has no rows for {chosen.title}. Choose another stratum.")
    left = [name for name in strata if index[chosen.rows].get_level_values(name).nunique() > 1]
    if whole and left:
        example = {name: wanted.get(name, written(levels[name][0])) for name in strata}
        listed = "; ".join(f"{name} has {first_few(levels[name], 12)}" for name in left)
        raise DataError(
            f"Areas are compared within one stratum, and the table has several: {listed}. Choose "
            f"one, as in stratum={example!r}, or combine them with aggregate()."
        )
    return chosen


def _by_name(stratum: Any, levels: dict[str, pd.Index]) -> dict[str, Any]:
    if stratum is None:
        return {}
    if not levels:
        raise DataError("stratum= needs a table with strata. Leave it out.")
    if isinstance(stratum, Mapping):
        for name in stratum:
            if name not in levels:
                raise DataError(f"The table has no stratum {name!r}. {suggest(name, levels)}")
        return dict(stratum)
    wanted = {}
    for value in stratum if isinstance(stratum, list | tuple) else [stratum]:
        name, equals, level = str(value).partition("=")
        if equals and name.strip() in levels:  # as a command line gives it
            wanted[name.strip()] = level
            continue
        owners = [name for name in levels if _level(levels[name], value) is not None]
        owners = owners or list(levels)
        if len(owners) > 1 or owners[0] in wanted:
            raise DataError(
                f"{value!r} is not a level of exactly one further stratum. Say which is meant, as "
                f"in stratum={ {owners[0]: value}!r}."
            )
        wanted[owners[0]] = value
    return wanted


def _level(levels: pd.Index, wanted: Any) -> Any:
    (position,) = locate(as_index([wanted]), as_index(levels))
    return None if position < 0 else levels[position]


def at_time(index: pd.Index, keys: Keys, time: Any) -> Chosen:
    """Choose a panel's rows at `time`, by default the latest."""
    times = keys.times(index)
    if times is None:
        if time is not None:
            raise DataError("time= needs a table indexed by (area, time). Leave it out.")
        return Chosen(np.ones(len(index), bool))
    distinct = times.unique().to_series()
    chosen = choose_time(distinct, time)
    words = f"{keys.time} {written(chosen)}"
    if time is None and len(distinct) > 1 and not Clock.learn(distinct, None).is_guess:
        words += " (the latest)"
    return Chosen(np.asarray(times == chosen), (words,))


def some_rows(table: pd.DataFrame, stratum: Any) -> tuple[pd.DataFrame, str]:
    """Return a table's rows in a stratum, or all of them, and a title."""
    chosen = of_stratum(table.index, Keys.of_table(table).strata, stratum, whole=False)
    return table[chosen.rows], chosen.title


def comparable_rows(table: pd.DataFrame, stratum: Any) -> tuple[pd.DataFrame, Chosen]:
    """Return the rows of one stratum. In a table with no areas, the strata stand in for them."""
    keys = Keys.of_table(table)
    chosen = of_stratum(table.index, keys.strata, stratum, whole=bool(keys.area))
    table = table[chosen.rows]
    if not keys.area and keys.strata:
        table.attrs = table.attrs | Keys(keys.strata, keys.time).recorded()
    return table, Chosen(np.ones(len(table), bool), chosen.words)
