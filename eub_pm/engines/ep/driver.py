"""Running expectation propagation on validated areas."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Topic
from eub_pm._util.parallel import Stream, keep_freed_memory, one_blas_thread, stream
from eub_pm._util.progress import counting
from eub_pm.engines.deferred import Deferred
from eub_pm.engines.ep import small
from eub_pm.engines.ep.coordinates import WorkingSpace
from eub_pm.engines.ep.derivatives import standard_errors
from eub_pm.engines.ep.integration import Integrated, integrate
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.objectives import LogEvidence
from eub_pm.engines.ep.optimiser import Mode, Optimiser
from eub_pm.engines.ep.propagation import SETTLED, Propagation
from eub_pm.engines.ep.result import FieldIntegral, FieldMaximum, solver_of
from eub_pm.engines.likelihood.surface import constant
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.problem import Problem

_TOLERANCE = 1e-3
"""The rise in log evidence that is not worth another sweep."""
_NEAR_ZERO = 3.0
"""How far above its lower bound the logarithm of a variance may end, and be reported as zero."""
_VANISHING = np.log(1e-6)
"""How far below its lower bound a variance is put, to be zero to all the digits that matter."""
_ROUGHLY_SETTLED = 25 * SETTLED

NOT_CONVERGED = Topic(
    "propagation_not_converged",
    "The fit did not converge (expectation propagation, at most {sweeps:,} sweeps). Raise "
    "max_iter, or simplify the formula.",
    "The calculation stopped before it had settled, so the figures may be inaccurate.",
)


@contextmanager
def _engine(areas: Areas, problem: Problem) -> Iterator[Propagation]:
    keep_freed_memory()
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            yield Propagation.of(areas, problem)
    except np.linalg.LinAlgError as error:
        raise DataError(
            f"The Gaussian terms of {areas.formula.text!r} cannot be fitted: their equations are "
            "singular to working precision. Look for areas far more precise than the rest, or "
            "terms that say the same thing."
        ) from error


def _errors(engine: Propagation, space: WorkingSpace, mode: Mode, zero: np.ndarray) -> np.ndarray:
    """Return the standard errors of the parameter vector; NaN where it is held or at a bound."""
    layout, (lower, upper) = space.layout, space.box
    fixed = zero | (mode.point <= lower) | (mode.point >= upper)
    # Where there is no variance, its p or ρ describes nothing.
    fixed[layout.log_p] |= zero[layout.log_nu]
    has_rho = [block.field.has_rho for block in engine.latent.blocks]
    fixed[layout.logit_correlations] |= zero[layout.log_scales][has_rho]
    to_theta = np.eye(layout.size)
    to_theta[layout.log_scales] /= 2
    to_theta[layout.log_nu, layout.effects] = -1, 1
    return np.where(fixed, np.nan, standard_errors(mode.information, ~fixed, to_theta))


def fit_fields(areas: Areas, problem: Problem, sweeps: int, progressbar: bool) -> FieldMaximum:
    """Maximise the evidence over σ, ρ, ν and p, in at most `sweeps` sweeps for each mode."""
    started = time.perf_counter()
    with _engine(areas, problem) as engine, counting("Fitting", progressbar) as tick:
        space, layout = WorkingSpace.of(engine), engine.layout
        start, lower = space.start(), space.box[0]
        optimiser = Optimiser(engine, space, LogEvidence(space), _TOLERANCE, sweeps, tick)
        mode = optimiser.highest_mode(start, engine.first_sites(space.theta(start)))
        zero = space.variances & (mode.point < lower + _NEAR_ZERO)
        theta = space.theta(np.where(zero, lower + _VANISHING, mode.point))
        if zero[layout.log_nu]:
            theta[layout.effects] = np.inf, -np.inf
        state = mode.state
        # For normal data one more sweep can make the answer exact.
        if zero.any() or state.gap >= SETTLED or problem.family.linear:
            state = engine.settle(theta, engine.refit(state, theta)._replace(mismatch=0.0))

    reported = theta.copy()
    reported[layout.log_scales][zero[layout.log_scales]] = -np.inf
    converged = mode.converged and state.gap < _ROUGHLY_SETTLED
    notes = [] if converged else [NOT_CONVERGED.note(sweeps=sweeps)]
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
        trace=tuple(float(value + level) for value in (*mode.trace, state.evidence)),
        layout=layout,
        errors=_errors(engine, space, mode, zero),
        fitted=fitted,
        integration=Deferred(partial(_integrate_from, solver, mode.point, fitted)),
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
    # The summary's draws: opposite pairs of coefficients, beside draws of the other parameters.
    nodes, pairs = found.nodes, math.ceil(draws / 2)
    root = small.square_root(nodes.covariance)
    shock = stream(seed, Stream.PARAMETERS).standard_normal((pairs, len(root))) @ root
    gamma = nodes.gamma + np.concatenate([shock, -shock])
    others = np.resize(found.draws, (len(gamma), engine.layout.size))
    return FieldIntegral(
        areas,
        problem,
        seconds=time.perf_counter() - started,
        warnings=(*areas.warnings, *found.notes()),
        method="ep",
        chains=read_only(np.hstack([gamma, others])[None, :draws]),
        layout=engine.layout,
        random_seed=seed,
        accuracy=(("ess", found.ess),),
        found=found,
        solver=solver_of(areas, problem, None if frugal else engine),
    )
