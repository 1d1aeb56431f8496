"""The posterior of the parameters without MCMC.

Given (ν, p) the coefficients are nearly normal. So the proposal is a grid over (log ν, logit p),
with a Student t about the coefficients' mode at each node. Importance weights remove its error,
and where they are uneven the proposal is rebuilt from the weighted points.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import blocks
from eub_pm._util.progress import track
from eub_pm.engines.given_parameters import systematic
from eub_pm.engines.importance.grid import Grid, cell_widths, cells, locate, to_theta
from eub_pm.engines.likelihood.surface import values
from eub_pm.engines.priors.custom import Prior
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

MOST_PARETO_K, LEAST_ESS = 0.7, 400
_DEGREES_OF_FREEDOM = 12
"""Of the proposal's Student t, plus one for each coefficient."""
_EFFICIENT = 0.25
"""The effective share of the proposals below which the proposal is rebuilt."""
_WIDE_SHARE, _WIDE_SCALE = 0.1, 2
"""This share of the proposals is this much wider, to bound the weights of a skewed posterior."""
_BORROWED = 0.12
"""The share of each neighbour's density that a node adds, for a ridge between the nodes."""
_CELLS = 2**21
"""Proposals × areas between two ticks of the progress bar."""

# A rebuilt proposal is a mixture of Student t's about some of the weighted points.
_REBUILDS, _CENTRES = 3, 64
_REBUILT_DEGREES_OF_FREEDOM = 5
_BANDWIDTH, _BANDWIDTH_PER_PARAMETER = 0.35, 0.04
"""Each one's SD over the points' own. In more dimensions the centres are sparser."""

UNEVEN_WEIGHTS = Topic(
    "uneven_importance_weights",
    "integrate() may be inaccurate here: Pareto k is {pareto_k:.2f} "
    f"(at most {MOST_PARETO_K} is safe) "
    "and the effective sample size {ess:.0f} "
    f"(at least {LEAST_ESS}). Raise draws, or use model.sample().",
    "The calculation was rough, so the figures and their intervals may be inaccurate.",
)


class Weighted(NamedTuple):
    """Parameter vectors with the logarithms of their importance weights."""

    theta: np.ndarray
    log_weights: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """The weights, summing to 1."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @property
    def ess(self) -> float:
        """The effective sample size."""
        return float(1 / (self.weights**2).sum())


class Integral(NamedTuple):
    """Equally weighted posterior draws, with the accuracy of the weights behind them."""

    theta: np.ndarray
    pareto_k: float
    ess: float

    def notes(self) -> list[Note]:
        """Return a warning if the weights show that the draws cannot be trusted."""
        if self.pareto_k <= MOST_PARETO_K and self.ess >= LEAST_ESS:
            return []
        return [UNEVEN_WEIGHTS.note(pareto_k=self.pareto_k, ess=self.ess)]


def _student(count: int, size: int, df: float, rng: np.random.Generator) -> np.ndarray:
    """Draw standard multivariate t in opposite pairs, which fixes their mean."""
    half = math.ceil(count / 2)
    shock = rng.standard_normal((half, size))
    if half > 4 * size:
        shock = shock @ np.linalg.inv(np.linalg.cholesky(shock.T @ shock / half)).T
    shock *= np.sqrt(df / rng.chisquare(df, (half, 1)))
    shock[rng.permutation(half) < _WIDE_SHARE * half] *= _WIDE_SCALE
    return np.stack([shock, -shock], axis=1).reshape(-1, size)[:count]


def _log_student(squared: np.ndarray, size: int, df: float) -> np.ndarray:
    """Return the log density of `_student`, up to a constant, at squared distances."""
    usual = -(df + size) / 2 * np.log1p(squared / df)
    wide = -(df + size) / 2 * np.log1p(squared / (_WIDE_SCALE**2 * df)) - size * np.log(_WIDE_SCALE)
    return np.logaddexp(np.log(1 - _WIDE_SHARE) + usual, np.log(_WIDE_SHARE) + wide)


def _from_grid(grid: Grid, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return proposals in (γ, log ν, logit p) and their log density, up to a constant."""
    padded = np.pad(np.exp(grid.log_density), 1)
    around = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
    density = padded[1:-1, 1:-1] + _BORROWED * around
    nodes = systematic((density * np.outer(*cell_widths(grid.axes))).ravel(), count, rng.random())
    effects = [
        left[index] + width[index] * rng.random(count)
        for (left, width), index in zip(
            map(cells, grid.axes), np.unravel_index(nodes, density.shape), strict=True
        )
    ]
    q = grid.mode.shape[1]
    shock = _student(count, q, _DEGREES_OF_FREEDOM + q, rng)
    gamma = grid.mode[nodes]
    for node in np.unique(nodes):
        gamma[nodes == node] += shock[nodes == node] @ grid.root[node].T
    log_t = _log_student((shock**2).sum(axis=1), q, _DEGREES_OF_FREEDOM + q)
    log_proposal = np.log(density.ravel()[nodes]) - grid.log_volume[nodes] + log_t
    return np.column_stack([gamma, *effects]), log_proposal


