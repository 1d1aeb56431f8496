"""The posterior of the parameters without MCMC.

Given (ν, p) the coefficients are nearly normal, while (ν, p) itself is skewed and often runs to a
boundary. So the proposal is an adaptive grid over (log ν, logit p), with a Student t about the
coefficients' mode at each node. Pareto-smoothed importance weights then remove its error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eub_pm.bayes import stack
from eub_pm.bayes.priors import Prior
from eub_pm.fitting.likelihood import Surface, evaluate, rounding, values
from eub_pm.fitting.newton import ascend
from eub_pm.fitting.problem import COEFFICIENTS, LOG_NU, LOG_P, Problem, pack
from eub_pm.parallel import blocks
from eub_pm.progress import track

MOST_PARETO_K, LEAST_ESS = 0.7, 400
_NODES = 17
_NEGLIGIBLE = 12.0  # fall in log density beyond which the grid is cut off
_DEGREES_OF_FREEDOM = 12


class Integral(NamedTuple):
    """Equally weighted posterior draws, with the accuracy of the weights behind them."""

    theta: np.ndarray
    pareto_k: float
    ess: float


class _Grid(NamedTuple):
    axes: list[np.ndarray]
    mode: np.ndarray
    root: np.ndarray
    """A square root of the coefficients' covariance at each node."""
    log_volume: np.ndarray
    log_density: np.ndarray


def _theta(
    problem: Problem, gamma: np.ndarray, log_nu: np.ndarray, logit: np.ndarray
) -> np.ndarray:
    log_p = -np.logaddexp(0, -logit) if problem.p is None else np.log(np.float64(problem.p))
    return pack(gamma, log_nu, log_p)


def _first_axes(problem: Problem, prior: Prior, peak: np.ndarray) -> list[np.ndarray]:
    """Cover all that the prior allows, with a node at the likelihood's maximum."""
    centre, reach = np.log(problem.typical_nu), np.log(len(problem.n)) + 9
    at_peak = {LOG_NU: peak[LOG_NU], LOG_P: peak[LOG_P] - np.log(-np.expm1(peak[LOG_P]))}
    low, high = problem.log_nu_bounds
    spans = {
        LOG_NU: (max(min(centre, peak[LOG_NU]) - 10, low), max(centre + 10, high - np.log(1e6))),
        LOG_P: (-reach, reach),
    }
    axes = [
        np.r_[np.linspace(*span, _NODES - 4), at_peak[axis], prior.landmarks.get(axis, [])]
        for axis, span in spans.items()
    ]
    log_nu, logit = (np.unique(axis[np.isfinite(axis)]) for axis in axes)
    log_nu = _within_support(log_nu, prior.of_log_nu)
    logit = _within_support(logit, lambda x: prior.of_logit_p(-np.logaddexp(0, -x)))
    return [
        np.array([np.inf]) if problem.p == 0 else log_nu,
        logit if problem.p is None else np.zeros(1),
    ]


