"""Counts that are known only to lie in a range: suppressed by an agency, or protected here."""

from __future__ import annotations

import math
import re

import numpy as np
import pandas as pd

from eub_pm.spec.areas import Censoring, read_only
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.responses import Cells
from eub_pm.tables.cells.columns import parse_numbers, refuse
from eub_pm.tables.cells.remarks import Remarks, written
from eub_pm.tables.cells.signs import without_signs

Range = tuple[float, float]

_BELOW = re.compile(r"(?:<|less than|fewer than|under|below) ?(\d{1,9})")
_AT_MOST = re.compile(r"(?:<=|=<|≤|≦|at most|up to) ?(\d{1,9})|(\d{1,9}) or (?:fewer|less)")
_BETWEEN = re.compile(r"\[?(\d{1,9}) ?(?:-|–|—|−|to|\.\.) ?(\d{1,9})\]?")
_UNKNOWN = frozenset({"missing", "not available", "not applicable", "unknown", "no data"})

REMEDY = (
    "If they hide small counts, give the range with censored=(1, 9) (--censored 1-9); "
    "censored=True reads ranges such as '<5' from the cells."
)
BIAS = (
    "If they hide small counts, leaving them out biases the estimates. Keep what is known "
    "by giving their range, as in censored=(1, 9) (--censored 1-9)."
)


def _stated(cell: object, floor: float) -> Range | None:
    """Return the range that a cell states. "<5" starts at `floor`, if that is below 5."""
    text = " ".join(str(cell).casefold().split())
    if found := _BETWEEN.fullmatch(text):
        low, high = float(found[1]), float(found[2])
    elif found := _BELOW.fullmatch(text) or _AT_MOST.fullmatch(text):
        high = float(found[found.lastindex or 0]) - (found.re is _BELOW)
        low = floor if floor <= high else 0.0
    else:
        return None
    return (low, high) if low <= high else None


def looks_suppressed(cells: Cells) -> bool:
    """Tell whether any of a column's text might hide a count."""
    texts = cells.column[cells.text].astype(str).unique()
    return any(text.strip().casefold() not in _UNKNOWN for text in texts)


def protected(column: pd.Series, secret: Range) -> pd.Series:
    """Return a column of counts in which all that lie in the range read alike, such as "1-9"."""
    values, text = parse_numbers(column)
    cells = column.to_numpy(dtype=object, copy=True)
    if text.any():
        values, text = parse_numbers(without_signs(column))
    hidden = (values >= secret[0]) & (values <= secret[1])
    if text.any():
        codes, distinct = pd.factorize(column[text].astype(str))
        stated = (_stated(cell, 0.0) for cell in distinct)
        inside = [bool(each and secret[0] <= each[0] and each[1] <= secret[1]) for each in stated]
        hidden[text] = np.array(inside)[codes]
    # One fractional count makes pandas hold them all as floats, so even their type would tell.
    known = ~hidden & ~np.isnan(values)
    cells[known] = values[known]
    cells[hidden] = f"{written(secret[0])}-{written(secret[1])}"
    return pd.Series(cells, column.index, object, column.name)


def read_ranges(cells: Cells, declaration: Declaration) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the range for which each text stands, and NaN for other cells."""
    declared, secret = declaration.censored_range, declaration.protected_range
    # A table that prints its zeros does not also hide them in "<5".
    floor = declared[0] if declared else float((cells.values == 0).any())

    def range_of(text: str) -> Range:
        found = _stated(text, floor)
        # ">100" and "12 e" are certainly not small counts.
        if not re.search(r"\d", text) and text.strip().casefold() not in _UNKNOWN:
            found = declared
        if found and secret and found[0] <= secret[1] and secret[0] <= found[1]:
            return min(found[0], secret[0]), max(found[1], secret[1])
        return found or (math.nan, math.nan)

    codes, distinct = pd.factorize(cells.column[cells.text].astype(str))
    ends = np.full((2, len(cells.values)), np.nan)
    ends[:, cells.text] = np.reshape([range_of(text) for text in distinct], (-1, 2))[codes].T
    return ends[0], ends[1]


def censor(
    ends: tuple[np.ndarray, np.ndarray],
    most: np.ndarray,
    sampled: np.ndarray,
    name: str,
    declaration: Declaration,
    labels: pd.Index,
    remarks: Remarks,
) -> Censoring | None:
    """Cut the sampled areas' ranges at the `most` that each count can be, and say what was done."""
    low, high = (np.where(sampled, end, np.nan) for end in ends)
    hidden = ~np.isnan(low)
    pairs = np.unique(low[hidden] + 1j * high[hidden])
    found = [(float(pair.real), float(pair.imag)) for pair in pairs]
    secret = declaration.protected_range
    ranges = tuple(sorted({*found, *([secret] if secret else [])}))
    if not ranges:
        return None
    refuse(
        low > most,
        labels,
        f"Column {name!r} stands for a count above the trials",
        "Correct the trials, or the range.",
    )
    listed = ", ".join(f"{written(start)} to {written(stop)}" for start, stop in ranges[:8])
    remarks.notes.append(
        f"{hidden.sum():,} of the {sampled.sum():,} counts in {name!r} are censored"
        f"{' for their protection' * bool(secret)}: the fit knows only their range "
        f"({listed}{', …' * (len(ranges) > 8)})."
    )
    return Censoring(read_only(low), read_only(np.minimum(high, np.floor(most))), ranges)
