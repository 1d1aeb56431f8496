"""The paper's second-order CMSE, R1 − b + R2, expanded in (γ, u, p) with u = c / (c + ν)."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eub_pm.engines.given_parameters import ConditionalRows
from eub_pm.families.kernel.cache import kernel
from eub_pm.spec.layout import PLAIN, nu_and_p, pack
from eub_pm.spec.problem import Problem


class _Stencil(NamedTuple):
    """A three-point rule of finite differences."""

    offsets: tuple[int, int, int]
    first: tuple[float, float, float]
    second: tuple[float, float, float]

    def weights(self, order: int, step: float) -> np.ndarray:
        """Return the weights of the value itself, or of its first or second derivative."""
        of_value = np.equal(self.offsets, 0) * 1.0
        return np.divide((of_value, self.first, self.second)[order], step**order)


_CENTRAL = _Stencil((-1, 0, 1), (-0.5, 0, 0.5), (1, -2, 1))
_FORWARD = _Stencil((0, 1, 2), (-1.5, 2, -0.5), (1, -2, 1))
_BACKWARD = _Stencil((-2, -1, 0), (0.5, -2, 1.5), (1, -2, 1))
_STEP = 1e-4
_INSIDE_LARGEST_NU = np.log(1e4)
"""Where a fit with no area effects is expanded: ν is huge, but its derivatives keep digits."""


class Sensitivity(NamedTuple):
    """Derivatives in an area's own three coordinates, which run along the leading axes."""

    estimate: np.ndarray
    logp: np.ndarray
    variance: np.ndarray
    variance_curvature: np.ndarray


class Expansion(NamedTuple):
    """A point to expand about, with the bias B and second moment Ω of the estimator there."""

    theta: np.ndarray
    bias: np.ndarray
    second_moment: np.ndarray
    replicates: np.ndarray

    @classmethod
    def from_replicates(
        cls, problem: Problem, theta: np.ndarray, replicates: np.ndarray
    ) -> Expansion:
        """Estimate B and Ω from bootstrap refits."""
        u, p = problem.bounded(replicates[:, PLAIN.log_nu]), np.exp(replicates[:, PLAIN.log_p])
        if np.isinf(theta[PLAIN.log_nu]) and problem.p != 0:
            # With no area effects only the product of p and u matters, so expand in u alone.
            held = problem.p or 1.0
            u, p = u * p / held, np.full(len(p), held)
            theta = pack(
                theta[PLAIN.coefficients],
                problem.log_nu_bounds[1] - _INSIDE_LARGEST_NU,
                np.log(held),
            )
        centre = pack(
            theta[PLAIN.coefficients],
            problem.bounded(theta[PLAIN.log_nu]),
            np.exp(theta[PLAIN.log_p]),
        )
        # p is not identified in a replicate with no area effects, so it has not moved.
        errors = (
            pack(replicates[:, PLAIN.coefficients], u, np.where(u > 0, p, centre[PLAIN.log_p]))
            - centre
        )
        return cls(theta, errors.mean(axis=0), errors.T @ errors / len(errors), replicates)


