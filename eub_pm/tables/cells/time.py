"""Reading years, dates, periods and their labels as points on one line."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {name[:k]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for k in (3, 4, 9)}
_PARTS_OF_A_YEAR = {"h": 2, "s": 2, "q": 4, "t": 4, "m": 12}
_YEAR = r"(?P<year>[12]\d{3})"
_SLASHED = r"\d\d?[-/]\d\d?[-/]\d{4}"
_DATE_ORDERS = {"": None, ", day first": "%d/%m/%Y", ", month first": "%m/%d/%Y"}
_EXAMPLES = "2019, 2019-03-31, 2019-03, 2019Q3, 2019/20 or 2010-14"
_DAYS_IN_A_YEAR = 365.25


class _Unit(NamedTuple):
    """One way to read a time. `read` gives None, or raises ValueError, if it does not apply."""

    read: Callable[[Any], float | None]
    in_words: str


def _text(value: Any) -> str:
    text = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    return re.sub(r"[‐-―−]", "-", text)


def _match(value: Any, *patterns: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(each, _text(value)) for each in patterns)), None)


def _number(value: Any) -> float | None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number or _match(value, r"-?\d+(\.\d+)?") else None


def _part_of_year(value: Any) -> float | None:
    part = r"(?P<unit>[hsqtm])(?P<part>\d\d?)"
    found = _match(
        value,
        rf"{_YEAR}[-_/: ]*{part}",
        rf"{part}[-_/: ]+{_YEAR}",
        rf"(?P<part>\d)(?P<unit>[hqt])[-_/ ]*{_YEAR}",
    )
    if not found or not 1 <= int(found["part"]) <= _PARTS_OF_A_YEAR[found["unit"]]:
        return None
    return int(found["year"]) + (int(found["part"]) - 1) / _PARTS_OF_A_YEAR[found["unit"]]


def _month(value: Any) -> float | None:
    month = r"(?P<month>\d\d?|[a-z]+)\.?"
    found = _match(
        value,
        rf"{_YEAR}[-/_ ]{month}",
        rf"{month}[-/_ ]{_YEAR}",
        r"(?P<year>(19|20)\d\d)(?P<month>\d\d)",
    )
    if not found:
        return None
    number = int(found["month"]) if found["month"].isdigit() else _MONTHS.get(found["month"], 0)
    return int(found["year"]) + (number - 1) / 12 if 1 <= number <= 12 else None


def _span(value: Any) -> float | None:
    """Return the middle of a run of years; a single year is a run too."""
    found = _match(value, rf"(fy ?)?{_YEAR}(\s*(-|/|_|to)\s*(?P<end>\d\d|\d{{4}}))?")
    if not found:
        return None
    start, end = int(found["year"]), found["end"] or found["year"]
    length = (int(end) - start) % 100 if len(end) == 2 else int(end) - start
    return start + length / 2 if 0 <= length <= 50 else None


def _timestamp(value: Any, slashes: str | None) -> pd.Timestamp | None:
    """Read a date. `slashes` is the format of one such as 01/02/2019, which is else refused."""
    if slashes and _match(value, _SLASHED):
        return pd.Timestamp(datetime.datetime.strptime(_text(value).replace("-", "/"), slashes))
    if isinstance(value, pd.Period):
        return value.start_time
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).tz_localize(None)
    if week := _match(value, rf"{_YEAR}-?w(?P<week>\d\d?)"):
        return pd.Timestamp.fromisocalendar(int(week["year"]), int(week["week"]), 1)
    if dotted := _match(value, rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}"):
        return pd.Timestamp(int(dotted["year"]), int(dotted["month"]), int(dotted["day"]))
    unambiguous = (
        rf"{_YEAR}[-/]\d\d?[-/]\d\d?([t ].*)?",
        r"(19|20)\d{6}",
        rf"(\d\d?[- ][a-z]{{3,9}}|[a-z]{{3,9}} \d\d?,?)[- ]{_YEAR}",
    )
    return pd.Timestamp(str(value)).tz_localize(None) if _match(value, *unambiguous) else None


def _by_day(value: Any, slashes: str | None = None) -> float | None:
    if (stamp := _timestamp(value, slashes)) is None:
        return None
    return 1970 + (stamp - pd.Timestamp(1970, 1, 1)) / pd.Timedelta(days=_DAYS_IN_A_YEAR)


def _by_month(value: Any, slashes: str | None = None) -> float | None:
    """Count every month as equally long, so that monthly and yearly dates are evenly spaced."""
    if (stamp := _timestamp(value, slashes)) is None:
        return None
    day = 30 if stamp.is_month_end else stamp.day - 1
    return stamp.year + (stamp.month - 1 + day / 31) / 12


def _numbered(value: Any) -> float | None:
    found = _match(value, r"\D*?(\d+)\D*")
    return float(found[1]) if found else None


# A column takes the first unit that reads all of it.
_UNITS = {
    "month": _Unit(_month, "months"),
    **{
        f"{step}{order}": _Unit(partial(read, slashes=slashes), f"dates{order}")
        for order, slashes in _DATE_ORDERS.items()
        for step, read in (("dates", _by_day), ("monthly dates", _by_month))
    },
    "number": _Unit(_number, "numbers"),
    "part": _Unit(_part_of_year, "parts of a year, such as 2019Q3"),
    "span": _Unit(_span, "years, or runs of years such as 2010-14"),
    "numbered": _Unit(_numbered, "numbered labels"),
}


def _read(unit: str, values: Any) -> np.ndarray:
    """Return each value as a number, or NaN."""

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
    """A way of reading them, or None if they are labels that only have an order."""
    order: tuple[Any, ...] = ()

    @classmethod
    def learn(cls, column: pd.Series, needed_by: str | None) -> Clock:
        """Choose how to read a column that has no missing value.

        Labels that say nothing of time are put in alphabetical order, unless the term `needed_by`
        depends on their spacing.
        """
        distinct = list(column.drop_duplicates())
        unit = _unit(distinct)
        if unit in (None, "numbered") and getattr(column.dtype, "ordered", False):
            return cls(None, tuple(column.cat.categories))
        if unit is None and needed_by is None:
            return cls(None, tuple(sorted(distinct, key=str)))
        if unit is None and all(_match(each, _SLASHED) for each in distinct):
            raise DataError(
                f"In column {column.name!r}, {first_few(distinct, 2)} could start with the day or "
                "the month. Write dates as 2019-03-31."
            )
        if unit is None:
            best = min((np.isnan(_read(each, distinct)) for each in list(_UNITS)[:-1]), key=np.sum)
            odd = [value for value, unread in zip(distinct, best, strict=True) if unread]
            raise DataError(
                f"{needed_by} cannot place {first_few(odd or distinct)} of column {column.name!r} "
                f"in time. Write all its times in one way, such as {_EXAMPLES}."
            )
        same = pd.Index(_read(unit, distinct)).duplicated(keep=False)
        if same.any() and needed_by is not None:
            twins = [value for value, twin in zip(distinct, same, strict=True) if twin]
            raise DataError(
                f"In column {column.name!r}, {first_few(twins)} fall at the same time. Write each "
                "time in one way, or give the times as numbers."
            )
        return cls(unit)

    def __call__(self, column: pd.Series) -> np.ndarray:
        """Return each row's time as a number, refusing one that is unlike the fitted times."""
        codes, distinct = pd.factorize(column)
        if self.unit is None:
            places = {label: i for i, label in enumerate(self.order)}
            values = np.array([places.get(label, np.nan) for label in distinct], dtype=float)
        else:
            values = _read(self.unit, distinct)
        if (unread := ~np.isfinite(values)).any():
            known = _UNITS[self.unit].in_words if self.unit else first_few(self.order)
            raise DataError(
                f"Column {column.name!r} has {first_few(distinct[unread])}, which cannot be placed "
                f"among the fitted times ({known}). Write them in the same way."
            )
        return values[codes]


