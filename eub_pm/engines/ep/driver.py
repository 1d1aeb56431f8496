"""Running expectation propagation on validated areas."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Topic
from eub_pm._util.parallel import Stream, one_blas_thread, stream
from eub_pm._util.progress import counting
from eub_pm.engines.deferred import Deferred
from eub_pm.engines.ep.coordinates import WorkingSpace
from eub_pm.engines.ep.integration import Integrated, integrate
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.optimiser import LogEvidence, Mode, Optimiser
from eub_pm.engines.ep.propagation import SETTLED, Propagation
from eub_pm.engines.ep.result import FieldIntegral, FieldMaximum, solver_of
from eub_pm.engines.likelihood.surface import constant
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.problem import Problem

_TOLERANCE = 1e-3
_VANISHING = np.log(1e-6)
"""How far below its lower bound a variance is put, to be zero to all the digits that matter."""

NOT_CONVERGED = Topic(
    "propagation_not_converged",
    "The fit did not converge (expectation propagation, at most {sweeps:,} sweeps). Raise "
    "max_iter, or simplify the formula.",
    "The calculation stopped before it had settled, so the figures may be inaccurate.",
)


@contextmanager
def _engine(areas: Areas, problem: Problem) -> Iterator[Propagation]:
    try:
        with one_blas_thread():
            yield Propagation.of(areas, problem)
    except np.linalg.LinAlgError as error:
        raise DataError(
            f"The Gaussian terms of {areas.formula.text!r} cannot be fitted: their equations are "
            "singular to working precision. Look for areas far more precise than the rest, or "
            "terms that say the same thing."
        ) from error


def _errors(space: WorkingSpace, top: Mode, fixed: np.ndarray) -> np.ndarray:
    """Carry the inverse information from the working coordinates to the parameter vector."""
    layout, free = space.layout, np.ix_(~fixed, ~fixed)
    covariance, change = np.zeros(top.information.shape), np.eye(layout.size)
    size = np.sqrt(np.abs(np.diag(top.information)[~fixed])) + 1e-100
    scaled = top.information[free] / size / size[:, None]
    covariance[free] = np.linalg.pinv(scaled, hermitian=True) / size / size[:, None]
    change[layout.log_scales] /= 2
    change[layout.log_nu, layout.effects] = -1, 1
    return np.where(fixed, np.nan, np.sqrt(np.abs(np.diag(change @ covariance @ change.T))))


def fit_fields(areas: Areas, problem: Problem, sweeps: int, progressbar: bool) -> FieldMaximum:
    """Maximise the evidence over σ, ρ, ν and p, in at most `sweeps` sweeps for each hill."""
    started = time.perf_counter()
    with _engine(areas, problem) as engine, counting("Fitting", progressbar) as tick:
        space, layout = WorkingSpace.of(engine), engine.layout
        start, (lower, upper) = space.start(), space.box
        optimiser = Optimiser(engine, space, LogEvidence(space), _TOLERANCE, sweeps, tick)
        top = optimiser.top(start, engine.first_sites(space.theta(start)))
        zero = space.variances & (top.point < lower + 3)
        theta = space.theta(np.where(zero, lower + _VANISHING, top.point))
        if zero[layout.log_nu]:
            theta[layout.effects] = np.inf, -np.inf
        with np.errstate(all="ignore"):
            state = engine.settle(theta, engine.refit(top.state, theta)._replace(mismatch=0.0))

    fixed = zero | (top.point <= lower) | (top.point >= upper)
    fixed[layout.log_p] |= zero[layout.log_nu]
    fixed[layout.logit_correlations] |= zero[: layout.n_scales][
        [block.field.has_rho for block in engine.latent.blocks]
    ]
    reported = theta.copy()
    reported[layout.log_scales][zero[layout.log_scales]] = -np.inf
    converged, notes = top.converged and state.gap < 25 * SETTLED, []
    if not converged:
        notes.append(NOT_CONVERGED.note(sweeps=sweeps))
    level = constant(problem, engine.z) + areas.log_jacobian.sum()
    fitted = Nodes.single(engine, state)
    solver = solver_of(areas, problem, engine)
    return FieldMaximum(
        areas,
        problem,
        seconds=time.perf_counter() - started,
        warnings=(*areas.warnings, *notes),
        method="ep",
        theta=read_only(reported),
        loglik=float(state.evidence + level),
        converged=bool(converged),
        trace=tuple(float(value + level) for value in (*top.trace, state.evidence)),
        layout=layout,
        errors=_errors(space, top, fixed),
        fitted=fitted,
        integration=Deferred(partial(_integrate_from, solver, top.point, fitted)),
        solver=solver,
    )


def _integrate_from(
    solver: Deferred[Propagation], maximum: np.ndarray, fitted: Nodes, progressbar: bool
) -> Integrated:
    """Integrate over the parameters, from the evidence's `maximum` in working coordinates."""
    with one_blas_thread(), counting("Integrating", progressbar) as tick:
        engine = solver.get()
        return integrate(engine, WorkingSpace.of(engine), maximum, fitted.sites(engine, 0), tick)


def integrate_fields(
    areas: Areas, problem: Problem, draws: int, seed: int, progressbar: bool, frugal: bool = False
) -> FieldIntegral:
    """Integrate over all parameters under the priors that shrink; `seed` serves draws alone.

    `frugal` suits one member of a stack: it takes fewer points, and keeps no factor.
    """
    started = time.perf_counter()
    with _engine(areas, problem) as engine, counting("Integrating", progressbar) as tick:
        space = WorkingSpace.of(engine)
        sites = engine.first_sites(space.theta(space.start()))
        found = integrate(engine, space, space.start(), sites, tick, scan=True, frugal=frugal)
    nodes, half = found.nodes, -(-draws // 2)
    size, axes = np.linalg.eigh(nodes.covariance)
    shock = stream(seed, Stream.PARAMETERS).standard_normal((half, len(size))) @ (
        axes * size.clip(0) ** 0.5 @ axes.T
    )
    others = np.resize(found.draws, (2 * half, engine.layout.size))
    return FieldIntegral(
        areas,
        problem,
        time.perf_counter() - started,
        (*areas.warnings, *found.notes()),
        "ep",
        read_only(np.hstack([nodes.gamma + np.r_[shock, -shock], others])[None, :draws]),
        engine.layout,
        seed,
        (("ess", found.ess),),
        found,
        solver_of(areas, problem, None if frugal else engine),
    )
