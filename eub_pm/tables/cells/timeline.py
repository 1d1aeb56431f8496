"""Checking a time axis: that its order is known, its steps plausible and its periods apart."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells import periods
from eub_pm.tables.cells.time import Clock, read_times, reads_all, unlike_the_rest

_WILD_STEP = 8
"""So many usual steps suggest a misreading: 2019.4 to 2020.1 is 7, and 201912 to 202001 is 89."""
_WILD_STEP_OF_DATES = 40
"""Dates cannot be misread, and may pause between seasons. A mistyped year is further still."""
_CODE = re.compile(r"9+[6-9]|8{3,}|7{3,}")
_CODE_LIES_BEYOND = 10
"""A code is this many times further from the other times than they are from first to last."""
_EARLIEST_YEAR = 1000

ORDER_GUESSED = Topic(
    "time_order_guessed",
    "The order of the times in column {column!r} is a guess: {odd} cannot be placed in time, so "
    "they were put in alphabetical order ({order}). Write them as 2019, 2019-03 or 2019Q3, or "
    "make the column an ordered category.",
    "The periods are listed in alphabetical order, which may not be their order in time.",
    blind=True,
)
UNIT_GUESSED = Topic(
    "time_unit_guessed",
    "The times in column {column!r} ({times}) were read as {unit}. If they are not, write them as "
    "2019, 2019-03 or 2019Q3.",
    blind=True,
)
UNEVEN_STEPS = Topic(
    "time_steps_uneven",
    "The times in column {column!r}, read as {unit}, are wildly uneven: from {before!r} to "
    "{after!r} is {steps:,.3g} times the usual step. Check for a mistyped time, and write periods "
    "as 2019-03, 2019Q3 or 2019-W46.",
    blind=True,
)
PERIODS_OVERLAP = Topic(
    "periods_overlap",
    "In column {column!r}, the period {period!r} overlaps {others}. Cases that both hold count "
    "twice, which makes the intervals too narrow. Keep only periods that do not overlap.",
    "Some periods overlap, such as {period} and {other}, so the intervals are too narrow.",
    blind=True,
)


class _Extents(NamedTuple):
    """Where each period starts and stops, in years. NaN for a label that does not say."""

    start: np.ndarray
    stop: np.ndarray

    def contains(self) -> np.ndarray:
        """Return whether each period, by row, wholly holds each shorter one, by column."""
        start, stop = self.start[:, None], self.stop[:, None]
        inside = (start <= self.start) & (self.stop <= stop)
        return inside & (self.stop - self.start < stop - start)

    def overlaps(self) -> np.ndarray:
        """Return whether each period, by row, holds another or runs on into a later one."""
        shared = self.stop[:, None] - self.start
        # Two runs may name the same year: 2019/20 does not overlap 2020/21, nor 2010-15 2015-20.
        is_run = self.stop - self.start > 1
        allowed = np.outer(is_run, is_run)
        return self.contains() | ((self.start[:, None] < self.start) & (shared > allowed))


def check_times(column: pd.Series, clock: Clock) -> list[Note]:
    """Return what is doubtful about a column of times, and refuse a code such as 9999."""
    name, distinct = str(column.name), list(column.drop_duplicates())
    if len(distinct) < 2 or clock.unit is None:
        return []
    places = clock.places(distinct)
    distinct = [distinct[at] for at in np.argsort(places, kind="stable")]
    places = np.sort(places)
    notes = _overlapping(name, distinct, clock)
    if clock.is_guess:
        odd = first_few(unlike_the_rest(distinct), 3)
        return [*notes, ORDER_GUESSED.note(column=name, odd=odd, order=first_few(distinct))]
    if clock.unit == "number":
        _refuse_codes(name, distinct, places)
    could_be_months = clock.unit == "packed quarter" and reads_all("month", distinct)
    if could_be_months or clock.unit == "short year":
        notes.append(UNIT_GUESSED.note(column=name, times=first_few(distinct), unit=clock.in_words))
    return notes or _uneven(name, distinct, places, clock)


def pooled_periods(column: pd.Series, clock: Clock) -> np.ndarray:
    """Mark the rows whose period contains another, as "2017-20" does 2018."""
    codes, distinct = pd.factorize(column)
    extents = _extents(list(distinct), clock)
    if extents is None:
        return np.zeros(len(codes), bool)
    return np.asarray(extents.contains().any(axis=1))[codes]


def _refuse_codes(name: str, distinct: list[Any], places: np.ndarray) -> None:
    are_codes = np.array([bool(_CODE.fullmatch(f"{place:.12g}")) for place in places])
    if np.median(places) > _EARLIEST_YEAR:
        are_codes |= places <= 0
    rest = places[~are_codes]
    if not len(rest):
        return
    beyond = np.maximum(rest[0] - places, places - rest[-1])
    are_codes &= beyond > _CODE_LIES_BEYOND * max(np.ptp(rest), 1)
    if are_codes.any():
        codes = [time for time, is_code in zip(distinct, are_codes, strict=True) if is_code]
        raise DataError(
            f"Column {name!r} has the time {first_few(codes)}, far from its others ({rest[0]:.12g} "
            f"to {rest[-1]:.12g}). It looks like a code for an unknown time. Remove those rows, "
            "or give them their real time."
        )


def _uneven(name: str, distinct: list[Any], places: np.ndarray, clock: Clock) -> list[Note]:
    gaps = np.diff(places)
    if np.count_nonzero(gaps) < 2:
        return []
    steps = gaps / np.quantile(gaps[gaps > 0], 0.5, method="lower")
    limit = _WILD_STEP_OF_DATES if "dates" in str(clock.unit) else _WILD_STEP
    # Rounded, so that a step just at the limit does not depend on how years are stored.
    if steps.max().round(6) >= limit:
        at = int(steps.argmax())
    elif (tiny := (steps > 0) & (steps * _WILD_STEP_OF_DATES < 1)).any():
        at = int(tiny.argmax())
    else:
        return []
    before, after = str(distinct[at]), str(distinct[at + 1])
    facts = {"column": name, "unit": clock.in_words, "before": before, "after": after}
    return [UNEVEN_STEPS.note(**facts, steps=float(steps[at]))]


def _overlapping(name: str, distinct: list[Any], clock: Clock) -> list[Note]:
    extents = _extents(distinct, clock)
    if extents is None or not (pairs := extents.overlaps()).any():
        return []
    worst = int(pairs.sum(axis=1).argmax())
    others = [distinct[at] for at in np.flatnonzero(pairs[worst])]
    period, other = str(distinct[worst]), str(others[0])
    return [PERIODS_OVERLAP.note(column=name, period=period, others=first_few(others), other=other)]


def _extents(distinct: list[Any], clock: Clock) -> _Extents | None:
    """Return the periods' extents, unless their unit makes them all alike and apart."""
    if clock.unit not in ("span", "part", None) and not clock.is_guess:
        return None
    # Rounded, so that twelve twelfths make a year.
    start, stop = np.round([_extent(time, clock.unit == "span") for time in distinct], 6).T
    return None if np.isnan(start).all() else _Extents(start, stop)


def _extent(time: Any, is_run: bool) -> tuple[float, float]:
    """Return where a period starts and stops."""
    if not is_run:
        lengths = {"month": 1 / 12, "part": 1 / (periods.parts_in_a_year(time) or 1)}
        for unit, length in lengths.items():
            if np.isfinite(start := read_times(unit, [time])[0]):
                return start, start + length
    if run := periods.year_run(time):
        return run.first, run.last + 1
    return np.nan, np.nan
