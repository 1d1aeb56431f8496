"""Running one of the fitting algorithms on validated areas."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eub_pm._util.errors import DataError, check_choice, check_count, warn
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed, stream
from eub_pm.engines.ep.driver import fit_fields
from eub_pm.engines.ml import em, newton
from eub_pm.engines.ml.information import boundary
from eub_pm.engines.ml.likelihood import constant, values
from eub_pm.engines.ml.result import BOUNDARY_NOTES, Maximum, MaximumLikelihood
from eub_pm.engines.ml.search import maximise
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

_MAX_ITER = {"accelerated": newton.MAX_ITER, "em": 20_000, "mcem": 2_000}
_EM_TOLERANCE = 1e-6
_MCEM_TOLERANCE = 10.0  # divided by the number of draws, since that sets the noise


def problem_of(areas: Areas, p: float | None) -> Problem:
    """Return the sampled rows as a problem to fit, with p held or free."""
    z, n, design = map(areas.only_sampled, (areas.z, areas.n, areas.design))
    return Problem.build(areas.family, z, n, design, p).censored_as(areas)


def _censoring_cautions(areas: Areas) -> list[str]:
    """Refuse ranges that leave the likelihood with no maximum, and warn if no count is known."""
    if areas.censoring is None:
        return []
    lowest = np.where(areas.censored, areas.censoring.low, areas.z)
    if not lowest.any():
        raise DataError(
            "Every count is zero or censored in a range that includes zero, so no rate can be "
            "estimated. Narrow the range (censored=, protect=), or pool areas or periods."
        )
    if not areas.censored[areas.sampled].all():
        return []
    warn(
        note := "Every count is censored, so the data say little about the rates and less about "
        "how they vary. Narrow the range (censored=, protect=), or pool areas or periods."
    )
    return [note]


def fit_areas(
    areas: Areas,
    problem: Problem,
    method: str = "accelerated",
    reml: bool = False,
    max_iter: int | None = None,
    draws: int = 5000,
    random_seed: Seed = None,
    progressbar: bool = True,
    cautions: Sequence[str] = (),
) -> Maximum:
    """Maximise the likelihood; `Model.fit` describes the arguments but `cautions` to keep."""
    if cautions := [*cautions, *_censoring_cautions(areas)]:
        areas = replace(areas, warnings=(*areas.warnings, *cautions))
    started, problem = time.perf_counter(), problem.censored_as(areas)
    check_choice("method", method, _MAX_ITER)
    limit = _MAX_ITER[method] if max_iter is None else check_count("max_iter", max_iter, 1)
    if areas.structure.engages:
        if reml or method != "accelerated":
            option = "reml=True (--reml)" if reml else f"method={method!r}"
            raise DataError(
                f"{option} cannot apply to a model with Gaussian terms, or with a formula for p or "
                "nu. That is fitted by expectation propagation with EM steps, which integrates the "
                "coefficients out as REML does. Leave the option out."
            )
        return fit_fields(areas, problem, limit, progressbar)
    if reml:
        if not problem.family.linear or problem.p != 1 or method != "accelerated":
            raise DataError("REML needs family='normal', p=1 (--p 1) and the default method.")
        problem = replace(problem, restricted=True)
    z, by_em = areas.only_sampled(areas.z)[None], method != "accelerated"
    e_step: em.EStep = problem.family.expectations
    tolerance = _EM_TOLERANCE
    if method == "mcem":
        draws = check_count("draws", draws, 2)
        e_step = em.monte_carlo(problem.family, draws, stream(resolve_seed(random_seed)))
        tolerance = _MCEM_TOLERANCE / draws

    with one_blas_thread():
        best = maximise(problem, z, max_iter=newton.MAX_ITER if by_em else limit).best
        theta, converged, trace = best.theta, best.converged, best.value
        # EM finds neither the right hill nor a boundary by itself, so it climbs from the start
        # that led the search to the top. With no area effects it has nothing to do.
        if by_em and np.isfinite(theta[0, PLAIN.log_nu]):
            run = em.run_em(problem, z, best.start, e_step, tolerance, limit, progressbar)
            theta, trace = run.theta, run.trace[:, 0]
            converged = run.converged & (trace[-1] > best.value - 100 * tolerance)
        elif reml:
            trace = values(replace(problem, restricted=False), z, theta, np.zeros(1, int))
    trace = trace + constant(problem, z) + areas.log_jacobian.sum()

    notes = []
    if not converged[0]:
        advice = "use method='accelerated'" if by_em else "simplify the formula"
        notes.append(
            f"The fit did not converge to the maximum (method {method!r}, at most {limit:,} "
            f"iterations). Raise max_iter, or {advice}."
        )
    if boundary(problem, theta[0]) == "nu = 0":
        notes.append(BOUNDARY_NOTES["nu = 0"])
    for note in notes:
        warn(note)
    return MaximumLikelihood(
        areas,
        problem,
        time.perf_counter() - started,
        (*areas.warnings, *notes),
        method,
        read_only(theta[0]),
        float(trace[-1]),
        bool(converged[0]),
        tuple(trace.tolist()),
    )
