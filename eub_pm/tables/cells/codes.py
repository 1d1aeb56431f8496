"""Numbers that stand for "no value": those declared, the Census Bureau's, and the usual ones."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.columns import parse_numbers
from eub_pm.tables.cells.remarks import counted, written
from eub_pm.tables.cells.text import folded

CENSUS_CONTROLLED = -555555555.0
"""In a margin of error: the estimate is controlled, so it has no sampling error."""
CENSUS_CODES = (-999999999.0, -888888888.0, -666666666.0, -333333333.0, -222222222.0)
"""No estimate, or no margin, in the US Census Bureau's API."""

_CODE = re.compile(r"-9|-?9+(?:[6-9]|\.9+)|-?9{2,}\.9+|-?([78])\1{2,}|-([1-8])\2{3,}|-77|-88")
_MOST_CODES = 4  # at either end of one column

SUSPECTED_CODE = Topic(
    "suspected_code",
    "Column {column!r} has {codes} in {where}, far from its other values ({low:.6g} to "
    "{high:.6g}). If that stands for a missing value, say so with missing=[{codes}] ({flags}).",
)


@dataclass(frozen=True)
class Codes:
    """The numbers and words that a user has declared to mean missing."""

    values: tuple[float, ...] = ()
    words: tuple[str, ...] = ()

    @classmethod
    def declared(cls, missing: Any) -> Codes:
        """Read the argument `missing`: one code or several."""
        if missing is None:
            return cls()
        several = isinstance(missing, Iterable) and not isinstance(missing, str | bytes | Mapping)
        codes = list(missing) if several else [missing]
        if not all(isinstance(c, str | numbers.Real) and not isinstance(c, bool) for c in codes):
            raise DataError(
                f"missing= (--missing) takes numbers and words, as in [-999, 'x'], not {missing!r}."
            )
        values, _ = parse_numbers(pd.Series(codes, dtype=object))
        words = [str(c).strip() for c, value in zip(codes, values, strict=True) if np.isnan(value)]
        return cls(tuple(values[~np.isnan(values)].tolist()), tuple(filter(None, words)))

    def __bool__(self) -> bool:
        return bool(self.values or self.words)

    def find(self, column: pd.Series) -> np.ndarray:
        """Mark the cells that hold one of the codes. Words match in any case."""
        found = np.zeros(len(column), bool)
        if column.dtype.kind in "bmM":
            return found
        if self.values:
            # In single precision, a code such as -999.9 is not quite itself.
            single = column.dtype.kind == "f" and column.dtype.itemsize == 4
            codes = np.array(self.values, np.float32 if single else float)
            found |= np.isin(parse_numbers(column)[0], codes)
        if self.words and column.dtype.kind not in "iuf":
            cells, texts = pd.factorize(column.astype(str).where(column.notna()))
            words = set(map(folded, self.words))
            found |= np.array([*(folded(text) in words for text in texts), False])[cells]
        return found


def among(values: np.ndarray, codes: list[float]) -> np.ndarray:
    """Mark the values that are among the Census Bureau's `codes`, even in single precision."""
    found = values < -1e8
    if found.any():
        single = np.array(codes, dtype=np.float32)
        found[found] = np.isin(values[found], [*codes, *single.tolist()])
    return found


def suspect_codes(
    name: object,
    values: np.ndarray,
    labels: pd.Index,
    sizes: np.ndarray | None = None,
    noun: str | None = None,
) -> Note | None:
    """Describe the values such as -999 and 99999 that lie far from the rest of a column.

    A count may be far from the rest through its area's size alone; `sizes` allows for that.
    `noun` is what to call the rows, if they are not areas.
    """
    rest, found = values[~np.isnan(values)], []
    # Set aside the extremes that are spelt like codes, so that one code does not mask another.
    for extreme in (np.min, np.max):
        for _ in range(_MOST_CODES):
            if not len(rest) or not _CODE.fullmatch(f"{(value := extreme(rest)):.10g}"):
                break
            found.append(float(value))
            rest = rest[rest != value]
    if not found or len(rest) < 3 or np.ptp(rest) == 0:
        return None
    codes = [code for code in found if _stands_apart(code, values, rest, sizes)]
    if not codes:
        return None
    return SUSPECTED_CODE.note(
        column=str(name),
        codes=", ".join(map(written, codes)),
        where=counted(np.isin(values, codes), labels, noun),
        low=float(rest.min()),
        high=float(rest.max()),
        flags=" ".join(f"--missing={written(code)}" for code in codes),
    )


def _stands_apart(
    code: float, values: np.ndarray, rest: np.ndarray, sizes: np.ndarray | None
) -> bool:
    low, high = rest.min(), rest.max()
    if code < 0 <= low:
        return True
    if sizes is not None and code > 0:
        with np.errstate(all="ignore"):
            rates = np.where(sizes > 0, values / sizes, np.nan)
        own, others = rates[values == code], rates[(values != code) & ~np.isnan(rates)]
        if len(others) and (own <= 2 * np.quantile(others, 0.9)).all():
            return False
    gap = max(low - code, code - high)
    # Five nines hardly occur by chance, nor does a tie of long numbers at the very end.
    unlikely = abs(code) > 99990 or (abs(code) > 990 and np.count_nonzero(values == code) > 1)
    return bool(gap > (0.25 if unlikely else 2) * (high - low))
