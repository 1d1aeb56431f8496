"""The ways of writing one time, each as a function from a cell to a number of years.

Each gives None, or raises ValueError, for a cell that is not written in its way.
"""

from __future__ import annotations

import datetime
import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.tables.cells.text import folded

DAYS_IN_A_YEAR = 365.25
_LONGEST_RUN = 50
_CENTURY_TURNS_AT = 50
"""A year of two digits is in the 1900s from here on, and in the 2000s below."""

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"  # juin or juillet
}
_PARTS_OF_A_YEAR = {"h": 2, "s": 2, "q": 4, "t": 4, "k": 4, "m": 12}
_YEAR = r"(?P<year>[12]\d{3})"
_RECENT_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"'?(?P<year>[12]\d{3}|\d\d)"
_KIND_OF_YEAR = r"(?:s?fy|cy|sy|ay|my)[-_ ]?"
_GAP = r"[-_/:., ]*"
_SLASHED = r"\d\d?[-/]\d\d?[-/]\d{4}"


class YearRun(NamedTuple):
    """The first and last year of a period such as 2010-14. One year is a run too."""

    first: int
    last: int


def _match(value: Any, *patterns: str) -> re.Match[str] | None:
    text = folded(value)
    return next(filter(None, (re.fullmatch(each, text) for each in patterns)), None)


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (1900 if year >= _CENTURY_TURNS_AT else 2000)


def _whole(value: Any) -> Any:
    """Undo what one missing cell does to a column of whole numbers."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def number(value: Any) -> float | None:
    """Read a plain number."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number or _match(value, r"-?\d+(\.\d+)?") else None


def numbered(value: Any) -> float | None:
    """Read a label with one number in it, such as "wave 9"."""
    found = _match(value, r"\D*?(\d+)\D*")
    return float(found[1]) if found else None


def short_year(value: Any) -> float | None:
    """Read a year without its century, such as 99 or 00."""
    found = _match(_whole(value), r"'?(\d\d?)")
    return _full_year(found[1]) if found else None


def parts_in_a_year(value: Any) -> int | None:
    """Return 2, 4 or 12 for a label of a half-year, a quarter or a month, such as 2019Q3."""
    found = _lettered_part(value)
    return _PARTS_OF_A_YEAR[found["unit"][0]] if found else None


def _lettered_part(value: Any) -> re.Match[str] | None:
    unit = r"(?P<unit>[hsqtkm]|quarter|qtr|quartal|trim(?:estre)?|half|semestre)\.?"
    year = rf"(?:{_KIND_OF_YEAR})?{_ANY_YEAR}"
    part = rf"{unit} ?(?P<part>\d\d?)"
    part_first = rf"(?P<part>\d)(?:st|nd|rd|th|\.)? ?{unit}"
    return _match(
        value,
        rf"{year}{_GAP}{part}",
        rf"{year}[-/]\d\d(?:\d\d)?{_GAP}{part}",
        rf"{part}[-_/:, ]+{year}",
        rf"{unit}(?P<part>\d){_YEAR}",
        rf"{part_first}{_GAP}{year}",
        rf"{_YEAR}[-_/:, ]+{part_first}",
    )


def part_of_year(value: Any) -> float | None:
    """Read a half-year, a quarter or a month that has its letter, such as 2019Q3 or 1H19."""
    found = _lettered_part(value)
    if not found:
        return None
    return _in_year(_full_year(found["year"]), int(found["part"]), parts_in_a_year(value) or 1)


def _in_year(year: int, part: int, parts: int) -> float | None:
    return year + (part - 1) / parts if 1 <= part <= parts else None


def month(value: Any) -> float | None:
    """Read a month such as 2019-11, 201911, "Nov., 2019" or "Nov-19"."""
    name = r"(?P<month>[^\W\d_]{3,10})"
    found = _match(
        _whole(value),
        rf"{_YEAR}[-/_ ](?P<month>\d\d?)\.?",
        rf"(?P<month>\d\d?)\.?[-/_ ]{_YEAR}",
        rf"(?P<month>\d\d)\.{_YEAR}",
        rf"{_RECENT_YEAR}(?P<month>\d\d)",
        rf"{_YEAR}[年년] ?(?P<month>\d\d?)[月월]",
        rf"{_YEAR}{_GAP}{name}\.?",
        rf"{name}(?: de |{_GAP}){_ANY_YEAR}",
    )
    if not found:
        return None
    part = int(found["month"]) if found["month"].isdigit() else MONTHS.get(found["month"], 0)
    return _in_year(_full_year(found["year"]), part, 12)


def month_without_year(value: Any) -> float | None:
    """Read the bare name of a month."""
    return _in_year(0, MONTHS.get(folded(value).removesuffix("."), 0), 12)


def packed(value: Any, parts: int, *, hundredths: bool = False) -> float | None:
    """Read a year and one of its `parts` that are run together, as in 20194, 2019.4 or 2019-4."""
    found = _packed(value, hundredths)
    return _in_year(int(found["year"]), int(found["part"]), parts) if found else None