def _within_support(axis: np.ndarray, log_prior: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """End an axis where a bounded prior does, since a cell across the edge gets wild weights."""
    first, last = np.flatnonzero(np.isfinite(log_prior(axis)))[[0, -1]]
    nodes = [*axis[first : last + 1]]
    for inside, outside in ((first, first - 1), (last, last + 1)):
        if 0 <= outside < len(axis):
            between = np.linspace(axis[inside], axis[outside], 10_000)
            nodes.append(between[np.isfinite(log_prior(between))][-1])
    return np.unique(nodes)


def _laplace(
    problem: Problem, z: np.ndarray, prior: Prior, axes: list[np.ndarray], gamma: np.ndarray
) -> _Grid:
    """Integrate the coefficients out at every node, by Laplace's method."""
    log_nu, logit = (mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij"))
    start = _theta(problem, gamma, log_nu, logit)
    hessians = np.empty((len(start), len(gamma), len(gamma)))

    def objective(theta: np.ndarray, rows: np.ndarray) -> Surface:
        surface = evaluate(problem, z[None], theta, np.zeros(len(theta), int))
        offset = theta[:, COEFFICIENTS] - prior.mean
        pull = offset @ prior.precision
        surface.value[:] -= 0.5 * (offset * pull).sum(axis=1)
        surface.gradient[:, COEFFICIENTS] -= pull
        surface.hessian[:, COEFFICIENTS, COEFFICIENTS] -= prior.precision
        hessians[rows] = surface.hessian[:, COEFFICIENTS, COEFFICIENTS]
        return surface

    lower, upper = start.copy(), start.copy()
    lower[:, COEFFICIENTS], upper[:, COEFFICIENTS] = -np.inf, np.inf
    noise = np.full(len(start), rounding(problem, z))
    ends = ascend(objective, start, (lower, upper), noise, 0.05, max_iter=15)
    curvature, directions = np.linalg.eigh(-np.nan_to_num(hessians))
    curvature = np.maximum(np.abs(curvature), np.linalg.eigvalsh(prior.precision)[0].clip(1e-6))
    log_volume = -0.5 * np.log(curvature).sum(axis=1)
    density = np.nan_to_num(
        ends.value + log_volume + prior.of_effects(start), nan=-np.inf, neginf=-np.inf
    )
    root = directions / np.sqrt(curvature)[:, None, :]
    shape = [len(axis) for axis in axes]
    return _Grid(
        axes, ends.theta[:, COEFFICIENTS], root, log_volume, density.reshape(shape) - density.max()
    )


def _cells(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left end and width of the cell about each node; a held axis has no width."""
    if len(axis) == 1:
        return axis, np.zeros(1)
    edges = np.r_[axis[0], (axis[1:] + axis[:-1]) / 2, axis[-1]]
    return edges[:-1], np.diff(edges)


def _widths(axes: list[np.ndarray]) -> list[np.ndarray]:
    return [_cells(axis)[1] if len(axis) > 1 else np.ones(1) for axis in axes]


def _refine(grid: _Grid) -> tuple[list[np.ndarray], bool]:
    """Move the nodes to where the mass is, and say whether the old ones had resolved it."""
    density, widths = np.exp(grid.log_density), _widths(grid.axes)
    axes, resolved = [], True
    for axis, width, marginal in zip(
        grid.axes, widths, (density @ widths[1], widths[0] @ density), strict=True
    ):
        if len(axis) > 1:
            marginal = marginal / marginal.max()
            kept = np.flatnonzero(marginal > np.exp(-_NEGLIGIBLE))
            resolved &= len(kept) > len(axis) / 2 and (marginal * width).max() < 0.25 * (
                marginal @ width
            )
            span = slice(max(kept[0] - 1, 0), kept[-1] + 2)
            # A low power spreads nodes into the tails.
            height, axis = marginal[span] ** 0.25 + 0.02, axis[span]
            area = np.r_[0, np.cumsum(np.diff(axis) * (height[1:] + height[:-1]))]
            axis = np.interp(np.linspace(0, area[-1], _NODES), area, axis)
        axes.append(axis)
    return axes, resolved


def _systematic(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    points = (np.arange(count) + rng.random()) / count
    return np.searchsorted(np.cumsum(weights), points * weights.sum()).clip(max=len(weights) - 1)


def _propose(
    problem: Problem, grid: _Grid, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return proposals and their log density, up to a constant."""
    # Borrowing from neighbours covers a ridge that passes between the nodes.
    padded = np.pad(np.exp(grid.log_density), 1)
    around = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
    density = padded[1:-1, 1:-1] + 0.12 * around
    nodes = _systematic((density * np.outer(*_widths(grid.axes))).ravel(), count, rng)
    log_nu, logit = (
        left[index] + width[index] * rng.random(count)
        for (left, width), index in zip(
            map(_cells, grid.axes), np.unravel_index(nodes, density.shape), strict=True
        )
    )
    q = grid.mode.shape[1]
    df = _DEGREES_OF_FREEDOM + q
    shock = rng.standard_normal((count, q)) * np.sqrt(df / rng.chisquare(df, (count, 1)))
    # A share of wider draws bounds the weights where the coefficients are skewed.
    shock[rng.random(count) < 0.1] *= 2
    squared = (shock**2).sum(axis=1)
    log_t = np.logaddexp(
        np.log(0.9) - (df + q) / 2 * np.log1p(squared / df),
        np.log(0.1) - (df + q) / 2 * np.log1p(squared / (4 * df)) - q * np.log(2),
    )
    gamma = grid.mode[nodes]
    for node in np.unique(nodes):
        gamma[nodes == node] += shock[nodes == node] @ grid.root[node].T
    log_proposal = np.log(density.ravel()[nodes]) - grid.log_volume[nodes] + log_t
    return _theta(problem, gamma, log_nu, logit), log_proposal


def integrate(
    problem: Problem,
    z: np.ndarray,
    prior: Prior,
    peak: np.ndarray,
    draws: int,
    rng: np.random.Generator,
    progressbar: bool = False,
) -> Integral:
    """Draw from the posterior, starting the search at the likelihood's maximum `peak`."""
    with np.errstate(all="ignore"):
        axes = _first_axes(problem, prior, peak)
        for attempt in track(range(10), None, "Grid", progressbar):
            grid = _laplace(problem, z, prior, axes, peak[COEFFICIENTS])
            axes, resolved = _refine(grid)
            if resolved and (attempt or problem.p == 0):
                break
        theta, log_proposal = _propose(problem, grid, 2 * draws, rng)
        parts = blocks(len(theta), 2**21 // len(z))
        loglik = np.concatenate(
            [
                values(problem, z[None], theta[part], np.zeros(part.stop - part.start, int))
                for part in track(parts, len(parts), "Weights", progressbar)
            ]
        )
        log_weights = loglik + prior.of_coefficients(theta) + prior.of_effects(theta) - log_proposal
    weights, pareto_k = stack.pareto_smooth(np.where(np.isnan(log_weights), -np.inf, log_weights))
    chosen = rng.permutation(_systematic(weights, draws, rng))
    return Integral(theta[chosen], pareto_k, float(1 / (weights @ weights)))


def accuracy_notes(integral: Integral) -> list[str]:
    """Return a warning if the weights show that the draws cannot be trusted."""
    if integral.pareto_k <= MOST_PARETO_K and integral.ess >= LEAST_ESS:
        return []
    return [
        f"integrate() may be inaccurate here: Pareto k is {integral.pareto_k:.2f} (at most "
        f"{MOST_PARETO_K} is safe) and the effective sample size {integral.ess:.0f} (at least "
        f"{LEAST_ESS}). Raise draws, or use model.sample()."
    ]
