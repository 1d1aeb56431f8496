"""The plug-in estimate, with each way of estimating its conditional MSE.

A method is a function of a run of areas that returns those columns of the table.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.engines.given_parameters import AtPoints, ConditionalRows
from eub_pm.engines.ml import taylor
from eub_pm.engines.ml.bootstrap import bootstrap_cmse, conditional_moments
from eub_pm.families.kernel.moments import Moments
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.columns import Columns
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

_RULED_OUT = np.log(10)
"""A replicate is ruled out by a response that it makes this much less likely than the fit does."""
_DISAGREEMENT = 2.0
"""The factor by which the expansion must miss the exact moments, to be replaced by them."""


def _point(area: Moments) -> Columns:
    return {
        "synthetic": area.synthetic[0],
        "estimate": area.estimate[0],
        "prob_effect": area.r[0],
        "posterior_var": area.variance[0],
    }


def naive(theta: np.ndarray, rows: ConditionalRows) -> Columns:
    """Treat the parameters as known."""
    area, _ = rows.reported(theta[None])
    return {**_point(area), "cmse": area.variance[0]}


def expected_loss(theta: np.ndarray, points: np.ndarray, rows: ConditionalRows) -> Columns:
    """Average the squared error of the estimate over the posterior, which needs no refits."""
    area, _ = rows.reported(theta[None])
    mean, variance = AtPoints(rows, points).mixture().moments
    return {**_point(area), "cmse": variance + (mean - area.estimate[0]) ** 2}


def bootstrap(theta: np.ndarray, replicates: np.ndarray, rows: ConditionalRows) -> Columns:
    """Correct the posterior variance with refits that are weighted for each area."""
    area, _ = rows.reported(theta[None])
    r1, (r_star, g) = area.variance[0], conditional_moments(area, *rows.reported(replicates))
    # With no sample, R1 is unbounded as ν → 0: one such refit would swamp R* and cut the CMSE.
    r_star = np.where(rows.problem.n > 0, r_star, np.minimum(r_star, r1))
    return {**_point(area), "cmse": bootstrap_cmse(r1, r_star, g)}


def second_order(
    theta: np.ndarray, expansion: taylor.Expansion, steps: np.ndarray | None, rows: ConditionalRows
) -> Columns:
    """Use the paper's R1 − b + R2, or R1 + R2 where that is not positive.

    Derivatives are finite differences if `steps` are given.
    """
    (area, fitted), design = rows.reported(theta[None]), rows.problem.design
    if steps is None:
        slopes = taylor.autodiff(rows, expansion.theta)
    else:
        slopes = taylor.differences(rows, expansion.theta, steps)
    r1, (r2, b) = area.variance[0], taylor.second_order_terms(design, slopes, expansion)

    # The expansion conditions on the area's response to first order only, which fails where that
    # response rules replicates out. There the moments that it stands for are taken exactly.
    refitted, logp = rows.reported(expansion.replicates)
    r_star, g = conditional_moments(area, refitted, logp)
    exact, expanded = bootstrap_cmse(r1, r_star, g), r1 - b + r2
    apart = ~((expanded < _DISAGREEMENT * exact) & (exact < _DISAGREEMENT * expanded))
    ruined = apart & (logp < fitted - _RULED_OUT).any(axis=0)
    r2, b = np.where(ruined, g, r2), np.where(ruined, r1 + g - exact, b)
    fallback = ~(r1 - b + r2 > 0)
    cmse = r1 + r2 - np.where(fallback, 0.0, b)
    return {**_point(area), "cmse": cmse, "r1": r1, "r2": r2, "b": b, "cmse_fallback": fallback}


def _adding(
    extra: np.ndarray, theta: np.ndarray, rows: ConditionalRows
) -> tuple[Columns, np.ndarray]:
    """Add to R1 a variance of the estimate, which is given on the modelled scale."""
    area, _ = rows.reported(theta[None])
    if rows.transform is not IDENTITY:
        modelled = rows.posterior(theta[None])[0].estimate[0]
        extra = rows.transform.moments(modelled, extra.clip(0))[1]
    return {**_point(area), "cmse": area.variance[0] + extra}, extra


def information(theta: np.ndarray, covariance: np.ndarray, rows: ConditionalRows) -> Columns:
    """Add R2, with Ω from the observed information, and refit nothing."""
    slope = taylor.estimate_slope(rows, theta)
    omega = taylor.local_moment(rows.problem.design, covariance)
    columns, r2 = _adding(np.maximum(taylor.quadratic(slope, omega, slope), 0.0), theta, rows)
    return {**columns, "r1": columns["posterior_var"].copy(), "r2": r2}


class Estimators(NamedTuple):
    """The sampling properties of the classical linear model's estimates of γ and A."""

    covariance: np.ndarray
    variance_of_a: float
    bias_of_a: float


def unconditional(fitted: Problem, theta: np.ndarray) -> Estimators:
    """Return them to first order."""
    weight = 1 / (np.exp(-theta[PLAIN.log_nu]) + 1 / fitted.n)
    covariance = np.linalg.inv(fitted.design.T * weight @ fitted.design)
    total = (weight**2).sum()
    bias = -np.trace(covariance @ (fitted.design.T * weight**2 @ fitted.design)) / total
    return Estimators(covariance, 2 / total, 0.0 if fitted.restricted else bias)


def analytic(theta: np.ndarray, estimators: Estimators, rows: ConditionalRows) -> Columns:
    """Use the unconditional MSE of Prasad and Rao (1990) and Datta and Lahiri (2000)."""
    (covariance, variance_of_a, bias_of_a), problem = estimators, rows.problem
    shrinkage = 1 / (1 + problem.n * np.exp(-theta[PLAIN.log_nu]))
    eta_variance = ((problem.design @ covariance) * problem.design).sum(axis=1)
    extra = shrinkage**2 * (eta_variance + 2 * variance_of_a * problem.n * shrinkage - bias_of_a)
    return _adding(extra, theta, rows)[0]
