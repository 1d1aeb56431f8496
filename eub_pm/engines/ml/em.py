"""The paper's EM, with the spike's term restored to the M-step."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm._util.progress import track
from eub_pm.engines.likelihood.newton import ascend, bounds, newton_step
from eub_pm.engines.likelihood.surface import Surface, evaluate, pointwise, rounding
from eub_pm.families import Family
from eub_pm.families.kernel.cache import kernel
from eub_pm.families.kernel.moments import moments
from eub_pm.families.kernel.ranges import Hidden, average
from eub_pm.spec.layout import PLAIN, nu_and_p
from eub_pm.spec.problem import Problem

_DRAWN_CELLS = 2**20
_M_STEP_TOLERANCE = 1e-7

EStep = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Maps the slab's posterior mean and precision to what `Family.expectations` returns."""


class EmRun(NamedTuple):
    """Where EM ended, and the log-likelihood (less its constant) at every iteration."""

    theta: np.ndarray
    trace: np.ndarray
    converged: np.ndarray


def monte_carlo(family: Family, draws: int, rng: np.random.Generator) -> EStep:
    """Return the paper's E-step, which averages over fresh posterior draws."""

    def e_step(mean: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected, gap = np.empty((2, *mean.shape))
        for areas in blocks(mean.shape[1], _DRAWN_CELLS // (draws * len(mean))):
            pair = np.broadcast_arrays(mean[:, areas], precision[:, areas], np.empty((draws, 1, 1)))
            theta = family.draw_theta(rng, *pair[:2])
            expected[:, areas], gap[:, areas] = theta.mean(axis=0), family.sampled_gap(theta)
        return expected, gap

    return e_step


def _over_counts(
    hidden: Hidden, e_step: EStep, z: np.ndarray, expected: np.ndarray, gap: np.ndarray
) -> np.ndarray:
    """Redo the E-step where the count is missing too; the spike's term is linear in that count."""
    family, found = hidden.family, np.array([z, expected, gap])
    for each in hidden.terms():
        own = each.posterior(family)
        theta, within = e_step(*np.broadcast_arrays(own.slab_mean, own.slab_precision))
        mean = average(slab := each.under(own.r), theta)
        found.reshape(3, -1)[:, each.cells] = [
            average(each.under(1 - own.r), each.counts),
            mean,
            average(slab, within + family.cumulant(theta)) - family.cumulant(mean),
        ]
    return found


def em_update(
    problem: Problem, z: np.ndarray, theta: np.ndarray, e_step: EStep, free_p: bool
) -> np.ndarray:
    """Take one EM iteration for each row of `z` and `theta`."""
    family, n = problem.family, problem.n[None]
    _, r = pointwise(problem, z, theta, np.arange(len(z)))
    nu, p = nu_and_p(theta)
    area = moments(family, family.direct(z, n), n, problem.eta(theta), nu, r)
    expected, gap = e_step(area.slab_mean, area.slab_precision)
    if hidden := Hidden.among(family, problem.windows, z, n, area.eta, nu, p):
        z, expected, gap = _over_counts(hidden, e_step, z, expected, gap)
    compiled = kernel(family, "m_step")

    def objective(trial: np.ndarray, rows: np.ndarray) -> Surface:
        surface, eta, nu = Surface.zeros(*trial.shape), problem.eta(trial), nu_and_p(trial)[0]
        terms = compiled(z[rows], n, eta, nu, r[rows], expected[rows], gap[rows])
        surface.add(slice(None), problem.design, list(terms))
        return surface

    box = bounds(problem, theta, free_p=False)
    updated = ascend(objective, theta, box, rounding(problem, z), _M_STEP_TOLERANCE).theta
    if free_p:
        updated[:, PLAIN.log_p] = np.log(r.mean(axis=1))
    return updated


def run_em(
    problem: Problem,
    z: np.ndarray,
    start: np.ndarray,
    e_step: EStep,
    tolerance: float,
    max_iter: int,
    progressbar: bool,
) -> EmRun:
    """Iterate EM until the rise that the likelihood still promises is under `tolerance`.

    Small steps are no sign of convergence in EM, so the test uses the likelihood's own curvature.
    """
    theta, owner, trace = start, np.arange(len(z)), []
    # EM cannot leave p = 1, so a start there is a classical fit.
    free_p = problem.p is None and bool((start[:, PLAIN.log_p] < 0).any())
    box = bounds(problem, start, free_p)
    with np.errstate(all="ignore"):
        for iteration in track(range(max_iter + 1), None, "EM", progressbar):
            surface = evaluate(problem, z, theta, owner)
            trace.append(surface.value)
            converged = newton_step(surface, theta, *box).gain < tolerance
            if converged.all() or iteration == max_iter:
                break
            theta = em_update(problem, z, theta, e_step, free_p)
    return EmRun(theta, np.array(trace), converged)
