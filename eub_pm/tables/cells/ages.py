"""Reading age bands as people write them, and finding where they overlap or leave a gap."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.periods import MONTHS
from eub_pm.tables.cells.text import folded

_OLDEST = 130
"""A larger number is no age. As an upper end, as in "85-999", it means that there is none."""
_OPEN_FROM_BAND = 65
_OPEN_FROM_YEAR = 85
"""Among bare numbers, the last stands for all older ages too if it is at least this."""
_OLD_AGE = 60

_NUMBER = r"\d{1,3}(?:\.\d+)?"
_PER_YEAR = {"day": 365.0, "week": 52.0, "month": 12.0}
_SHORT_UNIT = re.compile(r"(day|week|month)s?")
_FILLER = re.compile(
    r"(?<![a-z])(?:years? of age|years? old|age ?groups?|aged?s?|years?|yrs?|y|ans?|años?|anos?"
    r"|anni|jahren?|jahre?|jaar|år|de|from|von)(?![a-z])\.?|[歳岁歲세才]"
)
_OLDER = r"over|older|above|up|more|plus|mehr|älter|más|mas|mais|più|oltre|ouder|äldre"
_YOUNGER = r"<|lt|u|under|below|less than|younger than|unter|moins|menos|menor(?:es)?"
_AND = r"(?:and|or|&|et|ou|und|oder|o|e|en|of|och)"
_ALL_AGES = re.compile(r"total|all|all ages?|alle|insgesamt|todas las edades|tous âges|総数")
_UNKNOWN = re.compile(r"unk|ns|(?:age )?(?:unknown|not (?:stated|known|specified))(?: age)?|不詳")
_NAME = re.compile(
    r"(?<![a-z])(?:age(?:s|d|gr[a-z]*|band|cat[a-z]*)?|âge|edad|idade|alter(?:s[a-z]+)?|età)(?![a-z])"
)

BANDS_OVERLAP = Topic(
    "age_bands_overlap",
    "In column {column!r}, the age band {band!r} overlaps {others}, so some people are counted "
    "twice. Keep only bands that do not overlap.",
    "Some age bands overlap, so some people are counted twice.",
    blind=True,
)
BANDS_GAP = Topic(
    "age_bands_gap",
    "The age bands in column {column!r} leave a gap: none covers {ages}. Add those rows, unless "
    "they were left out on purpose.",
    "The figures leave out the ages {ages}.",
    blind=True,
)


class _Form(NamedTuple):
    """One way to write a band. Its pattern has a group `low`, a group `high`, or both."""

    pattern: str
    low_is_excluded: bool = False
    high_is_included: bool = False


_LOW = rf"(?P<low>{_NUMBER})"
_HIGH = rf"(?P<high>{_NUMBER})"
_FORMS = (
    _Form(rf"{_LOW} ?(?:-|to|bis) ?(?:<|under|unter|less than) ?{_HIGH}"),
    _Form(
        rf"{_LOW} ?(?:-+|~|〜|\.\.|t|to|thru|through|a|à|bis|tot| ) ?{_HIGH}", high_is_included=True
    ),
    _Form(rf"(?:{_YOUNGER}) ?{_HIGH}"),
    _Form(rf"{_HIGH} ?(?:未満|미만)"),
    _Form(rf"(?:<=|≤|le|up to|bis|-) ?{_HIGH}", high_is_included=True),
    _Form(rf"{_HIGH} ?(?:{_AND} (?:under|younger|less|below)|以下)", high_is_included=True),
    _Form(rf"{_LOW} ?(?:\+|-|p|pl|以上|이상|及以上|(?:{_AND} ?)?(?:{_OLDER}))"),
    _Form(rf"(?:>=|≥|ge|ab) ?{_LOW}"),
    _Form(rf"(?:>|gt|over|above|older than|more than|über|más|plus) ?{_LOW}", low_is_excluded=True),
)
_INTERVAL = re.compile(r"([\[(]) ?(-?[\d.]+|-inf) ?[,;] ?([\d.]+|\+?inf) ?([\])])")


class _Band(NamedTuple):
    """A band as it is written, before its neighbours settle what its ends mean."""

    low: float
    high: float
    low_is_excluded: bool = False
    high_is_included: bool = False
    is_bare: bool = False
    """Whether it is one number: a single year, or a band's lower bound."""
    per_year: float = 1.0


@dataclass(frozen=True)
class Bands:
    """The ages that each label covers, in years: from `low` up to but not including `high`.

    "All ages" runs from 0 to infinity. Both ends are NaN for "Not stated".
    """

    labels: tuple[Hashable, ...]
    low: np.ndarray
    high: np.ndarray
    are_bare_numbers: bool = False
    """Whether the labels are only numbers, which might as well be the codes of age groups."""

    def order(self) -> np.ndarray:
        """Return the positions of the labels from youngest to oldest, with unknown ages last."""
        return np.lexsort((-self.high, self.low))

    def overlaps(self) -> list[tuple[Hashable, Hashable]]:
        """Return the pairs of labels that share some ages, the wider or younger first."""
        known = self._known()
        return [
            (self.labels[first], self.labels[second])
            for place, first in enumerate(known)
            for second in known[place + 1 :]
            if self.low[second] < self.high[first]
        ]

    def gaps(self) -> list[tuple[float, float]]:
        """Return the ages between the youngest and the oldest band that no band covers."""
        known = self._known()
        reached = np.maximum.accumulate(self.high[known])
        return [
            (float(end), float(start))
            for end, start in zip(reached[:-1], self.low[known[1:]], strict=True)
            if start > end
        ]

    def _known(self) -> list[int]:
        """Return one position for each distinct label of known age, youngest first."""
        places = {self.labels[at]: int(at) for at in self.order() if not np.isnan(self.low[at])}
        return list(places.values())


