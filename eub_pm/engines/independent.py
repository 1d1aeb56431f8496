"""What the results of models with independent areas share."""

from __future__ import annotations

import numpy as np

from eub_pm._util.parallel import blocks, one_blas_thread
from eub_pm.engines.ep.latent import Latent
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.given_parameters import Targets
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN, nu_and_p
from eub_pm.spec.problem import Problem, windows_of

_CELLS = 2**17


def targets_of(result: Result, new: Areas | None = None) -> Targets:
    """Return the fitted rows, or `new` ones, as arrays under the scales of the fit."""
    areas = new or result.areas
    rows = areas.z, areas.n, areas.design, areas.transform, windows_of(areas)
    return Targets.of(result.problem, *rows)


def at_parameters(problem: Problem, theta: np.ndarray) -> Cavities:
    """Return each sampled row's prior if the parameters are known."""
    eta = problem.eta(theta[None])[0]
    nu, p = (np.full(len(eta), each.item()) for each in nu_and_p(theta[None]))
    return Cavities(eta, np.zeros(len(eta)), nu, p)


def left_out(result: Result, theta: np.ndarray) -> LeaveOneOut:
    """Take each row out of the coefficients' posterior, at the ν and p of `theta`."""
    problem = result.problem
    engine = Propagation.build(result.areas, problem, Latent.of(problem.design))
    with one_blas_thread():
        start = engine.sites_at(problem.eta(theta[None])[0], theta[PLAIN.effects])
        state = engine.settle(theta[PLAIN.effects], start)
    return LeaveOneOut.of(result.areas, state.log_density, state.cavities)


def left_out_of_draws(result: Result, draws: np.ndarray) -> LeaveOneOut:
    """Take each row out of posterior draws, by importance weights of 1 / its density.

    A row that sets its own coefficient defeats those weights, and is treated as in `left_out`.
    """
    targets, (nu, p) = Targets(result.problem, result.z), nu_and_p(draws)
    found = np.empty((6, len(result.z)))
    for rows in blocks(len(result.z), _CELLS // len(draws)):
        area, logp = targets.part(rows).posterior(draws)
        least = logp.min(axis=0)
        weight = np.exp(least - logp)
        # Ionides's truncation bounds the noise of the weights at the cost of a little bias.
        weight = np.minimum(weight, weight.mean(axis=0) * len(draws) ** 0.75)
        weight /= weight.sum(axis=0)
        mean, share = (weight * area.eta).sum(axis=0), (weight * p).sum(axis=0)
        top = logp.max(axis=0)
        found[:, rows] = [
            top + np.log((weight * np.exp(logp - top)).sum(axis=0) + 1e-300),
            mean,
            (weight * (area.eta - mean) ** 2).sum(axis=0),
            np.exp((weight * p * np.log(nu)).sum(axis=0) / (share + 1e-300)),
            share.clip(0, 1),
            1 / (weight**2).sum(axis=0),
        ]
    loo = LeaveOneOut.of(result.areas, found[0], Cavities(*found[1:5]))
    uneven = found[5] < 0.01 * len(draws)
    if not uneven.any():
        return loo
    other = left_out(result, np.median(draws, axis=0))
    # A lone outlier's weights are uneven too, but there holding ν and p would flatter it.
    use = uneven & (other.elpd < loo.elpd)
    cavities = Cavities(*np.where(use, other.forecasts[0].cavities, found[1:5]))
    forecast = loo.forecasts[0]._replace(cavities=cavities)
    return LeaveOneOut(np.where(use, other.elpd, loo.elpd), (forecast,))