def local_moment(design: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """Carry a second moment of the parameters to each area's three coordinates: (3, 3, areas)."""
    local = np.empty((3, 3, len(design)))
    local[0, 0] = ((design @ moment[PLAIN.coefficients, PLAIN.coefficients]) * design).sum(axis=1)
    local[0, 1:] = local[1:, 0] = moment[PLAIN.effects, PLAIN.coefficients] @ design.T
    local[1:, 1:] = moment[PLAIN.effects, PLAIN.effects, None]
    return local


def quadratic(left: np.ndarray, moment: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left' · moment · right for each area."""
    return np.einsum("im,ijm,jm->m", left, moment, right)


def _of_ranges(rows: ConditionalRows, theta: np.ndarray) -> tuple[np.ndarray, Sensitivity] | None:
    """Return the censored areas, if any, with their derivatives in (eta, u, p) by differences."""
    if rows.windows is None or not (hidden := ~np.isnan(rows.windows.low)).any():
        return None
    u, p = rows.problem.bounded(theta[PLAIN.log_nu]), np.exp(theta[PLAIN.log_p])
    steps = np.minimum(_STEP, np.array([1.0, 1 - u, p or 1.0]) / 100)
    return hidden, differences(rows.part(hidden), theta, steps)


def estimate_slope(rows: ConditionalRows, theta: np.ndarray) -> np.ndarray:
    """Return the gradient of each area's estimate in (eta, log ν, log p)."""
    slope = in_log_nu(rows, theta).estimate
    if censored := _of_ranges(rows, theta):
        (hidden, own), u = censored, rows.problem.bounded(theta[PLAIN.log_nu])
        slope[:, hidden] = own.estimate * np.array([1.0, u * (u - 1), 1.0])[:, None]
    slope[2] *= np.exp(theta[PLAIN.log_p])
    return slope


def in_log_nu(rows: ConditionalRows, theta: np.ndarray) -> Sensitivity:
    """Return PyTensor's derivatives in (eta, log ν, p), for known responses."""
    problem, z = rows.problem, rows.z[None]
    n, point = problem.n[None], theta[None]
    arrays = (z, problem.family.direct(z, n), n, problem.eta(point), *nu_and_p(point))
    outputs = np.concatenate(kernel(problem.family, "sensitivity")(*arrays))
    estimate, logp, variance, triangle = np.split(outputs, [3, 6, 9])
    return Sensitivity(estimate, logp, variance, triangle[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]])


def autodiff(rows: ConditionalRows, theta: np.ndarray) -> Sensitivity:
    """Return derivatives in (eta, u, p), which are exact where the response is known."""
    raw = in_log_nu(rows, theta)
    ratio = nu_and_p(theta[None])[0].item() / rows.problem.typical_nu
    slope = -((1 + ratio) ** 2) / ratio  # of log ν in u
    scale = np.array([1.0, slope, 1.0])[:, None]
    curvature = raw.variance_curvature * scale * scale[:, None]
    curvature[1, 1] += raw.variance[1] * (ratio - 1) / (ratio + 1) * slope**2
    found = Sensitivity(raw.estimate * scale, raw.logp * scale, raw.variance * scale, curvature)
    if censored := _of_ranges(rows, theta):
        for field, own in zip(found, censored[1], strict=True):
            field[..., censored[0]] = own
    return found


def differences(rows: ConditionalRows, theta: np.ndarray, steps: np.ndarray) -> Sensitivity:
    """Return the paper's finite differences in (eta, u, p), one-sided next to 0 or 1."""
    problem = rows.problem
    u, p = problem.bounded(theta[PLAIN.log_nu]), np.exp(theta[PLAIN.log_p])
    rules = [_CENTRAL] + [
        _FORWARD if x <= step else _BACKWARD if x >= 1 - step else _CENTRAL
        for x, step in zip((u, p), steps[1:], strict=True)
    ]
    offsets = np.array(list(itertools.product(*(rule.offsets for rule in rules)))) * steps
    with np.errstate(divide="ignore"):
        log_nu = np.log(problem.typical_nu * (1 / (u + offsets[:, 1]) - 1))
        log_p = np.log(np.where(np.isfinite(log_nu), p + offsets[:, 2], 0.0))
    # A column of ones lets one more coefficient shift every linear predictor.
    design = np.column_stack([problem.design, np.ones(len(problem.n))])
    gamma = np.column_stack([np.tile(theta[PLAIN.coefficients], (len(offsets), 1)), offsets[:, 0]])
    shifted = replace(rows, problem=replace(problem, design=design))
    area, logp = shifted.reported(pack(gamma, log_nu, log_p))

    def derivative(values: np.ndarray, *axes: int) -> np.ndarray:
        weights = [rule.weights(axes.count(i), steps[i]) for i, rule in enumerate(rules)]
        return np.einsum("i,j,k,ijkm->m", *weights, values.reshape(3, 3, 3, -1))

    estimate, slope, variance = (
        np.array([derivative(values, i) for i in range(3)])
        for values in (area.estimate, logp, area.variance)
    )
    curvature = np.array([[derivative(area.variance, i, j) for j in range(3)] for i in range(3)])
    return Sensitivity(estimate, slope, variance, curvature)


def difference_steps(fitted: Problem) -> np.ndarray:
    """Return the paper's step, m^(−5/4), with eta measured in units that suit the family."""
    eta_unit = fitted.family.eta_scale(np.zeros(len(fitted.n)), fitted.n)
    return len(fitted.n) ** -1.25 * np.array([eta_unit, 1.0, 1.0])


def second_order_terms(
    design: np.ndarray, slopes: Sensitivity, expansion: Expansion
) -> tuple[np.ndarray, np.ndarray]:
    """Return R2, the cost of estimating the parameters, and b, the bias of the plug-in R1."""
    omega = local_moment(design, expansion.second_moment)
    bias = expansion.bias
    b = (
        slopes.variance[0] * (design @ bias[PLAIN.coefficients])
        + bias[PLAIN.effects] @ slopes.variance[1:]
    )
    # The paper's Lemma 1 prints this term with a minus sign.
    b += quadratic(slopes.variance, omega, slopes.logp)
    b += 0.5 * (slopes.variance_curvature * omega).sum(axis=(0, 1))
    return np.maximum(quadratic(slopes.estimate, omega, slopes.estimate), 0.0), b