def read_bands(labels: Iterable[Hashable]) -> Bands | None:
    """Read labels such as "Under 1", "1-4", "5 to 9 years" and "Y_GE85" as age bands.

    The labels are read together, since "5" is one year beside "6" but five beside "10". Returns
    None unless every one is an age.
    """
    labels = tuple(labels)
    distinct = list(dict.fromkeys(labels))
    unknown = [label for label in distinct if _is_unknown(label)]
    every_age = [label for label in distinct if _ALL_AGES.fullmatch(folded(label))]
    written: dict[Hashable, _Band] = {}
    dated: dict[Hashable, list[_Band]] = {}
    for label in distinct:
        if label in unknown or label in every_age:
            continue
        if (band := _as_written(label)) is not None:
            written[label] = band
        elif readings := _before_it_was_a_date(label):
            dated[label] = readings
        else:
            return None
    if not written:
        return None
    for label, readings in dated.items():
        others = [*written.values(), *(b for key in dated if key != label for b in dated[key])]
        written[label] = _best_fitting(readings, list(written.values()), others)
    ends = dict(zip(written, _settled(list(written.values())), strict=True))
    ends |= dict.fromkeys(every_age, (0.0, math.inf))
    ends |= dict.fromkeys(unknown, (math.nan, math.nan))
    low, high = np.array([ends[label] for label in labels]).T
    return Bands(labels, low, high, all(band.is_bare for band in written.values()))


def bands_of(column: pd.Series) -> Bands | None:
    """Return the bands of a column's distinct values, if they are ages.

    Numbers, and ranges that might be of anything, are ages only if the column's name says so, or
    if they run from childhood to old age.
    """
    bands = read_bands(column.drop_duplicates())
    if bands is None or is_called_age(column.name):
        return bands
    if bands.are_bare_numbers:
        return None
    is_worded = any(_FILLER.search(folded(label).replace("_", " ")) for label in bands.labels)
    return bands if is_worded or np.nanmax(bands.low) >= _OLD_AGE else None


def check_bands(column: pd.Series) -> list[Note]:
    """Return notes of any overlap or gap, if a column holds age bands."""
    bands = bands_of(column)
    if bands is None or bands.are_bare_numbers:
        return []
    name, notes = str(column.name), []
    if pairs := bands.overlaps():
        band = pairs[0][0]
        others = first_few([second for first, second in pairs if first == band])
        notes.append(BANDS_OVERLAP.note(column=name, band=str(band), others=others))
    if gaps := bands.gaps():
        ages = ", ".join(written_band(*gap) for gap in gaps)
        notes.append(BANDS_GAP.note(column=name, ages=ages))
    return notes


def wider_bands(column: pd.Series) -> np.ndarray:
    """Mark the rows whose age band contains another, as "85+" does "85-89"."""
    bands = bands_of(column)
    if bands is None:
        return np.zeros(len(column), bool)
    high = dict(zip(bands.labels, bands.high, strict=True))
    wider = [first for first, second in bands.overlaps() if high[second] <= high[first]]
    return column.isin(wider).to_numpy()


def is_called_age(name: object) -> bool:
    """Tell whether a column's name says that it holds ages: "age", "AgeGroup", "Ten-Year Age"."""
    return bool(_NAME.search(folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))))


def written_band(low: float, high: float) -> str:
    """Write the ages from `low` up to `high` as a table would: "0", "1-4" or "85+"."""
    if math.isinf(high):
        return f"{low:g}+"
    if low % 1 or high % 1:
        return f"{low:.3g} to under {high:.3g}"
    return f"{low:g}" if high == low + 1 else f"{low:g}-{high - 1:g}"


def _is_unknown(label: Hashable) -> bool:
    return pd.isna(label) is True or bool(_UNKNOWN.fullmatch(folded(label)))


def _as_written(label: Hashable) -> _Band | None:
    text = folded(label)
    if interval := _INTERVAL.fullmatch(text):
        return _interval(*interval.groups())
    if re.fullmatch(r"-[\d.]+", text) and not isinstance(label, str):
        return None
    units = set(_SHORT_UNIT.findall(text))
    if len(units) > 1:
        return None
    per_year = _PER_YEAR[units.pop()] if units else 1.0
    text = _FILLER.sub(" ", _SHORT_UNIT.sub(" ", text.replace("_", " ")))
    text = " ".join(text.split()).strip("':")
    oldest = _OLDEST * per_year
    if re.fullmatch(_NUMBER, text):
        age = float(text)
        is_age = age <= oldest and age.is_integer()
        return (
            _Band(age, age, high_is_included=True, is_bare=True, per_year=per_year)
            if is_age
            else None
        )
    for form in _FORMS:
        if found := re.fullmatch(form.pattern, text):
            low = float(found.groupdict().get("low", 0))
            high = float(found.groupdict().get("high", math.inf))
            if low > min(high, oldest):
                return None
            high = high if high <= oldest else math.inf
            return _Band(low, high, form.low_is_excluded, form.high_is_included, per_year=per_year)
    return None


