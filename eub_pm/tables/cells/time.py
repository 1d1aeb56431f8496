"""Reading a column of years, dates, periods or their labels as points on one line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm._util.notes import Topic
from eub_pm.tables.cells import periods
from eub_pm.tables.cells.text import folded

ALPHABETICAL = "alphabetical"
"""The unit of labels that say nothing of their order."""

_DATE_ORDERS = {"": None, ", day first": "%d/%m/%Y", ", month first": "%m/%d/%Y"}
_EXAMPLES = "2019, 2019-03-31, 2019-03, 2019Q3, 2019-W46, 2019/20 or 2010-14"
_SHORTEST_MONTH = 27.5

TIME_CHOSEN = Topic(
    "time_chosen",
    "Nothing says which time of column {column!r} comes last, so {chosen!r} was taken. Choose one "
    "with time= (--map-time).",
    blind=True,
)


class _Unit(NamedTuple):
    """One way to read a time."""

    read: Callable[[Any], float | None]
    in_words: str


# A column takes the first of these that reads all of it. Saved fits hold the names.
_PLAIN_UNITS = {
    "month": _Unit(periods.month, "months"),
    **{
        f"{step}{order}": _Unit(partial(read, slashes=slashes), f"dates{order}")
        for order, slashes in _DATE_ORDERS.items()
        for step, read in (("dates", periods.date), ("monthly dates", periods.monthly_date))
    },
    "number": _Unit(periods.number, "numbers"),
    "part": _Unit(periods.part_of_year, "parts of a year, such as 2019Q3"),
    "span": _Unit(periods.middle_of_run, "years, or runs of years such as 2010-14"),
    "week": _Unit(periods.week, "weeks"),
    "week from Sunday": _Unit(partial(periods.week, from_sunday=True), "weeks"),
    "month without year": _Unit(periods.month_without_year, "months of one year"),
    "numbered": _Unit(periods.numbered, "numbered labels"),
}
# These pass for numbers, months or runs of years, and are known by leaving fewer gaps.
_PACKED_UNITS = {
    "packed quarter": _Unit(partial(periods.packed, parts=4), "quarters"),
    "packed half": _Unit(partial(periods.packed, parts=2), "half-years"),
    "packed month": _Unit(partial(periods.packed, parts=12), "months"),
    "month in hundredths": _Unit(partial(periods.packed, parts=12, hundredths=True), "months"),
    "week": _PLAIN_UNITS["week"],
    "week from Sunday": _PLAIN_UNITS["week from Sunday"],
    "week in hundredths": _Unit(partial(periods.week, hundredths=True), "weeks"),
}
_UNITS = _PLAIN_UNITS | _PACKED_UNITS | {"short year": _Unit(periods.short_year, "years")}


def read_times(unit: str, values: Iterable[Any]) -> np.ndarray:
    """Return each value as a number, or as NaN if it is not written in that unit."""

    def one(value: Any) -> float | None:
        try:
            return _UNITS[unit].read(value)
        except (ValueError, OverflowError):
            return None

    return np.array([one(value) for value in values], dtype=float)


@dataclass(frozen=True)
class Clock:
    """How one column's times become numbers: years, unless they are plain numbers already."""

    unit: str | None
    """A way of reading them. None and `ALPHABETICAL` are for labels that only have an order."""
    order: tuple[Any, ...] = ()

    @classmethod
    def learn(cls, column: pd.Series, needed_by: str | None) -> Clock:
        """Choose how to read a column that has no missing value.

        Labels that say nothing of time are put in alphabetical order, unless the term `needed_by`
        depends on their spacing.
        """
        distinct = list(column.drop_duplicates())
        unit = _choose_unit(distinct)
        is_labels = unit in (None, "numbered", "month without year")
        if is_labels and getattr(column.dtype, "ordered", False):
            return cls(None, tuple(column.cat.categories))
        if unit is None and needed_by is None:
            return cls(ALPHABETICAL, tuple(sorted(distinct, key=str)))
        if unit is None and all(map(periods.is_slashed, distinct)):
            raise DataError(
                f"In column {column.name!r}, {first_few(distinct, 2)} could start with the day or "
                "the month. Write dates as 2019-03-31."
            )
        if unit is None:
            raise DataError(
                f"{needed_by} cannot place {first_few(unlike_the_rest(distinct))} of column "
                f"{column.name!r} in time. Write all its times in one way, such as {_EXAMPLES}."
            )
        same = pd.Index(read_times(unit, distinct)).duplicated(keep=False)
        if same.any() and needed_by is not None:
            twins = [value for value, twin in zip(distinct, same, strict=True) if twin]
            raise DataError(
                f"In column {column.name!r}, {first_few(twins)} fall at the same time. Write each "
                "time in one way, and remove any period that overlaps the others."
            )
        return cls(unit)

    @property
    def is_guess(self) -> bool:
        """Whether nothing says in which order the times come, so that none is the latest."""
        return self.unit == ALPHABETICAL

    @property
    def in_words(self) -> str:
        """What the times are, for a message."""
        return _UNITS[self.unit].in_words if self.unit in _UNITS else first_few(self.order)

    def __call__(self, column: pd.Series) -> np.ndarray:
        """Return each row's time as a number, refusing one that is unlike the fitted times."""
        codes, distinct = pd.factorize(column)
        values = self.places(distinct)
        if (unread := ~np.isfinite(values)).any():
            raise DataError(
                f"Column {column.name!r} has {first_few(distinct[unread])}, which cannot be placed "
                f"among the fitted times ({self.in_words}). Write them in the same way."
            )
        return values[codes]

    def places(self, times: Iterable[Any]) -> np.ndarray:
        """Return each time as a number, or as NaN if it is unlike the fitted times."""
        if self.unit in _UNITS:
            return read_times(self.unit, times)
        places = {label: place for place, label in enumerate(self.order)}
        return np.array([places.get(label, np.nan) for label in times], dtype=float)