def _from_points(
    points: np.ndarray, found: Weighted, free: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Propose from Student t's about some of the weighted points."""
    count, size = len(points), int(free.sum())
    # Flattened weights keep the spread from collapsing onto a few lucky points.
    best = np.sort(found.log_weights[np.isfinite(found.log_weights)])[-(2 * size + 5) :]
    weights = np.exp(np.minimum(found.log_weights - best[0], 0))
    # A bounded prior can leave too few points to show a spread.
    spread_weights = weights if len(best) > 2 * size else None
    spread = np.atleast_2d(np.cov(points[:, free].T, aweights=spread_weights, bias=True))
    spread += np.diag(1e-9 * np.diag(spread) + 1e-24)
    root = np.linalg.cholesky(spread) * min(1.0, _BANDWIDTH + _BANDWIDTH_PER_PARAMETER * size)
    df = _REBUILT_DEGREES_OF_FREEDOM + size
    centres = points[systematic(weights, _CENTRES, rng.random())]
    proposals = centres[np.arange(count) * _CENTRES // count]
    proposals[:, free] += _student(count, size, df, rng) @ root.T
    white, middles = (np.linalg.solve(root, x[:, free].T).T for x in (proposals, centres))
    densities = [_log_student(((white - at) ** 2).sum(axis=1), size, df) for at in middles]
    return proposals, np.logaddexp.reduce(densities, axis=0)


def weigh(
    problem: Problem,
    z: np.ndarray,
    prior: Prior,
    peak: np.ndarray,
    count: int,
    rng: np.random.Generator,
    progressbar: bool = False,
) -> Weighted:
    """Weight `count` proposals, starting the search at the likelihood's maximum `peak`."""

    def weighted(points: np.ndarray, log_proposal: np.ndarray) -> Weighted:
        theta = to_theta(problem, points[:, PLAIN.coefficients], *points[:, PLAIN.effects].T)
        parts = blocks(count, _CELLS // len(z))
        loglik = np.concatenate(
            [
                values(problem, z[None], theta[part], np.zeros(part.stop - part.start, int))
                for part in track(parts, len(parts), "Weights", progressbar)
            ]
        )
        log_weights = loglik + prior.of_coefficients(theta) + prior.of_effects(theta) - log_proposal
        return Weighted(theta, np.where(np.isfinite(log_weights), log_weights, -np.inf))

    free = np.ones(len(peak), bool)
    free[PLAIN.log_nu], free[PLAIN.log_p] = problem.p != 0, problem.p is None
    with np.errstate(all="ignore"):
        points, density = _from_grid(locate(problem, z, prior, peak, progressbar), count, rng)
        best = latest = weighted(points, density)
        for _ in range(_REBUILDS):
            if best.ess >= _EFFICIENT * count or not np.isfinite(latest.ess):
                break
            points, density = _from_points(points, latest, free, rng)
            latest = weighted(points, density)
            best = latest if latest.ess > best.ess else best
    return best


def integrate(
    problem: Problem,
    z: np.ndarray,
    prior: Prior,
    peak: np.ndarray,
    draws: int,
    rng: np.random.Generator,
    progressbar: bool = False,
) -> Integral:
    """Draw from the posterior by resampling twice as many proposals, Pareto-smoothed."""
    found = weigh(problem, z, prior, peak, 2 * draws, rng, progressbar)
    if not np.isfinite(found.log_weights).any():
        raise DataError(
            "The priors rule out every value of the parameters that the data favour, so "
            "integrate() has nowhere to start. Widen them, or use model.sample()."
        )
    weights, pareto_k = stack.pareto_smooth(found.log_weights)
    chosen = rng.permutation(systematic(weights, draws, rng.random()))
    return Integral(found.theta[chosen], pareto_k, float(1 / (weights @ weights)))
