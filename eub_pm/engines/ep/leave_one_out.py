"""Each row's prediction from the other rows, for every engine.

EP's cavity is that prediction at given σ, ν and p. To take a row out of the posterior of those as
well, each of their values is weighted by 1 over the density that it gives the row.
"""

from __future__ import annotations

import numpy as np

from eub_pm._util.parallel import blocks, one_blas_thread
from eub_pm.engines.ep.censored import posterior_given_responses
from eub_pm.engines.ep.latent import Latent
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.given_parameters import ConditionalRows
from eub_pm.engines.parameters import SideDesigns, layout_of
from eub_pm.families.ops import TINY
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.loo import LeaveOneOut, log_constants
from eub_pm.posterior.pieces import Pieces, pooled
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN, nu_and_p
from eub_pm.spec.problem import Problem, windows_of

_CELLS = 2**17
"""Draws × rows in one batch."""
_TRUNCATION = 0.75
"""No weight exceeds the mean times this power of the number of draws, after Ionides (2008)."""
_UNEVEN = 0.01
"""The effective share of the draws below which a row's weights cannot be trusted."""


def with_known_parameters(problem: Problem, theta: np.ndarray) -> Cavities:
    """Return each sampled row's prior if all parameters are known, so that no row matters."""
    eta = problem.eta(theta[None])[0]
    nu, p = (np.full(len(eta), each.item()) for each in nu_and_p(theta[None]))
    return Cavities(eta, np.zeros(len(eta)), nu, p)


def of_coefficients(areas: Areas, problem: Problem, theta: np.ndarray) -> LeaveOneOut:
    """Take each row of a plain model out of the coefficients' posterior, with ν and p held."""
    engine = Propagation.build(areas, problem, Latent.of(problem.design))
    held = theta[PLAIN.effects]
    with one_blas_thread():
        state = engine.settle(held, engine.sites_at(problem.eta(theta[None])[0], held))
    return LeaveOneOut.of(areas, state.log_density, state.cavities)


def with_terms(areas: Areas, problem: Problem, theta: np.ndarray) -> LeaveOneOut:
    """Take each row out of the posterior of the coefficients and terms, with `theta` held."""
    engine = Propagation.of(areas, problem)
    with one_blas_thread():
        state = engine.settle(theta, engine.first_sites(theta))
    return over_nodes(areas, problem, Nodes.single(engine, state))


def over_nodes(areas: Areas, problem: Problem, nodes: Nodes) -> LeaveOneOut:
    """Take each sampled row out of the nodes' weights as well as out of the Gaussian."""
    least = nodes.log_density.min(axis=0)
    weight = nodes.weight[:, None] * np.exp(least - nodes.log_density)
    total = weight.sum(axis=0)
    weight /= total
    sides = SideDesigns.of(areas, problem).part(areas.sampled)
    nu, p = sides.nu_and_p(layout_of(areas, problem), nodes.theta)
    mean, variance = nodes.mean[:, areas.sampled], nodes.variance[:, areas.sampled]
    cavities = _pooled(weight, Cavities(mean, variance, nu, p))
    return LeaveOneOut.of(areas, least - np.log(total), cavities)


def _pooled(weight: np.ndarray, each: Cavities) -> Cavities:
    """Merge (values of the parameters, rows) cavities into one for each row."""
    mean, variance = pooled(weight, each.mean, each.variance)
    p = (weight * each.p).sum(axis=0)
    # ν counts only as far as there is a slab for it to describe.
    log_nu = (weight * each.p * np.log(each.nu)).sum(axis=0) / (p + TINY)
    return Cavities(mean, variance, np.exp(log_nu), p.clip(0, 1))


def over_draws(areas: Areas, problem: Problem, draws: np.ndarray) -> LeaveOneOut:
    """Take each row out of the posterior draws of a plain model.

    A row that sets its own coefficient defeats the weights, and is left to `of_coefficients`.
    """
    sampled = ConditionalRows(problem, areas.only_sampled(areas.z))
    nu, p = nu_and_p(draws)
    count = len(sampled.z)
    log_density, effective_draws = np.empty((2, count))
    cavities = np.empty((len(Cavities._fields), count))
    for rows in blocks(count, _CELLS // len(draws)):
        area, logp = sampled.part(rows).posterior(draws)
        weight = np.exp(logp.min(axis=0) - logp)
        weight = np.minimum(weight, weight.mean(axis=0) * len(draws) ** _TRUNCATION)
        weight /= weight.sum(axis=0)
        top = logp.max(axis=0)
        log_density[rows] = top + np.log((weight * np.exp(logp - top)).sum(axis=0) + TINY)
        cavities[:, rows] = _pooled(weight, Cavities(area.eta, np.zeros(1), nu, p))
        effective_draws[rows] = 1 / (weight**2).sum(axis=0)
    reweighted = LeaveOneOut.of(areas, log_density, Cavities(*cavities))
    uneven = effective_draws < _UNEVEN * len(draws)
    if not uneven.any():
        return reweighted
    held = of_coefficients(areas, problem, np.median(draws, axis=0))
    # A lone outlier's weights are uneven too, but there holding ν and p would flatter it.
    use = uneven & (held.elpd < reweighted.elpd)
    chosen = Cavities(*np.where(use, held.forecasts[0].cavities, cavities))
    forecast = reweighted.forecasts[0]._replace(cavities=chosen)
    return LeaveOneOut(np.where(use, held.elpd, reweighted.elpd), (forecast,))


def with_own_data(areas: Areas, cavities: Cavities) -> tuple[Pieces, np.ndarray]:
    """Put each row's response back. Return its posterior, and the response's whole log density."""
    pieces, log_density = posterior_given_responses(
        areas.family, areas.z, areas.n, cavities, areas.transform, windows_of(areas)
    )
    return pieces, log_density + log_constants(areas)
