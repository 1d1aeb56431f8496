"""Counts that are known only to lie in a range: suppressed by an agency, or protected here."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Topic
from eub_pm.spec.areas import Censoring, read_only
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.responses import Cells
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import refuse
from eub_pm.tables.cells.numbers import read_numbers
from eub_pm.tables.cells.remarks import Remarks, written
from eub_pm.tables.cells.suppressed import Range, means_no_data, ranges_of, stated_range
from eub_pm.tables.cells.text import folded

REMEDY = (
    "If they hide small counts, give the range with censored=(1, 9) (--censored 1-9); "
    "censored=True reads ranges such as '<5' from the cells."
)
BIAS = (
    "If they hide small counts, leaving them out biases the estimates. Keep what is known "
    "by giving their range, as in censored=(1, 9) (--censored 1-9)."
)
CENSORED = Topic(
    "counts_censored",
    "{count:,} of the {total:,} counts in {column!r} are censored: the fit knows only their range "
    "({ranges}). They are written {texts}.",
    "{count:,} of the {total:,} counts were suppressed at source, so only their range is known "
    "({ranges}).",
)
PROTECTED = Topic(
    "counts_protected",
    "{count:,} of the {total:,} counts in {column!r} are censored for their protection: the fit "
    "knows only their range ({ranges}).",
    "{count:,} of the {total:,} counts are withheld to protect privacy. The estimates use only "
    "their range ({ranges}).",
)

_MOST_RANGES = 8
_MOST_TEXTS = 20
_NUMBER = re.compile(r"\d{1,3}(?:[, ]\d{3})+(?!\d)|\d+(?:\.\d+)?")
_ABOVE = re.compile(r"(?:>|≥|more than|over|at least).*|\d+ ?(?:\+|or more)")


class Ends(NamedTuple):
    """The range, ends included, for which each cell stands; NaN for a cell that gives none."""

    low: np.ndarray
    high: np.ndarray


def looks_suppressed(cells: Cells) -> bool:
    """Tell whether any of a column's text might hide a count."""
    if not cells.text.any():
        return False
    return not all(map(means_no_data, cells.column[cells.text].astype(str).unique()))


def hidden_in_range(column: pd.Series, secret: Range) -> pd.Series:
    """Return a column of counts in which all that lie in the range read alike, such as "1-9"."""
    numbers = read_numbers(column, Codes())
    hidden = (numbers.values >= secret[0]) & (numbers.values <= secret[1])
    if numbers.text.any():
        codes, texts = pd.factorize(column[numbers.text].astype(str))
        hidden[numbers.text] = np.array([_tells_of(text, secret) for text in texts])[codes]
    cells = column.to_numpy(dtype=object, copy=True)
    # One fractional count makes pandas hold them all as floats, so even their type would tell.
    known = ~hidden & ~np.isnan(numbers.values)
    cells[known] = numbers.values[known]
    cells[hidden] = f"{written(secret[0])}-{written(secret[1])}"
    return pd.Series(cells, column.index, object, column.name)


def _tells_of(text: str, secret: Range) -> bool:
    """Tell whether text gives a count in the range, as "1-4" and the flagged "3*" do."""
    if stated := stated_range(text, 0.0):
        return secret[0] <= stated[0] and stated[1] <= secret[1]
    first = _NUMBER.search(folded(text))
    if first is None or means_no_data(text) or _ABOVE.fullmatch(folded(text)):
        return False
    return secret[0] <= float(re.sub("[, ]", "", first[0])) <= secret[1]


def read_ranges(cells: Cells, declaration: Declaration) -> Ends:
    """Return the range for which each text stands."""
    ends = Ends(*ranges_of(cells, declaration.censored_range))
    secret = declaration.protected_range
    return ends if secret is None else _merged_with(secret, ends)


def _merged_with(secret: Range, ends: Ends) -> Ends:
    """Give one range to all the cells that say where in the `secret` range a count may lie.

    With "<5" read as 0 to 9 and a 7 as 1 to 9, the ranges themselves would tell the two apart.
    """
    low, high = ends
    overlaps = (low <= secret[1]) & (secret[0] <= high)
    encloses = (low <= secret[0]) & (secret[1] <= high) & (high - low > secret[1] - secret[0])
    telling = overlaps & ~encloses
    return Ends(
        np.where(telling, low[telling].min(initial=secret[0]), low),
        np.where(telling, high[telling].max(initial=secret[1]), high),
    )


def without_no_data(cells: Cells) -> Cells:
    """Take "[x]", "n.a." and the like for empty cells, in a table that is known to hold symbols."""
    codes, texts = pd.factorize(cells.column[cells.text].astype(str))
    text = cells.text.copy()
    text[cells.text] = np.array([not means_no_data(each) for each in texts], bool)[codes]
    return replace(cells, text=text)


def at_low_ends(cells: Cells, ends: Ends) -> Cells:
    """Put the least that each suppressed count can be in place of its text, to be checked."""
    is_range = ~np.isnan(ends.low)
    values = np.where(is_range, ends.low, cells.values)
    return replace(cells, values=values, text=cells.text & ~is_range)


def censor(
    cells: Cells,
    ends: Ends,
    most: np.ndarray,
    declaration: Declaration,
    labels: pd.Index,
    remarks: Remarks,
) -> Censoring | None:
    """Cut the ranges at the `most` that each count can be, and say what was done.

    `most` is NaN where there is no sample, and such a row is not censored.
    """
    sampled = ~np.isnan(most)
    low = np.where(sampled, ends.low, np.nan)
    high = np.where(sampled, ends.high, np.nan)
    hidden = ~np.isnan(low)
    pairs = pd.DataFrame({"low": low[hidden], "high": high[hidden]}).drop_duplicates()
    distinct = {(float(start), float(stop)) for start, stop in pairs.to_numpy()}
    secret = declaration.protected_range
    if secret is not None:
        distinct.add(secret)
    if not distinct:
        return None
    refuse(
        low > most,
        labels,
        f"Column {cells.name!r} stands for a count above the trials",
        "Correct the trials, or the range.",
    )
    ranges = tuple(sorted(distinct))
    listed = [f"{written(start)} to {written(stop)}" for start, stop in ranges[:_MOST_RANGES]]
    if len(ranges) > _MOST_RANGES:
        listed.append("…")
    facts: dict[str, str | int] = {
        "count": int(hidden.sum()),
        "total": int(sampled.sum()),
        "column": cells.name,
        "ranges": ", ".join(listed),
    }
    if secret is None:
        texts = first_few(cells.column[hidden].astype(str).unique(), _MOST_TEXTS)
        remarks.notes.append(CENSORED.note(**facts, texts=texts))
    else:
        remarks.notes.append(PROTECTED.note(**facts))
    return Censoring(read_only(low), read_only(np.minimum(high, np.floor(most))), ranges)
