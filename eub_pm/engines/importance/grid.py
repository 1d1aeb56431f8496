"""An adaptive grid over (log ν, logit p), which is skewed and often runs to a boundary."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eub_pm._util.progress import track
from eub_pm.engines.likelihood.information import boundary, covariance
from eub_pm.engines.likelihood.newton import ascend
from eub_pm.engines.likelihood.surface import Surface, evaluate, rounding, values, values_over_p
from eub_pm.engines.priors.custom import Prior
from eub_pm.spec.layout import PLAIN, pack
from eub_pm.spec.problem import Problem

_NODES = 17
_NEGLIGIBLE = 12.0  # fall in log density beyond which the grid is cut off
_FEW_AREAS = 400  # with more, the coefficients hardly move over the grid
_MOST_REFINEMENTS = 10

# The first grid.
_FIRST_NODES = 13
_LOG_NU_REACH = 10
_LOGIT_REACH = 9
"""Beyond the logarithm of the number of areas."""
_INSIDE_LARGEST_NU = np.log(1e6)
_EDGE_SEARCH = 10_000
_NARROW = 0.2
"""A standard error of log ν and logit p under which the default priors cannot move the peak."""
_SDS = 6
"""What the grid then spans each way."""

# Laplace's method only aims the proposal, so a rough mode will do.
_MODE_TOLERANCE, _MODE_ITERATIONS = 0.05, 15
_FLATTEST = 1e-6

# Refining an axis.
_MOST_IN_ONE_CELL = 0.25
_TAIL_POWER, _LEAST_DENSITY = 0.25, 0.02
"""Nodes are as dense as this power of the marginal, plus a floor, so that tails get some."""


class Grid(NamedTuple):
    """Nodes of (log ν, logit p), with the posterior density and the coefficients at each."""

    axes: list[np.ndarray]
    mode: np.ndarray
    root: np.ndarray
    """A square root of the coefficients' covariance at each node."""
    log_volume: np.ndarray
    log_density: np.ndarray


def to_theta(
    problem: Problem, gamma: np.ndarray, log_nu: np.ndarray, logit: np.ndarray
) -> np.ndarray:
    """Return parameter vectors from the grid's coordinates."""
    log_p = -np.logaddexp(0, -logit) if problem.p is None else np.log(np.float64(problem.p))
    return pack(gamma, log_nu, log_p)


