"""The functions that a formula can call, where formulaic's own need mending."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few


@cache
def functions() -> dict[str, Any]:
    """Return every function that a formula knows, by name."""
    from formulaic.transforms import TRANSFORMS, C, basis_spline, stateful_transform

    def spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        # formulaic would refuse to predict outside the fitted range.
        return basis_spline(x, *args, _state=_state, **{"extrapolation": "extend", **options})

    def category(data: Any, *args: Any, levels: Any = None, **options: Any) -> Any:
        # formulaic would take a category that `levels` leaves out for the baseline.
        if levels is not None and (extra := set(pd.Series(data).unique()).difference(levels)):
            raise ValueError(
                f"levels= leaves out the category {first_few(sorted(extra, key=str))}."
            )
        return C(data, *args, levels=levels, **options)

    def exp10(x: Any) -> Any:
        # formulaic's is x to the tenth.
        return np.power(10.0, x)

    return {**TRANSFORMS, "bs": stateful_transform(spline), "C": category, "exp10": exp10}
