"""Finding the highest maximum, with both boundaries tried exactly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.engines.likelihood.newton import MAX_ITER, Optimum, maximise_from
from eub_pm.engines.likelihood.surface import rounding
from eub_pm.engines.ml.starts import LinkScale, classical_starts, mixture_starts
from eub_pm.spec.layout import PLAIN, pack, without_effects
from eub_pm.spec.problem import Problem

EXACT, QUICK = 1e-11, 1e-4
"""Tolerances on the rise still promised before the last Newton step, which squares the error."""

_TIE = 1e-7
"""A difference in log-likelihood that counts as none."""
_WEAK_EFFECTS = 3
"""Multiplies the typical ν, for a refit's start where the parent fit has no area effects."""
_REFIT_LEVELS_OF_P = (0.7, 0.15)


class Maxima(NamedTuple):
    """The maximum of each replicate under the problem's own p, at p = 1 and at p = 0."""

    best: Optimum
    classical: Optimum
    regression: Optimum


def _column(ends: Optimum, index: np.ndarray | int) -> Optimum:
    rows = np.arange(len(ends.value))
    return Optimum(*(field[rows, index] for field in ends))


def _highest(ends: Optimum) -> Optimum:
    # Among ends that tie, one that converged is the better witness.
    return _column(ends, (ends.value + _TIE * ends.converged).argmax(axis=1))


def _simpler_unless_beaten(simple: Optimum, rich: Optimum, margin: np.ndarray) -> Optimum:
    """Give ties to the simpler model, so that a boundary is reached and not just approached."""
    both = Optimum(*(np.stack(pair, axis=1) for pair in zip(simple, rich, strict=True)))
    return _column(both, (rich.value > simple.value + margin).astype(int))


def _boundaries(
    problem: Problem, z: np.ndarray, starts: np.ndarray, tolerance: float, max_iter: int
) -> Maxima:
    """Fit the regression from the first start, and the classical model from the rest."""
    ends = maximise_from(problem, z, starts, False, tolerance, max_iter)
    regression = _column(ends, 0)
    classical = _simpler_unless_beaten(regression, _highest(ends), _TIE + rounding(problem, z))
    return Maxima(regression if problem.p == 0 else classical, classical, regression)


def _interior(
    problem: Problem,
    z: np.ndarray,
    starts: np.ndarray,
    edges: Maxima,
    tolerance: float,
    max_iter: int,
) -> Maxima:
    free = problem.p is None
    mixture = _highest(maximise_from(problem, z, starts, free, tolerance, max_iter))
    simple = edges.classical if free else edges.regression
    return edges._replace(best=_simpler_unless_beaten(simple, mixture, _TIE + rounding(problem, z)))


def maximise(
    problem: Problem, z: np.ndarray, tolerance: float = EXACT, max_iter: int = MAX_ITER
) -> Maxima:
    """Fit each row of `z` from scratch, searching a grid over (ν, p)."""
    with np.errstate(all="ignore"):
        scaled = LinkScale(problem, z)
        starts = without_effects(scaled.gamma[:, None])
        if problem.p != 0:
            starts = np.concatenate([starts, classical_starts(scaled)], axis=1)
        edges = _boundaries(problem, z, starts, tolerance, max_iter)
        if problem.p in (0, 1):
            return edges
        starts = mixture_starts(scaled, edges.classical.theta)
        return _interior(problem, z, starts, edges, tolerance, max_iter)


def peak(problem: Problem, z: np.ndarray) -> np.ndarray:
    """Return the parameters at the highest maximum for one vector of responses."""
    return maximise(problem, z[None]).best.theta[0]


def refit(problem: Problem, z: np.ndarray, parent: np.ndarray) -> Optimum:
    """Fit rows of `z` that were simulated at the parameters `parent`, from a few starts.

    A replicate that does not converge from those is given the full search.
    """
    gamma = np.tile(parent[PLAIN.coefficients], (len(z), 1))
    has_effects, weak = (
        np.isfinite(parent[PLAIN.log_nu]),
        np.log(_WEAK_EFFECTS * problem.typical_nu),
    )
    # p / ν is what the data fix best, so starts at other p keep that ratio.
    spread = parent[PLAIN.log_nu] - parent[PLAIN.log_p] if has_effects else weak
    edge = [without_effects(gamma)]
    if problem.p != 0:
        edge.append(pack(gamma, spread, 0.0))
    found = _boundaries(problem, z, np.stack(edge, axis=1), QUICK, MAX_ITER)
    if problem.p not in (0, 1):
        classical = found.classical.theta
        spread = np.minimum(classical[:, PLAIN.log_nu], max(spread, weak))
        levels = np.log(_REFIT_LEVELS_OF_P if problem.p is None else [problem.p])
        starts = [pack(classical[:, PLAIN.coefficients], spread + log_p, log_p) for log_p in levels]
        if has_effects and parent[PLAIN.log_p] < 0:
            starts.append(np.tile(parent, (len(z), 1)))
        found = _interior(problem, z, np.stack(starts, axis=1), found, QUICK, MAX_ITER)
    best, failed = found.best, ~found.best.converged
    if failed.any():
        for field, mended in zip(best, maximise(problem, z[failed], QUICK).best, strict=True):
            field[failed] = mended
    return best