def _first_axes(problem: Problem, prior: Prior, peak: np.ndarray) -> list[np.ndarray]:
    """Cover all that the prior allows, with a node at the likelihood's maximum."""
    centre, reach = np.log(problem.typical_nu), np.log(len(problem.n)) + _LOGIT_REACH
    at_peak = {
        PLAIN.log_nu: peak[PLAIN.log_nu],
        PLAIN.log_p: peak[PLAIN.log_p] - np.log(-np.expm1(peak[PLAIN.log_p])),
    }
    low, high = problem.log_nu_bounds
    spans = {
        PLAIN.log_nu: (
            max(min(centre, peak[PLAIN.log_nu]) - _LOG_NU_REACH, low),
            max(centre + _LOG_NU_REACH, high - _INSIDE_LARGEST_NU),
        ),
        PLAIN.log_p: (-reach, reach),
    }
    axes = [
        np.r_[np.linspace(*span, _FIRST_NODES), at_peak[axis], prior.landmarks.get(axis, [])]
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
            between = np.linspace(axis[inside], axis[outside], _EDGE_SEARCH)
            nodes.append(between[np.isfinite(log_prior(between))][-1])
    return np.unique(nodes)


def _laplace(
    problem: Problem, z: np.ndarray, prior: Prior, axes: list[np.ndarray], gamma: np.ndarray
) -> Grid:
    """Integrate the coefficients out at every node, by Laplace's method."""
    log_nu, logit = (mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij"))
    start = to_theta(problem, gamma, log_nu, logit)
    hessians = np.empty((len(start), len(gamma), len(gamma)))

    def objective(theta: np.ndarray, rows: np.ndarray) -> Surface:
        surface = evaluate(problem, z[None], theta, np.zeros(len(theta), int))
        offset = theta[:, PLAIN.coefficients] - prior.mean
        pull = offset @ prior.precision
        surface.value[:] -= 0.5 * (offset * pull).sum(axis=1)
        surface.gradient[:, PLAIN.coefficients] -= pull
        surface.hessian[:, PLAIN.coefficients, PLAIN.coefficients] -= prior.precision
        hessians[rows] = surface.hessian[:, PLAIN.coefficients, PLAIN.coefficients]
        return surface

    lower, upper = start.copy(), start.copy()
    lower[:, PLAIN.coefficients], upper[:, PLAIN.coefficients] = -np.inf, np.inf
    noise = np.full(len(start), rounding(problem, z))
    ends = ascend(objective, start, (lower, upper), noise, _MODE_TOLERANCE, _MODE_ITERATIONS)
    curvature, directions = np.linalg.eigh(-np.nan_to_num(hessians))
    curvature = np.maximum(
        np.abs(curvature), np.linalg.eigvalsh(prior.precision)[0].clip(_FLATTEST)
    )
    log_volume = -0.5 * np.log(curvature).sum(axis=1)
    density = np.nan_to_num(
        ends.value + log_volume + prior.of_effects(start), nan=-np.inf, neginf=-np.inf
    )
    # The symmetric root, since the signs of eigenvectors are at the mercy of rounding.
    root = directions / np.sqrt(curvature)[:, None, :] @ directions.swapaxes(1, 2)
    shape = [len(axis) for axis in axes]
    return Grid(
        axes,
        ends.theta[:, PLAIN.coefficients],
        root,
        log_volume,
        density.reshape(shape) - density.max(),
    )


def cells(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left end and width of the cell about each node; a held axis has no width."""
    if len(axis) == 1:
        return axis, np.zeros(1)
    edges = np.r_[axis[0], (axis[1:] + axis[:-1]) / 2, axis[-1]]
    return edges[:-1], np.diff(edges)


def cell_widths(axes: list[np.ndarray]) -> list[np.ndarray]:
    """Return the width of each cell along each axis, or 1 on a held axis."""
    return [cells(axis)[1] if len(axis) > 1 else np.ones(1) for axis in axes]


def _refine(nodes: list[np.ndarray], log_density: np.ndarray) -> tuple[list[np.ndarray], bool]:
    """Move the nodes to where the mass is, and say whether the old ones had resolved it."""
    density, widths = np.exp(log_density), cell_widths(nodes)
    axes, resolved = [], True
    for axis, width, marginal in zip(
        nodes, widths, (density @ widths[1], widths[0] @ density), strict=True
    ):
        if len(axis) > 1:
            marginal = marginal / marginal.max()
            kept = np.flatnonzero(marginal > np.exp(-_NEGLIGIBLE))
            mostly_inside = len(kept) > len(axis) / 2
            evenly = (marginal * width).max() < _MOST_IN_ONE_CELL * (marginal @ width)
            resolved &= mostly_inside and evenly
            span = slice(max(kept[0] - 1, 0), kept[-1] + 2)
            height, axis = marginal[span] ** _TAIL_POWER + _LEAST_DENSITY, axis[span]
            area = np.r_[0, np.cumsum(np.diff(axis) * (height[1:] + height[:-1]))]
            axis = np.interp(np.linspace(0, area[-1], _NODES), area, axis)
        axes.append(axis)
    return axes, resolved


def _holding_coefficients(
    problem: Problem, z: np.ndarray, prior: Prior, axes: list[np.ndarray], gamma: np.ndarray
) -> np.ndarray:
    """Return the log density at each node with γ held, from one pass for each ν."""
    theta = to_theta(problem, gamma, axes[0][:, None], axes[1])
    arguments = (problem, z[None], theta[:, 0], np.zeros(len(theta), int))
    if problem.p is None:
        density = values_over_p(*arguments, np.exp(theta[0, :, PLAIN.log_p]))
    else:
        density = values(*arguments)[:, None]
    density += prior.of_effects(theta.reshape(density.size, -1)).reshape(density.shape)
    density = np.nan_to_num(density, nan=-np.inf, neginf=-np.inf)
    return density - density.max()


def _informed_axes(
    problem: Problem, z: np.ndarray, prior: Prior, peak: np.ndarray
) -> list[np.ndarray] | None:
    """Span the likelihood's peak, if it is so narrow that the default priors cannot move it."""
    if problem.p == 0 or prior.custom or boundary(problem, peak):
        return None
    of_log_nu, of_log_p = np.sqrt(np.diag(covariance(problem, z, peak))[PLAIN.effects])
    p, span = np.exp(peak[PLAIN.log_p]), np.linspace(-_SDS, _SDS, _NODES)
    of_logit = of_log_p / (1 - p) if problem.p is None else 0.0
    if max(of_log_nu, of_logit) > _NARROW:
        return None
    logit = np.log(p / (1 - p)) + of_logit * span if problem.p is None else np.zeros(1)
    return [peak[PLAIN.log_nu] + of_log_nu * span, logit]


def locate(
    problem: Problem, z: np.ndarray, prior: Prior, peak: np.ndarray, progressbar: bool
) -> Grid:
    """Fit a grid to the posterior, starting at the likelihood's maximum `peak`."""
    gamma, many = peak[PLAIN.coefficients], len(z) > _FEW_AREAS
    informed = _informed_axes(problem, z, prior, peak) if many else None
    axes = informed or _first_axes(problem, prior, peak)
    if many and "beta" in prior.custom:
        middle = [axis[[len(axis) // 2]] for axis in axes]
        gamma = _laplace(problem, z, prior, middle, gamma).mode[0]
    for attempt in track(range(_MOST_REFINEMENTS), None, "Grid", progressbar):
        nodes = axes
        if many:
            density = _holding_coefficients(problem, z, prior, nodes, gamma)
        else:
            grid = _laplace(problem, z, prior, nodes, gamma)
            density = grid.log_density
        axes, resolved = _refine(nodes, density)
        if informed or (resolved and (attempt or problem.p == 0)):
            break
    if not many:
        return grid
    best = np.unravel_index(density.argmax(), density.shape)
    top = _laplace(problem, z, prior, [x[[i]] for x, i in zip(nodes, best, strict=True)], gamma)
    mode, root, volume = (
        np.broadcast_to(x, (density.size, *x.shape[1:]))
        for x in (top.mode, top.root, top.log_volume)
    )
    return Grid(nodes, mode, root, volume, density)
