"""Placing on a line the time column, and each column that a term runs along."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.strata import natural_levels
from eub_pm.spec.table import Table
from eub_pm.spec.term_syntax import Call
from eub_pm.spec.terms import TERMS
from eub_pm.tables.cells.ages import check_bands, is_called_age, read_bands
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.cells.timeline import check_times

UNKNOWN_AGE = Topic(
    "unknown_age_in_term",
    "In column {column!r}, {levels} is no age, but a term that runs over the ages has to put it "
    "after the oldest. Remove those rows.",
    blind=True,
)


def learn_clocks(
    calls: Sequence[Call], columns: Mapping[str, pd.Series], table: Table
) -> dict[str, Clock]:
    """Return how to read each column of times, by name. `columns` holds the terms' arguments."""
    clocks = {}
    for call in calls:
        if call.roles[0] != "time":
            continue
        _refuse_swapped(call, table)
        column = columns[call.arguments[0]]
        if holds_age_bands(column, table):
            # Bands count as equal steps, however wide: rates change fastest where they are narrow.
            clocks[call.arguments[0]] = Clock(None, tuple(natural_levels(column)))
        else:
            clocks[call.arguments[0]] = Clock.learn(column, call.text)
    time = table.roles.get("time")
    if time is not None and str(time.name) not in clocks:
        clocks[str(time.name)] = Clock.learn(time, None)
    return clocks


def doubt_clocks(
    clocks: Mapping[str, Clock], columns: Mapping[str, pd.Series], table: Table, sampled: np.ndarray
) -> list[Note]:
    """Warn of times whose order or spacing is doubtful, and refuse a code such as 9999."""
    notes = []
    for name, clock in clocks.items():
        column = columns[name] if name in columns else table.roles["time"]
        if not holds_age_bands(column, table):
            notes += check_times(column, clock)
            continue
        if not _is_among(name, table.strata):  # every stratum is checked, with or without a term
            notes += check_bands(column)
        if bands := read_bands(column[sampled].unique()):
            ages = zip(bands.labels, bands.low, strict=True)
            if unknown := [label for label, low in ages if np.isnan(low)]:
                notes.append(UNKNOWN_AGE.note(column=name, levels=first_few(unknown)))
    return notes


def holds_age_bands(column: pd.Series, table: Table) -> bool:
    """Tell whether a column other than the time holds age bands.

    Plain numbers count only in a stratum that is called age.
    """
    if _is_among(column.name, [table.roles.get("time")]):
        return False
    bands = read_bands(column.unique())
    if bands is None or not bands.are_bare_numbers:
        return bands is not None
    return is_called_age(column.name) and _is_among(column.name, table.strata)


def _is_among(name: object, columns: Sequence[pd.Series | pd.Index | None]) -> bool:
    return any(column is not None and name_key(column.name) == name_key(name) for column in columns)


def _refuse_swapped(call: Call, table: Table) -> None:
    """Catch ar1(id, time), which would run with numeric ids and mean nothing."""
    along, *series = call.arguments
    is_area = bool(table.within) and _is_among(along, table.id_parts)
    time_is_series = any(_is_among(name, [table.roles.get("time")]) for name in series)
    if is_area or (time_is_series and not _is_among(along, table.strata)):
        raise DataError(
            f"{call.text} takes {along!r} for the time. Write {TERMS[call.kind].usage}."
        )
