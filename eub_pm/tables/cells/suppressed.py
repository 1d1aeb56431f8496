"""Text that stands in for a count: a range that it lies in, or a word for "no data"."""

from __future__ import annotations

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.tables.cells.columns import MISSING_WORDS
from eub_pm.tables.cells.numbers import Numbers
from eub_pm.tables.cells.text import folded

Range = tuple[float, float]

_BELOW = re.compile(r"(?:<|less than|fewer than|under|below) ?(\d{1,9})")
_AT_MOST = re.compile(r"(?:<=|=<|≤|≦|at most|up to) ?(\d{1,9})|(\d{1,9}) or (?:fewer|less)")
_BETWEEN = re.compile(r"\[?(\d{1,9}) ?(?:-|to|\.\.) ?(\d{1,9})\]?")
_NO_DATA = re.compile(
    "|".join(
        (
            # The UK's shorthand for not available, not applicable and none recorded.
            r"[\[(][xzw][\])]|z",
            # Eurostat's, the OECD's and the Nordic offices' symbols.
            r"\.{2,4}|·+|・・・|:(?: ?[a-bd-z]{1,3})?|\?+",
            r"[\[(<]?(?:n[./ ]? ?[adr]|n/?av|k\.? ?a|s[./]d|null|nan|nat|none)\.?[\])>]?",
            # A spreadsheet's errors, in any language.
            r"#[^\W\d_][\w/¡¿]*[!?]?|#[¡¿].*|err:\d+|error",
            r"(?:data )?(?:missing|unknown|unavailable|undefined|blank|pending)(?: data| value)?",
            r"(?:data )?not (?:yet )?(?:available|applicable|known|stated|collected|recorded"
            r"|reported|submitted|provided|measured|surveyed|calculated)",
            r"no (?:data|value|figure|information|report|return|response)s?(?: available)?",
            r"keine (?:angabe|daten)n?|unbekannt|nicht verfügbar|non disponib[il]+e|inconnu"
            r"|sin datos?|no disponible|sem dados|onbekend|不詳|不明",
        )
    )
)


def means_no_data(text: object) -> bool:
    """Tell whether text says that there is no figure, as "[x]" and "n.a." do.

    That is unlike "Suppressed", "[c]" or "*", which hide a figure that exists, usually a small one.
    """
    text = folded(text)
    return text in MISSING_WORDS or bool(_NO_DATA.fullmatch(text))


def stated_range(text: object, floor: float) -> Range | None:
    """Return the range that a cell states. "<5" starts at `floor`, if that is below 5."""
    text = folded(text)
    if found := _BETWEEN.fullmatch(text):
        low, high = float(found[1]), float(found[2])
        return (low, high) if low <= high else None
    if found := _BELOW.fullmatch(text):
        high = float(found[1]) - 1
    elif found := _AT_MOST.fullmatch(text):
        high = float(found[1] or found[2])
    else:
        return None
    if high < 0:
        return None
    return (floor if floor <= high else 0.0), high


def range_of(text: str, declared: Range | None, floor: float) -> Range | None:
    """Return the range that a text stands for: its own, or for a symbol the one `declared`."""
    if means_no_data(text):
        return None
    # ">100" and "12 e" are certainly not small counts.
    return stated_range(text, floor) if re.search(r"\d", text) else declared


def ranges_of(cells: Numbers, declared: Range | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the range for which each text stands, and NaN for other cells."""
    # A table that prints its zeros does not also hide them in "<5".
    floor = declared[0] if declared else float((cells.values == 0).any())
    codes, texts = pd.factorize(cells.column[cells.text].astype(str))
    ranges = [range_of(text, declared, floor) or (np.nan, np.nan) for text in texts]
    ends = np.full((2, len(cells.values)), np.nan)
    ends[:, cells.text] = np.reshape(ranges, (-1, 2))[codes].T
    return ends[0], ends[1]


def count_range(given: Any, option: str = "censored") -> Range:
    """Return an option such as (1, 9) as the lowest and highest count, or refuse it."""
    ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    are_whole = all(
        isinstance(end, numbers.Real) and not isinstance(end, bool) and float(end).is_integer()
        for end in ends
    )
    if len(ends) != 2 or not are_whole or not 0 <= ends[0] <= ends[1]:
        raise DataError(
            f"{option}= (--{option}) must be the lowest and highest count, as in (1, 9) or "
            f"--{option} 1-9, not {given!r}."
        )
    return float(ends[0]), float(ends[1])