def choose_time(column: pd.Series, wanted: Any = None) -> Any:
    """Return the value of a time column that `wanted` stands for, or by default its latest."""
    distinct = column.drop_duplicates()
    clock = Clock.learn(distinct, None)
    if wanted is None:
        last = distinct.iloc[clock(distinct).argmax()]
        if clock.is_guess and len(distinct) > 1:
            warn(TIME_CHOSEN.note(column=str(column.name), chosen=str(last)))
        return last
    same = np.array([folded(each) == folded(wanted) for each in distinct])
    if not same.any():
        same = clock(distinct) == clock.places([wanted])
    if not same.any():
        choices = distinct.iloc[np.argsort(-clock(distinct))]
        raise DataError(f"The table has no time {wanted!r}. Choose from {first_few(choices, 12)}.")
    return distinct.iloc[same.argmax()]


def unlike_the_rest(distinct: list[Any]) -> list[Any]:
    """Return the times that the unit which reads the most of them cannot read."""
    units = [unit for unit in _PLAIN_UNITS if unit != "numbered"]
    unread = min((np.isnan(read_times(unit, distinct)) for unit in units), key=np.sum)
    return [value for value, is_odd in zip(distinct, unread, strict=True) if is_odd] or distinct


def reads_all(unit: str, distinct: list[Any]) -> bool:
    """Tell whether every time is written in a unit."""
    # The first time alone rules out most units.
    return all(np.isfinite(read_times(unit, part)).all() for part in (distinct[:1], distinct))


def _choose_unit(distinct: list[Any]) -> str | None:
    unit = next((unit for unit in _PLAIN_UNITS if reads_all(unit, distinct)), None)
    if unit is None:
        return None
    if unit == "dates, day first" and reads_all("dates, month first", distinct):
        return None
    if unit.startswith("dates"):
        days = np.diff(np.sort(read_times(unit, distinct))) * periods.DAYS_IN_A_YEAR
        return f"monthly {unit}" if (days > _SHORTEST_MONTH).all() else unit
    if unit == "numbered":
        return unit if len({re.sub(r"\d+", "0", folded(each)) for each in distinct}) == 1 else None
    if unit == "month without year":
        # November to February has a new year in it, and March and October may have.
        return unit if _steps(unit, distinct) == len(distinct) - 1 else None
    if unit in ("month", "span", "number") and _are_equal_runs(distinct):
        return "span"
    if unit == "number" and _turns_the_century(distinct):
        return "short year"
    return _with_fewest_gaps(unit, distinct)


def _are_equal_runs(distinct: list[Any]) -> bool:
    """Tell runs of years, such as 2009-10 and 2010-11, from months and weeks."""
    runs = [periods.year_run(each) for each in distinct]
    lengths = {run.last - run.first if run else None for run in runs}
    return len(distinct) > 1 and len(lengths) == 1 and not lengths & {None, 0}


def _turns_the_century(distinct: list[Any]) -> bool:
    """Tell whether the times are years such as 98, 99, 00 and 01."""
    if not reads_all("short year", distinct):
        return False
    steps = _steps("short year", distinct)
    return steps == len(distinct) - 1 and steps < _steps("number", distinct) and len(distinct) > 2


def _with_fewest_gaps(unit: str, distinct: list[Any]) -> str:
    """Return `unit`, or one in which a year and its part are packed if that leaves fewer gaps."""
    packed = [each for each in _PACKED_UNITS if reads_all(each, distinct)]
    if unit == "month":
        # Four months of each year are most likely its quarters, unless written as 2019-04 is.
        is_iso = all(re.fullmatch(r"\d{4}\D\d\d", folded(each)) for each in distinct)
        parts = {round(time % 1 * 12) for time in read_times(unit, distinct)}
        are_quarters = parts == {0, 1, 2, 3} and not is_iso
        candidates = [unit, *(each for each in packed if each == "packed quarter" and are_quarters)]
    elif unit == "span":
        # Runs of years have their own first years. Weeks share theirs.
        years = {folded(each)[:4] for each in distinct}
        candidates = packed if 2 * len(years) <= len(distinct) else []
    elif unit == "number" and (read_times(unit, distinct) % 1).any():
        candidates = [unit, *packed]
    else:
        # 201951 and 201952 are weeks even if no new year shows it, since one may be predicted.
        candidates = [*packed, unit]
    return min(candidates, key=lambda each: _steps(each, distinct), default=unit)


def _steps(unit: str, distinct: list[Any]) -> float:
    """Count how many of the shortest step there are from the first time to the last."""
    gaps = np.diff(np.sort(read_times(unit, distinct)))
    if not len(gaps):
        return 0
    return round(gaps.sum() / gaps.min()) if gaps.all() else np.inf