def _packed(value: Any, hundredths: bool) -> re.Match[str] | None:
    if hundredths:
        # As a number, 2019.10 has lost its last zero.
        if not _match(value, rf"{_RECENT_YEAR}\.\d\d?"):
            return None
        value = f"{float(value):.2f}"
    return _match(_whole(value), rf"{_RECENT_YEAR}[-_/. ]?(?P<part>\d\d?)")


def week(value: Any, *, from_sunday: bool = False, hundredths: bool = False) -> float | None:
    """Read a week such as 201946 or "week 46, 2019".

    ISO weeks start on a Monday, and the CDC's on a Sunday, so other years have a 53rd.
    """
    part = r"(?:w|wk|week|kw|ew|se|semana|semaine)\.? ?(?P<part>\d\d?)"
    found = _packed(value, hundredths) or _match(
        value, rf"{_YEAR}{_GAP}{part}", rf"{part}[-_/:, ]+{_YEAR}"
    )
    if not found:
        return None
    year = int(found["year"])
    start = _first_week(year, from_sunday) + pd.Timedelta(weeks=int(found["part"]) - 1)
    is_in_year = int(found["part"]) >= 1 and start < _first_week(year + 1, from_sunday)
    return _as_years(start) if is_in_year else None


def _first_week(year: int, from_sunday: bool) -> pd.Timestamp:
    """Return the day on which the week of 4 January starts."""
    fourth = pd.Timestamp(year, 1, 4)
    return fourth - pd.Timedelta(days=(fourth.weekday() + from_sunday) % 7)


def year_run(value: Any) -> YearRun | None:
    """Read a year or a run of years, such as 2019, FY99, 2010-14 or 98/99."""
    to = r" ?(?:-|/|_|to|bis|a|à|~) ?"
    end = r"(?P<end>\d\d|\d{4})"
    found = _match(
        _whole(value),
        rf"{_YEAR}(?:{to}{end})?",
        rf"{_KIND_OF_YEAR}{_ANY_YEAR}(?:{to}{end})?",
        r"(?P<year>\d\d)/(?P<end>\d\d)",
    )
    if not found:
        return _packed_run(value)
    first, last = _full_year(found["year"]), found["end"] or found["year"]
    length = (int(last) - first) % 100 if len(last) == 2 else int(last) - first
    return YearRun(first, first + length) if 0 <= length <= _LONGEST_RUN else None


def _packed_run(value: Any) -> YearRun | None:
    """Read a financial year that is run together, as 199900 and 20182019 are."""
    found = _match(_whole(value), rf"{_RECENT_YEAR}(?P<end>\d\d|\d{{4}})")
    if not found or not str(int(found["year"]) + 1).endswith(found["end"]):
        return None
    return YearRun(int(found["year"]), int(found["year"]) + 1)


def middle_of_run(value: Any) -> float | None:
    """Read a run of years as its middle."""
    run = year_run(value)
    return (run.first + run.last) / 2 if run else None


def is_slashed(value: Any) -> bool:
    """Tell whether a date is written as 01/02/2019, which may start with the day or the month."""
    return bool(_match(value, _SLASHED))


def _timestamp(value: Any, slashes: str | None) -> pd.Timestamp | None:
    """Read a date. `slashes` is the format of one such as 01/02/2019, which is else refused."""
    if slashes and is_slashed(value):
        return pd.Timestamp(datetime.datetime.strptime(folded(value).replace("-", "/"), slashes))
    if isinstance(value, pd.Period):
        return value.start_time
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).tz_localize(None)
    if iso := _match(value, rf"{_YEAR}-?w(?P<week>\d\d?)"):
        return pd.Timestamp.fromisocalendar(int(iso["year"]), int(iso["week"]), 1)
    if dotted := _match(value, rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}"):
        return pd.Timestamp(int(dotted["year"]), int(dotted["month"]), int(dotted["day"]))
    unambiguous = (
        rf"{_YEAR}[-/]\d\d?[-/]\d\d?([t ].*)?",
        r"(19|20)\d{6}",
        rf"(\d\d?[- ][a-z]{{3,9}}|[a-z]{{3,9}}\.? \d\d?,?)[- ]{_YEAR}",
        rf"\d\d[a-z]{{3}}{_YEAR}",
    )
    value = _whole(value)
    return pd.Timestamp(str(value)).tz_localize(None) if _match(value, *unambiguous) else None


def _as_years(stamp: pd.Timestamp) -> float:
    return 1970 + (stamp - pd.Timestamp(1970, 1, 1)) / pd.Timedelta(days=DAYS_IN_A_YEAR)


def date(value: Any, slashes: str | None = None) -> float | None:
    """Read a date, counting every day as equally long."""
    stamp = _timestamp(value, slashes)
    return None if stamp is None else _as_years(stamp)


def monthly_date(value: Any, slashes: str | None = None) -> float | None:
    """Read a date, counting every month as equally long, so that monthly dates are even."""
    if (stamp := _timestamp(value, slashes)) is None:
        return None
    day = 30 if stamp.is_month_end else stamp.day - 1
    return stamp.year + (stamp.month - 1 + day / 31) / 12
