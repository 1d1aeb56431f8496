"""Numbers that a table holds as text because they carry a sign of unit: 8%, $52,300."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

# The file reader searches with these too, so they keep to what Arrow's RE2 understands.
SYMBOL = "[±$¢£¤¥֏؋৳฿៛₠-₿＄￡￥￦]"
CURRENCY = rf"[A-Z]{{0,2}}{SYMBOL}|EUR|USD|GBP|CHF|AUD|CAD|JPY"
UNIT = rf"{CURRENCY}|[%％‰]|per ?cent|°[CF]?|円|人|kr\.?|zł|Kč|km[2²]?|m²|ha|kg"
"""What may follow a number. Only a currency may come before it."""

_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<minus>[-−+]?)(?P<before>{CURRENCY}|%)?\s?(?P<inner>[-−]?)"
    rf"(?P<digits>\d[\d.,\s]{{0,40}}?|\.\d+)\s?(?P<after>{UNIT})?(?(open)\))"
)
_RATIO = re.compile(r"[%％‰°]|per")
_POINT = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,\s]\d{3})+)(?:\.\d+)?")
_COMMA = re.compile(r"(?:\d+|[1-9]\d{0,2}(?:[.\s]\d{3})+)(?:,\d+)?")


def has_sign(text: str) -> bool:
    """Tell whether text is a number with a sign of unit, or with commas between its thousands."""
    found = _NUMBER.fullmatch(text.strip())
    if found is None:
        return False
    return bool(found["before"] or found["after"] or ("," in text and _POINT.fullmatch(text)))


def without_signs(column: pd.Series) -> pd.Series:
    """Turn cells such as "8%" and "$52,300" into numbers, and leave every other cell alone.

    The numbers must agree in their sign and in their decimal mark. "8%" is 8, not 0.08.
    """
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        return column
    cells = np.array(distinct, dtype=object)
    read = ((i, _NUMBER.fullmatch(c.strip())) for i, c in enumerate(cells) if isinstance(c, str))
    # Accountants put a loss in brackets, but "(5)" with no sign may be a footnote.
    found = {i: m for i, m in read if m and (m["before"] or m["after"] or not m["open"])}
    signed = {match["before"] or match["after"] for match in found.values()} - {None}
    # A bare number among percentages may be a share; only zero is the same in any unit.
    found = {i: m for i, m in found.items() if not signed or m["before"] or m["after"]}
    digits = [match["digits"] for match in found.values()]
    point = _decimal_mark(digits, next(iter(signed), None)) if len(signed) < 2 else None
    if not found or point is None or (not signed and not any("," in each for each in digits)):
        return column
    bare = (cell for i, cell in enumerate(cells) if i not in found)
    if signed and pd.to_numeric(pd.Series(bare, dtype=object), errors="coerce").abs().max() > 0:
        return column
    for i, match in found.items():
        size = float(re.sub(rf"[^\d{point}]", "", match["digits"]).replace(",", "."))
        is_negative = match["open"] or {match["minus"], match["inner"]} & {"-", "−"}
        cells[i] = -size if is_negative else size
    return pd.Series(np.append(cells, np.nan)[codes], column.index, object, column.name)


def _decimal_mark(digits: list[str], sign: str | None) -> str | None:
    """Return the mark that reads all of the numbers, or None if that is in doubt."""
    if all(map(_POINT.fullmatch, digits)):
        # Beside "950 €", "1.200 €" may well be twelve hundred.
        dotted = [each for each in digits if "." in each]
        thousands = all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", each) for each in dotted)
        money = sign is not None and not _RATIO.match(sign)
        return None if money and thousands and 0 < len(dotted) < len(digits) else "."
    return "," if sign and all(map(_COMMA.fullmatch, digits)) else None
