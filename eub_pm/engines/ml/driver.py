"""Running one of the algorithms that maximise the likelihood on validated areas."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from eub_pm._util.errors import DataError, check_count
from eub_pm._util.notes import Topic
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed, stream
from eub_pm.engines.deferred import Deferred
from eub_pm.engines.likelihood import newton
from eub_pm.engines.likelihood.information import boundary
from eub_pm.engines.likelihood.surface import constant, values
from eub_pm.engines.maximum import BOUNDARY_NOTES
from eub_pm.engines.ml import em
from eub_pm.engines.ml.laplace import posterior_points
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.engines.ml.search import maximise
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

MAX_ITER = {"accelerated": newton.MAX_ITER, "em": 20_000, "mcem": 2_000}
"""The default of `max_iter`, by method."""

_EM_TOLERANCE = 1e-6
_MCEM_TOLERANCE = 10.0  # divided by the number of draws, since that sets the noise
_SAME_MAXIMUM = 100
"""How many tolerances below the search's maximum EM may end, and still have reached it."""

NOT_CONVERGED = Topic(
    "likelihood_not_converged",
    "The fit did not converge to the maximum (method {method!r}, at most {limit:,} iterations). "
    "Raise max_iter, or {remedy}.",
    "The calculation stopped before it had settled, so the figures may be inaccurate.",
)


class _Run(NamedTuple):
    """Where an algorithm ended, and the log-likelihood (less its constant) on the way."""

    theta: np.ndarray
    converged: bool
    trace: np.ndarray


def _by_newton(problem: Problem, z: np.ndarray, limit: int) -> _Run:
    best = maximise(problem, z, max_iter=limit).best
    trace = best.value
    if problem.restricted:
        trace = values(replace(problem, restricted=False), z, best.theta, np.zeros(1, int))
    return _Run(best.theta[0], bool(best.converged[0]), trace)


def _by_em(
    problem: Problem,
    z: np.ndarray,
    e_step: em.EStep,
    tolerance: float,
    limit: int,
    progressbar: bool,
) -> _Run:
    # EM finds neither the highest maximum nor a boundary by itself, so it runs from the start
    # that led the search there. With no area effects it has nothing to do.
    best = maximise(problem, z).best
    if np.isinf(best.theta[0, PLAIN.log_nu]):
        return _Run(best.theta[0], bool(best.converged[0]), best.value)
    run = em.run_em(problem, z, best.start, e_step, tolerance, limit, progressbar)
    trace = run.trace[:, 0]
    reached = trace[-1] > best.value[0] - _SAME_MAXIMUM * tolerance
    return _Run(run.theta[0], bool(run.converged[0] and reached), trace)


def maximise_likelihood(
    areas: Areas,
    problem: Problem,
    method: str,
    reml: bool,
    limit: int,
    draws: int,
    random_seed: Seed,
    progressbar: bool,
) -> MaximumLikelihood:
    """Fit independent areas in at most `limit` iterations; `Model.fit` describes the rest."""
    started = time.perf_counter()
    if reml:
        if not problem.family.linear or problem.p != 1 or method != "accelerated":
            raise DataError("REML needs family='normal', p=1 (--p 1) and the default method.")
        problem = replace(problem, restricted=True)
    z = areas.only_sampled(areas.z)[None]
    with one_blas_thread():
        if method == "accelerated":
            run = _by_newton(problem, z, limit)
        elif method == "em":
            run = _by_em(problem, z, problem.family.expectations, _EM_TOLERANCE, limit, progressbar)
        else:
            draws = check_count("draws", draws, 2)
            e_step = em.monte_carlo(problem.family, draws, stream(resolve_seed(random_seed)))
            run = _by_em(problem, z, e_step, _MCEM_TOLERANCE / draws, limit, progressbar)
    trace = run.trace + constant(problem, z) + areas.log_jacobian.sum()

    notes = []
    if not run.converged:
        remedy = "simplify the formula" if method == "accelerated" else "use method='accelerated'"
        notes.append(NOT_CONVERGED.note(method=method, limit=limit, remedy=remedy))
    if boundary(problem, run.theta) == "nu = 0":
        notes.append(BOUNDARY_NOTES["nu = 0"])
    theta = read_only(run.theta)
    return MaximumLikelihood(
        areas,
        problem,
        seconds=time.perf_counter() - started,
        warnings=(*areas.warnings, *notes),
        method=method,
        theta=theta,
        loglik=float(trace[-1]),
        converged=run.converged,
        trace=tuple(trace.tolist()),
        integration=Deferred(partial(posterior_points, problem.holding(problem.p), z[0], theta)),
    )
