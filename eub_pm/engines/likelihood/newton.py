"""Safeguarded, projected Newton ascent on a batch of starting points."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eub_pm.engines.likelihood.surface import Surface, evaluate, rounding
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

MAX_ITER = 200
_LONGEST_STEP = 3.0
_BACKTRACK, _SHORTEST_FRACTION = 0.3, 1e-7
"""What a failed step is multiplied by, and the share of it at which the search gives up."""
_SMALLEST_PIVOT = 1e-13
_QUADRATIC_REACH = 0.3
"""The longest step over which the objective is taken to be its quadratic."""
_STRICT_TOLERANCE = 1e-7
_FEWEST_EFFECTS = 1e-4  # expected number of areas with an effect, below which p counts as zero


class Optimum(NamedTuple):
    """Where each start ended. `value` is the log-likelihood less its constant."""

    theta: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    start: np.ndarray


class AscentStep(NamedTuple):
    """A direction, the rise that it promises, and whether it is the plain Newton step."""

    direction: np.ndarray
    gain: np.ndarray
    exact: np.ndarray


def bounds(problem: Problem, start: np.ndarray, free_p: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the box of each start; a parameter is held where its two bounds meet."""
    lower, upper = np.full(start.shape, -np.inf), np.full(start.shape, np.inf)
    lower[:, PLAIN.log_nu], upper[:, PLAIN.log_nu] = problem.log_nu_bounds
    lower[:, PLAIN.log_p], upper[:, PLAIN.log_p] = np.log(_FEWEST_EFFECTS / len(problem.n)), 0.0
    held = np.isinf(start)
    held[:, PLAIN.log_p] |= not free_p
    return np.where(held, start, lower), np.where(held, start, upper)


def newton_step(
    surface: Surface, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> AscentStep:
    """Solve for an uphill direction by elimination, raising pivots that are too small.

    Raised pivots make the curvature negative definite where it is not, and keep steps short.
    """
    gradient, k = surface.gradient, theta.shape[1]
    stuck = ((theta <= lower) & (gradient <= 0)) | ((theta >= upper) & (gradient >= 0))
    moving = ~stuck.T
    # The batch goes last, so that each operation below is one long loop.
    system = np.empty((k, k + 1, len(theta)))
    system[:, :k] = np.where(moving[:, None] & moving, -surface.hessian.T, np.eye(k)[..., None])
    system[:, k] = np.where(moving, gradient.T, 0.0)
    exact = np.ones(len(theta), bool)
    for i in range(k):
        row = system[i, i + 1 :]
        pivot = np.maximum(np.abs(system[i, i]), np.abs(row[-1]) / _LONGEST_STEP + _SMALLEST_PIVOT)
        exact &= pivot == system[i, i]
        row /= pivot
        system[i + 1 :, i + 1 :] -= system[i + 1 :, i, None] * row
    direction = system[:, k]
    # p is solved first, so stopping it at 1 leaves the rest at their best given that.
    direction[PLAIN.log_p] = np.minimum(direction[PLAIN.log_p], -theta[:, PLAIN.log_p])
    for i in range(k - 1, 0, -1):
        direction[:i] -= system[:i, i] * direction[i]
    gain = 0.5 * (direction.T * np.where(stuck, 0.0, gradient)).sum(axis=1)
    longest = np.abs(direction).max(axis=0)
    shortened = direction * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))
    return AscentStep(shortened.T, gain, exact & (longest < _QUADRATIC_REACH))


def ascend(
    objective: Callable[[np.ndarray, np.ndarray], Surface],
    start: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    noise: np.ndarray,
    tolerance: float,
    max_iter: int = MAX_ITER,
) -> Optimum:
    """Maximise `objective(theta, rows)` from every start, one evaluation per row and round.

    A trial that falls by more than `noise` is tried again with a shorter step. A row stops when
    the rise still promised is under `tolerance`, after taking that last Newton step.
    """
    lower, upper = box
    theta = np.clip(start, lower, upper)
    value, gain = np.full(len(theta), -np.inf), np.full(len(theta), np.inf)
    direction, fraction = np.zeros(theta.shape), np.ones(len(theta))
    converged = np.zeros(len(theta), bool)
    rows = np.arange(len(theta))
    with np.errstate(all="ignore"):
        for _ in range(max_iter):
            low, high = lower[rows], upper[rows]
            trial = (theta[rows] + fraction[rows, None] * direction[rows]).clip(low, high)
            surface = objective(trial, rows)
            step = newton_step(surface, trial, low, high)
            rose = (surface.value >= value[rows] - noise[rows]) & np.isfinite(step.gain)
            moved = rows[rose]
            theta[moved], value[moved] = trial[rose], surface.value[rose]
            direction[moved], gain[moved] = step.direction[rose], step.gain[rose]
            fraction[rows] = np.where(rose, 1.0, fraction[rows] * _BACKTRACK)

            # Off the quadratic's ground the promised rise says less, so more is asked.
            enough = (
                np.where(step.exact, tolerance, min(tolerance, _STRICT_TOLERANCE))
                + noise[rows] ** 2
            )
            arrived = rose & (step.gain < enough)
            stalled = (fraction[rows] < _SHORTEST_FRACTION) | np.isinf(value[rows])
            if (arrived | stalled).any():
                last = rows[arrived & step.exact]
                theta[last] = (theta[last] + direction[last]).clip(lower[last], upper[last])
                value[last] += gain[last]
                converged[rows[arrived]] = True
                rows = rows[~(arrived | stalled)]
                if not len(rows):
                    break
    # Rounding can hide the last of the rise from the line search.
    return Optimum(theta, value, converged | (gain < _STRICT_TOLERANCE + noise), start)


def maximise_from(
    problem: Problem,
    z: np.ndarray,
    starts: np.ndarray,
    free_p: bool,
    tolerance: float,
    max_iter: int = MAX_ITER,
) -> Optimum:
    """Maximise the likelihood of each `z[i]` from each of `starts[i]`; NaN marks no start.

    The result keeps both leading axes of `starts`.
    """
    used = ~np.isnan(starts).any(axis=-1)
    owner, flat = np.nonzero(used)[0], starts[used]
    ends = ascend(
        lambda theta, rows: evaluate(problem, z, theta, owner[rows]),
        flat,
        bounds(problem, flat, free_p),
        rounding(problem, z)[owner],
        tolerance,
        max_iter,
    )
    full = Optimum(starts.copy(), np.full(used.shape, -np.inf), np.zeros(used.shape, bool), starts)
    full.theta[used], full.value[used], full.converged[used] = ends[:3]
    return full
