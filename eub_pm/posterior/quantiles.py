"""Inverting many distribution functions at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from eub_pm.families import ops

Cdf: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From values, and the rows that they are for, to probabilities."""

_MOST_STEPS = 300
_SECANT_STEPS = 7
"""After these, every other step bisects, so that the bracket closes whatever the function does."""
_PROBABILITIES = (1e-17, 1 - 1e-16)
"""The range in which a normal score is finite."""
_REACH_GROWTH = 3
_NARROWEST_BRACKET = 1e-13
_TINY = 1e-300


class Roots(NamedTuple):
    """Each row's quantile, and the distance near it over which the normal score rises by 1."""

    value: np.ndarray
    scale: np.ndarray


def solve(
    cdf: Cdf, level: float, start: np.ndarray, scale: np.ndarray, edge: float, tolerance: float
) -> Roots:
    """Take secant steps on the normal score of `cdf`, inside a shrinking bracket.

    That score is nearly linear. A row stops one step after its error is within `tolerance`, and
    never goes beyond ±`edge`.
    """
    ndtri = ops.special().ndtri
    count = len(start)
    x = start.clip(-edge, edge)
    reach = 2 * scale
    scale = scale.copy()
    lows = np.full(count, -np.inf)
    highs = np.full(count, np.inf)
    last_x = np.full(count, np.nan)
    last_error = np.full(count, np.nan)
    rows = np.arange(count)
    for iteration in range(_MOST_STEPS):
        here = x[rows]
        error = ndtri(cdf(here, rows).clip(*_PROBABILITIES)) - ndtri(level)
        low = np.where(error < 0, here, lows[rows])
        high = np.where(error < 0, highs[rows], here)
        is_bracketed = np.isfinite(high - low)

        secant = (here - last_x[rows]) / (error - last_error[rows])
        is_rising = np.isfinite(secant) & (secant > 0)
        scale[rows] = np.where(is_rising, secant, scale[rows])
        step = -error * scale[rows]
        may_step = iteration < _SECANT_STEPS or iteration % 2 == 1
        is_usable = (here + step >= low) & (here + step <= high) & (is_rising | (iteration == 0))
        is_usable &= np.where(is_bracketed, may_step, np.abs(step) <= reach[rows])

        # Otherwise bisect or, with no bracket yet, stride outwards further each time.
        fallback = np.where(is_bracketed, 0.5 * (low + high), here - np.sign(error) * reach[rows])
        is_done = np.abs(error) < tolerance
        moved = np.where(is_usable, here + step, np.where(is_done, here, fallback))
        x[rows] = moved.clip(-edge, edge)
        reach[rows] *= np.where(is_usable, 1, _REACH_GROWTH)
        lows[rows] = low
        highs[rows] = high
        last_x[rows] = here
        last_error[rows] = error

        is_closed = high - low <= _NARROWEST_BRACKET * np.abs(here) + _TINY
        is_at_edge = (high <= -edge) | (low >= edge)
        rows = rows[~(is_done | is_closed | is_at_edge)]
        if not len(rows):
            break
    return Roots(x, scale)