def _interval(opening: str, start: str, end: str, closing: str) -> _Band | None:
    """Read what `cut` writes in pandas and R, such as "[0, 5)" and "(4, 9]"."""
    try:
        low, high = float(start), float(end)
    except ValueError:
        return None
    if low > min(high, _OLDEST):
        return None
    high = high if high <= _OLDEST else math.inf
    return _Band(max(low, 0.0), high, opening == "(" and low >= 0, closing == "]")


def _before_it_was_a_date(label: Hashable) -> list[_Band]:
    """Return the bands that a spreadsheet may have made this date of: "01-Apr" was 1-4."""
    text = label.isoformat()[:10] if isinstance(label, datetime.date) else folded(label)
    if iso := re.fullmatch(r"\d\d(\d\d)-(\d\d)-(\d\d)(?:[ t]00:00:00)?", text):
        year, month, day = map(int, iso.groups())
    elif slashed := re.fullmatch(r"(\d\d?)[/.](\d\d?)[/.](?:\d\d)?(\d\d)", text):
        month, day, year = map(int, slashed.groups())
    else:
        parts = re.split(r"[-/. ]+", text.removesuffix("."))
        months = [MONTHS[part] for part in parts if part in MONTHS]
        numbers = [int(part) for part in parts if re.fullmatch(r"\d\d?", part)]
        if len(parts) != 2 or len(months) != 1 or len(numbers) != 1:
            return []
        low, high = sorted((months[0], numbers[0]))
        return [_Band(low, high, high_is_included=True)]
    # "1-4" became a day and a month of that year, and "10-14" perhaps 1 October 2014.
    pairs = [sorted((month, day))]
    if 1 in (month, day):
        pairs.append([max(month, day), year])
    return [_Band(low, high, high_is_included=True) for low, high in pairs if low < high]


def _best_fitting(readings: list[_Band], certain: list[_Band], others: list[_Band]) -> _Band:
    """Choose the reading of a date that overlaps the fewest bands and adjoins the most."""

    def misfit(band: _Band) -> tuple[int, int]:
        overlapped = sum(band.low < each.high and each.low < band.high for each in certain)
        follows = any(band.low - each.high in (0, 1) for each in others)
        precedes = any(each.low - band.high in (0, 1) for each in others)
        return overlapped, -(follows + precedes)

    return min(readings, key=misfit)


def _settled(bands: list[_Band]) -> list[tuple[float, float]]:
    """Return each band's ends in years, reading what is unclear in one from the others."""
    ranges = [band for band in bands if band.high_is_included and not band.is_bare]
    starts = {band.low for band in bands if not band.low_is_excluded}
    # In "0-5, 5-10, 10-15" each band stops short of its upper end. One shared end is a slip.
    shared = sum(band.low < band.high and band.high in starts for band in ranges)
    stop_short = shared > sum(band.high + 1 in starts for band in ranges)
    highs = [
        band.high + 1 if band.high_is_included and (band.is_bare or not stop_short) else band.high
        for band in bands
    ]
    # "Over 85" starts at 86, unless the band before it ends with 84.
    lows = [
        band.low + 1 if band.low_is_excluded and band.low not in highs else band.low
        for band in bands
    ]
    if not ranges:
        highs = _up_to_the_next(bands, lows, highs)
    elif 0 not in lows and any(band.low == 1 and band.high > 1 for band in ranges):
        # CDC WONDER's code for "under 1" is "1".
        for at, band in enumerate(bands):
            if band.is_bare and band.low == 1:
                lows[at], highs[at] = 0.0, 1.0
    return [
        (low / band.per_year, high / band.per_year)
        for low, high, band in zip(lows, highs, bands, strict=True)
    ]


def _up_to_the_next(bands: list[_Band], lows: list[float], highs: list[float]) -> list[float]:
    """Widen bare numbers such as 0, 5, 10 into bands, unless they are mostly single years."""
    starts = sorted(set(lows))
    steps = np.diff(starts)
    if not len(steps):
        return highs
    are_years = 2 * np.count_nonzero(steps == 1) > len(steps)
    ends = {start: start + 1 if are_years else following for start, following in pairwise(starts)}
    last = starts[-1]
    if last >= (_OPEN_FROM_YEAR if are_years else _OPEN_FROM_BAND):
        ends[last] = math.inf
    else:
        ends[last] = last + (1 if are_years else float(steps[-1]))
    return [
        ends[low] if band.is_bare else high
        for band, low, high in zip(bands, lows, highs, strict=True)
    ]
