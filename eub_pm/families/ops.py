"""Elementary functions that take NumPy arrays or PyTensor variables alike.

A family writes each formula once with these. PyTensor and SciPy are imported on first use, so
that checking a table costs neither.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any
"""A number, a NumPy array, or a PyTensor variable."""

TINY = 1e-300
"""Added to a denominator that may be zero. It changes no other number."""


def within(x: np.ndarray, limit: float) -> np.ndarray:
    """Clip an array to ±`limit`, without the checks that make `clip` slow on a small one."""
    return x if limit == np.inf else np.minimum(np.maximum(x, -limit), limit)


def along_last(x: np.ndarray, places: slice | np.ndarray) -> np.ndarray:
    """Return `x[..., places]`, in C's order: indexing by an array would give Fortran's."""
    return x[..., places] if isinstance(places, slice) else x.take(places, axis=-1)


@functools.cache
def special() -> Any:
    """Return `scipy.special`."""
    return import_module("scipy.special")


def _dispatch(name: str) -> Callable[[Value], Value]:
    def apply(x: Value) -> Value:
        if not hasattr(x, "owner"):
            return (getattr(np, name, None) or getattr(special(), name))(x)
        return getattr(import_module("pytensor.tensor"), name)(x)

    return apply


exp = _dispatch("exp")
log = _dispatch("log")
log1p = _dispatch("log1p")
gammaln = _dispatch("gammaln")


def constant(x: Value) -> Value:
    """Return `x`, hidden from differentiation."""
    if not hasattr(x, "owner"):
        return x
    return import_module("pytensor.gradient").disconnected_grad(x)
