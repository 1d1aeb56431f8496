"""Likelihood-ratio tests by parametric bootstrap, since chi-square fails on a boundary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from eub_pm._util.errors import DataError, check_choice, check_count, suggests_keywords, warn
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed, run_tasks, stream
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.ml.bootstrap import simulate, task_sizes
from eub_pm.engines.ml.search import QUICK, Maxima, maximise
from eub_pm.spec.problem import Problem

_CELLS_PER_TASK = 2**13
_REPLICATES = 1  # the random stream that they are drawn from
_TIE = 1e-5  # statistics closer than this differ by convergence error alone


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """The result of `likelihood_ratio_test`.

    Attributes
    ----------
    null : str
        The model that was tested against.
    statistic : float
        Twice the rise in log-likelihood over that model.
    p_value : float
        The share of statistics at least as large, among the replicates and the data.
    bootstrap, failed_replicates : int
        The replicates drawn, and those left out because a fit did not converge.
    random_seed : int
        The seed that reproduces it.
    """

    null: str
    statistic: float
    p_value: float
    bootstrap: int
    failed_replicates: int
    random_seed: int


def _statistics(found: Maxima, null: str) -> np.ndarray:
    simpler = getattr(found, null)
    converged = found.best.converged & simpler.converged
    return np.where(converged, 2 * (found.best.value - simpler.value), np.nan)


def _task(
    problem: Problem, theta: np.ndarray, null: str, count: int, seed: int, task: int
) -> np.ndarray:
    # Replicates get the full search, as the data did; a lesser one would shrink p-values.
    z = simulate(problem, theta, count, stream(seed, _REPLICATES, task))
    return _statistics(maximise(problem, z, QUICK), null)


def bootstrap_test(
    problem: Problem,
    z: np.ndarray,
    null: str,
    replicates: int,
    seed: int,
    n_jobs: int | None = 1,
    progressbar: bool = False,
) -> LikelihoodRatioTest:
    """Test `problem` against its "regression" or "classical" special case."""
    with one_blas_thread():
        found = maximise(problem, z[None])
    observed, theta = _statistics(found, null)[0], getattr(found, null).theta[0]
    if np.isnan(observed):
        raise DataError("A fit to the data did not converge, so there is no likelihood ratio.")
    if observed <= _TIE:
        return LikelihoodRatioTest(null, float(observed), 1.0, 0, 0, seed)
    sizes = task_sizes(problem, replicates, _CELLS_PER_TASK)
    tasks = [(problem, theta, null, count, seed, task) for task, count in enumerate(sizes)]
    simulated = np.concatenate(list(run_tasks(_task, tasks, "Test", n_jobs, progressbar)))
    failed = int(np.isnan(simulated).sum())
    p_value = (1 + np.sum(simulated >= observed - _TIE)) / (1 + replicates - failed)
    return LikelihoodRatioTest(null, float(observed), float(p_value), replicates, failed, seed)


@suggests_keywords
def likelihood_ratio_test(
    fit: Any,
    null: str = "classical",
    *,
    bootstrap: int = 499,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> LikelihoodRatioTest:
    """Test whether a fit improves on a simpler model.

    Parameters
    ----------
    fit : Fit
        The richer model.
    null : {"classical", "regression"}
        "classical" asks whether the uncertain prior is needed, and so wants a fit with p estimated.
        "regression" asks whether there are any area effects at all.
    bootstrap : int
        The number of samples to draw from the simpler model. None are needed, or drawn, if the fit
        is no better than it.
    random_seed, n_jobs, progressbar
        As for `Fit.estimates`.

    Returns
    -------
    LikelihoodRatioTest
        With `statistic` and `p_value`.
    """
    check_choice("null", null, ("classical", "regression"))
    given, fit = type(fit).__name__, getattr(fit, "result", fit)
    if not isinstance(fit, Maximum):
        raise DataError(f"The test takes the result of model.fit(), not {given}.")
    if not fit.independent:
        raise DataError(
            "The test refits the exact likelihood, which a model with Gaussian terms, or with a "
            "formula for p or nu, does not have. Use compare, which goes by leave-one-out density."
        )
    held = fit.problem.p
    if held == 0 or (null == "classical" and held is not None):
        raise DataError(f"With p held at {held:g}, the {null} model is no special case. Free p.")
    replicates, seed = check_count("bootstrap", bootstrap, 1), resolve_seed(random_seed)
    problem = fit.problem.holding(held)
    test = bootstrap_test(problem, fit.z, null, replicates, seed, n_jobs, progressbar)
    if test.failed_replicates:
        failed = f"{test.failed_replicates} of {replicates} replicates"
        warn(f"{failed} did not converge and were left out.")
    return test