def choose_time(column: pd.Series, wanted: Any = None) -> Any:
    """Return the value of a time column that `wanted` stands for, or by default its latest."""
    distinct = column.drop_duplicates()
    clock = Clock.learn(distinct, None)
    if wanted is None:
        return distinct.iloc[clock(distinct).argmax()]
    same = np.array([_text(each) == _text(wanted) for each in distinct])
    if not same.any() and clock.unit is not None:
        same = clock(distinct) == _read(clock.unit, [wanted])
    if not same.any():
        choices = distinct.iloc[np.argsort(-clock(distinct))]
        raise DataError(f"The table has no time {wanted!r}. Choose from {first_few(choices, 12)}.")
    return distinct.iloc[same.argmax()]


def _unit(distinct: list[Any]) -> str | None:
    def reads_all(unit: str) -> bool:
        return all(np.isfinite(_read(unit, part)).all() for part in (distinct[:1], distinct))

    unit = next(filter(reads_all, _UNITS), None)
    if unit == "dates, day first" and reads_all("dates, month first"):
        return None
    if unit is not None and unit.startswith("dates"):
        days = np.diff(np.sort(_read(unit, distinct))) * _DAYS_IN_A_YEAR
        return f"monthly {unit}" if (days > 27.5).all() else unit
    if unit == "numbered" and len({re.sub(r"\d+", "0", _text(each)) for each in distinct}) > 1:
        return None
    if unit == "month" and reads_all("span"):
        # 2009-10 and 2010-11 are equally long runs of years, and not two months.
        lengths = _read("span", distinct) - np.floor(_read("month", distinct))
        return "span" if np.ptp(lengths) == 0 and len(distinct) > 1 else unit
    return unit
