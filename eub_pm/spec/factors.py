"""Evaluating the factors of a formula, such as x, log(x) and C(zone), through formulaic."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few

if TYPE_CHECKING:
    from formulaic.parser.types import Factor, Term

State: TypeAlias = Mapping[str, Any]
"""What each transform, such as scale(x), has learnt from the fitted rows."""

_ROW_WISE = re.compile(r"(?:C|(?:np\.)?(?:log|log1p|log10|exp|sqrt))\(\w+\)")
_ROUNDING = 1e-9


def factors_of(terms: Iterable[Term]) -> list[Factor]:
    """Return each factor of some terms once, without constants."""
    unique = {factor.expr: factor for term in terms for factor in term.factors}
    return [factor for factor in unique.values() if factor.eval_method.value != "literal"]


def is_column(factor: Factor) -> bool:
    """Tell whether a factor is a column as it stands."""
    return bool(factor.eval_method.value == "lookup")


def run(code: str, columns: pd.DataFrame, state: State) -> Any:
    """Run a piece of a formula's code on some columns."""
    from formulaic.utils.stateful_transforms import stateful_eval

    return stateful_eval(code, {**functions(), **columns}, None, dict(state), None)


def evaluate(factor: Factor, columns: pd.DataFrame, state: State) -> Any:
    """Return a factor's values, which formulaic may wrap with what it knows of them."""
    return columns[factor.expr] if is_column(factor) else run(factor.expr, columns, state)


def unwrapped(value: Any) -> Any:
    """Return the plain values of what `evaluate` gave."""
    return getattr(value, "__wrapped__", value)


def is_category(value: Any) -> bool:
    """Tell whether what `evaluate` gave is text, or is marked as a category."""
    marked = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    is_text = getattr(getattr(value, "dtype", None), "kind", "f") in "OUS"
    return is_text or getattr(marked, "value", None) == "categorical"


def stands_alone(factor: Factor, columns: pd.DataFrame, state: State) -> bool:
    """Tell whether rows get the same values of a factor when they are taken one at a time.

    `columns` are those that it uses. A threshold or a scale that is taken from the other rows
    shows at the extremes, if anywhere, so only those rows are tried.
    """
    if is_column(factor) or _ROW_WISE.fullmatch(factor.expr):
        return True
    together = _as_matrix(evaluate(factor, columns, state), len(columns))
    is_numeric = together.dtype.kind in "biuf"
    orders = [together[:, 0] if is_numeric else pd.factorize(together[:, 0])[0]]
    orders += [columns[name].to_numpy() for name in columns.select_dtypes("number")]
    extremes = {0, len(columns) - 1}
    for order in orders:
        extremes |= {int(order.argmin()), int(order.argmax())}
    rows = sorted(extremes)
    singles = (columns.iloc[[row]].reset_index(drop=True) for row in rows)
    alone = np.vstack([_as_matrix(evaluate(factor, single, state), 1) for single in singles])
    if not (is_numeric and alone.dtype.kind in "biuf"):
        return np.array_equal(alone, together[rows])
    numbers = together.astype(float)
    slack = _ROUNDING * np.ptp(numbers, axis=0)
    return np.allclose(alone.astype(float), numbers[rows], rtol=_ROUNDING, atol=slack)


def _as_matrix(value: Any, rows: int) -> np.ndarray:
    plain = unwrapped(value)
    if isinstance(plain, dict):
        plain = np.column_stack([v for key, v in plain.items() if not str(key).startswith("__")])
    return np.asarray(plain).reshape(rows, -1)


@cache
def functions() -> dict[str, Any]:
    """Return every function that a formula knows, by name: formulaic's, with three mended."""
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
