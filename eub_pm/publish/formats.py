"""Numbers as a reader wants them."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

ABSENT = "–"
_MOST_DECIMALS = 7


def decimals_for(values: Any, digits: int = 3) -> int:
    """Return the decimals that show a typical one of `values` to `digits` significant digits."""
    sizes = np.abs(np.asarray(values, float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return max(digits - 1 - math.floor(math.log10(np.median(sizes))), 0) if len(sizes) else 0


def number(value: Any, decimals: int | None = None) -> str:
    """Round a number to `decimals`, or to three digits, but never to a false zero."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return ABSENT if pd.isna(value) else str(value)
    real = float(value)
    if not math.isfinite(real):
        return ABSENT if math.isnan(real) else "∞" if real > 0 else "−∞"
    if decimals is None or (real and not round(real, decimals)):
        decimals = decimals_for(real) if decimals is None else decimals_for(real, 1)
    extreme = decimals > _MOST_DECIMALS or abs(real) >= 1e15
    return (f"{real:.3g}" if extreme else f"{real:,.{decimals}f}").replace("-", "−")


def signed(value: float, decimals: int) -> str:
    """Write a difference, with its sign."""
    return f"+{number(value, decimals)}" if value > 0 else number(value, decimals)


def percent(share: float) -> str:
    """Write a share as a whole percentage, without rounding it to none or all."""
    if not math.isfinite(share):
        return number(share)
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:,.0%}"


def decimals_of(table: pd.DataFrame) -> int:
    """Return the decimals that a table's estimates deserve: two digits of a typical interval."""
    estimate = table["estimate"]
    if not {"lower", "upper"} <= set(table.columns):
        return decimals_for(estimate)
    width = float((table["upper"] - table["lower"]).median())
    if not width > 0:
        return decimals_for(estimate)
    if table.attrs.get("contrast") == "difference":  # which may be next to zero
        return decimals_for(width, 2)
    return max(decimals_for(width, 2), decimals_for(estimate, 2))
