"""The columns of the estimates table under each way of measuring risk.

A method is a function of a run of areas that returns those columns; `tabulate` applies it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from eub_pm.families import Family, ops
from eub_pm.fitting.problem import LOG_NU, LOG_P, Problem
from eub_pm.kernel.moments import Moments
from eub_pm.parallel import blocks, run_tasks
from eub_pm.risk import taylor
from eub_pm.risk.bootstrap import bootstrap_cmse, conditional_moments
from eub_pm.risk.intervals import mixture_quantiles, plug_in_quantile, widen
from eub_pm.risk.posterior import Targets, exceedance

Columns: TypeAlias = dict[str, np.ndarray]
Method: TypeAlias = Callable[[Targets, "Request"], Columns]

_CELLS_PER_TASK = 2**19


@dataclass(frozen=True)
class Request:
    """The interval and the exceedance probability that the user asked for."""

    level: float
    threshold: float | None

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities below the two limits."""
        return (1 - self.level) / 2, (1 + self.level) / 2


def _join(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _tabulate_task(method: Method, targets: Targets, request: Request, draws: int) -> Columns:
    return _join([method(part, request) for part in targets.split(draws)])


def tabulate(
    method: Method,
    targets: Targets,
    request: Request,
    draws: int,
    n_jobs: int | None = 1,
    progressbar: bool = False,
) -> Columns:
    """Apply a method that holds `draws` parameter values to all areas, in bounded memory."""
    draws = max(draws, 4)
    parts = blocks(len(targets.z), _CELLS_PER_TASK // draws)
    tasks = [(method, targets.part(part), request, draws) for part in parts]
    return _join(list(run_tasks(_tabulate_task, tasks, "Intervals", n_jobs, progressbar)))


def _point(area: Moments) -> Columns:
    return {
        "synthetic": area.synthetic[0],
        "estimate": area.estimate[0],
        "prob_effect": area.r[0],
        "posterior_var": area.variance[0],
    }


def _spread(family: Family, area: Moments, request: Request) -> Columns:
    """Return the limits and exceedance probability of the posterior mixed over its draws."""
    if len(area.r) == 1:
        lower, upper = (plug_in_quantile(family, area, q) for q in request.tails)
    else:
        lower, upper = mixture_quantiles(family, area, request.tails)
    columns = {"lower": np.minimum(lower, upper), "upper": upper}
    if request.threshold is not None:
        columns["prob_exceed"] = exceedance(family, area, request.threshold)
    return columns


def naive(theta: np.ndarray, targets: Targets, request: Request) -> Columns:
    """Treat the parameters as known."""
    area, _ = targets.posterior(theta[None])
    return {**_point(area), "cmse": area.variance[0], **_spread(targets.family, area, request)}


def bootstrap(
    theta: np.ndarray, replicates: np.ndarray, targets: Targets, request: Request
) -> Columns:
    """Correct the posterior variance with refits that are weighted for each area."""
    area, _ = targets.posterior(theta[None])
    refitted, logp = targets.posterior(replicates)
    r1, (r_star, g) = area.variance[0], conditional_moments(area, refitted, logp)
    # With no sample, R1 is unbounded as ν → 0: one such refit would swamp R* and cut the CMSE.
    r_star = np.where(targets.problem.n > 0, r_star, np.minimum(r_star, r1))
    cmse = bootstrap_cmse(r1, r_star, g)
    return {**_point(area), "cmse": cmse, **_spread(targets.family, refitted, request)}


def second_order_cmse(
    targets: Targets, r1: np.ndarray, expansion: taylor.Expansion, steps: np.ndarray | None
) -> Columns:
    """Return R1 − b + R2 and its parts, or R1 + R2 where that is not positive."""
    if steps is None:
        slopes = taylor.autodiff(targets, expansion.theta)
    else:
        slopes = taylor.differences(targets, expansion.theta, steps)
    r2, b = taylor.second_order_terms(targets.problem.design, slopes, expansion)
    fallback = ~(r1 - b + r2 > 0)
    cmse = r1 + r2 - np.where(fallback, 0.0, b)
    return {"cmse": cmse, "r1": r1, "r2": r2, "b": b, "cmse_fallback": fallback}


def second_order(
    theta: np.ndarray,
    replicates: np.ndarray,
    expansion: taylor.Expansion,
    steps: np.ndarray | None,
    targets: Targets,
    request: Request,
) -> Columns:
    """Use the paper's estimator, with finite differences if `steps` are given."""
    area, _ = targets.posterior(theta[None])
    risk = second_order_cmse(targets, area.variance[0], expansion, steps)
    spread = _spread(targets.family, targets.posterior(replicates)[0], request)
    return {**_point(area), **risk, **spread}


def _allowing_for(
    extra: np.ndarray, eta_variance: np.ndarray, family: Family, area: Moments, request: Request
) -> Columns:
    """Return plug-in columns, widened for the `extra` variance of estimated parameters."""
    columns = {**_point(area), "cmse": area.variance[0] + extra, **_spread(family, area, request)}
    for name, q in zip(("lower", "upper"), request.tails, strict=True):
        columns[name] = widen(family, area.estimate[0], columns[name], extra, q)
    low, high = family.support
    if request.threshold is not None and low < request.threshold < high:
        # The point mass is only as certain as the regression.
        distance = area.eta[0] - family.link(np.asarray(request.threshold))
        blurred = ops.special().ndtr(distance / np.sqrt(eta_variance + 1e-300))
        change = (1 - area.r[0]) * (blurred - (area.synthetic[0] > request.threshold))
        columns["prob_exceed"] = np.clip(columns["prob_exceed"] + change, 0, 1)
    return columns


def information(
    theta: np.ndarray, covariance: np.ndarray, targets: Targets, request: Request
) -> Columns:
    """Add R2, with Ω from the observed information, and refit nothing."""
    area, _ = targets.posterior(theta[None])
    slope = taylor.in_log_nu(targets, theta).estimate
    slope[2] *= np.exp(theta[LOG_P])
    omega = taylor.local_moment(targets.problem.design, covariance)
    r2 = np.maximum(taylor.quadratic(slope, omega, slope), 0.0)
    columns = _allowing_for(r2, omega[0, 0].clip(0), targets.family, area, request)
    return {**columns, "r1": area.variance[0], "r2": r2}


def unconditional(fitted: Problem, theta: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the classical linear model's cov(γ), and the variance and bias of its estimated A."""
    weight = 1 / (np.exp(-theta[LOG_NU]) + 1 / fitted.n)
    covariance = np.linalg.inv(fitted.design.T * weight @ fitted.design)
    total = (weight**2).sum()
    bias = -np.trace(covariance @ (fitted.design.T * weight**2 @ fitted.design)) / total
    return covariance, 2 / total, 0.0 if fitted.restricted else bias


def analytic(
    theta: np.ndarray,
    estimators: tuple[np.ndarray, float, float],
    targets: Targets,
    request: Request,
) -> Columns:
    """Use the unconditional MSE of Prasad and Rao (1990) and Datta and Lahiri (2000)."""
    covariance, variance_of_a, bias_of_a = estimators
    problem, (area, _) = targets.problem, targets.posterior(theta[None])
    shrinkage = 1 / (1 + problem.n * np.exp(-theta[LOG_NU]))
    eta_variance = ((problem.design @ covariance) * problem.design).sum(axis=1)
    extra = shrinkage**2 * (eta_variance + 2 * variance_of_a * problem.n * shrinkage - bias_of_a)
    return _allowing_for(extra, eta_variance, targets.family, area, request)


def integrated(draws: np.ndarray, targets: Targets, request: Request) -> Columns:
    """Average the exact conditional posterior over posterior draws of the parameters."""
    area, _ = targets.posterior(draws)
    variance = area.variance.mean(axis=0) + area.estimate.var(axis=0)
    return {
        "synthetic": area.synthetic.mean(axis=0),
        "estimate": area.estimate.mean(axis=0),
        "prob_effect": area.r.mean(axis=0),
        "posterior_var": variance,
        "cmse": variance,
        **_spread(targets.family, area, request),
    }
