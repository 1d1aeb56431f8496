"""Parametric bootstrap refits, and the CMSE estimator built on them."""

from __future__ import annotations

import numpy as np

from eub_pm._util.parallel import Stream, blocks, run_tasks, stream
from eub_pm.engines.given_parameters import ConditionalRows
from eub_pm.engines.ml.search import refit
from eub_pm.families.kernel.moments import Moments
from eub_pm.families.ops import TINY
from eub_pm.spec.problem import Problem

_CELLS_PER_TASK = 2**16
_DEFAULT_REPLICATES = {500: 1000, 5_000: 500, 50_000: 200}
"""By the most areas that get them."""


def default_replicates(areas: int) -> int:
    """Return a replicate count that suits the data: parameters matter less as areas multiply."""
    return next((count for most, count in _DEFAULT_REPLICATES.items() if areas <= most), 0)


def task_sizes(problem: Problem, replicates: int, cells: int = _CELLS_PER_TASK) -> list[int]:
    """Cut replicates into tasks whose responses and Hessians both take bounded memory."""
    m, q = problem.design.shape
    return [
        part.stop - part.start for part in blocks(replicates, cells // max(m, (q + 2) ** 2 // 4))
    ]


def simulate(
    problem: Problem, theta: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw `count` responses from the model at one parameter vector."""
    unseen = ConditionalRows(problem, np.zeros(len(problem.n)))
    return unseen.replicate(np.tile(theta, (count, 1)), rng)


def _refit_task(
    problem: Problem, theta: np.ndarray, count: int, seed: int, task: int
) -> np.ndarray:
    rng = stream(seed, Stream.PARAMETERS, task)
    ends = refit(problem, simulate(problem, theta, count, rng), theta)
    return ends.theta[ends.converged]


def refit_replicates(
    problem: Problem,
    theta: np.ndarray,
    replicates: int,
    seed: int,
    n_jobs: int | None = 1,
    progressbar: bool = False,
) -> np.ndarray:
    """Return the parameters refitted on each bootstrap sample that converged."""
    sizes = task_sizes(problem, replicates)
    tasks = [(problem, theta, count, seed, task) for task, count in enumerate(sizes)]
    return np.concatenate(list(run_tasks(_refit_task, tasks, "Bootstrap", n_jobs, progressbar)))


def conditional_moments(
    fitted: Moments, refitted: Moments, logp: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return R*, the mean refitted posterior variance, and g, the mean squared shift.

    Weighting each replicate by the density it gives an area's response conditions on that response.
    """
    weight = np.exp(logp - logp.max(axis=0))
    weight /= weight.sum(axis=0)
    shift = refitted.estimate - fitted.estimate
    return (weight * refitted.variance).sum(axis=0), (weight * shift**2).sum(axis=0)


def bootstrap_cmse(r1: np.ndarray, r_star: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Correct R1 for its bias, by a factor where subtracting could go negative, and add g."""
    excess = np.maximum(r_star - r1, 0.0) / np.maximum(r_star, TINY)
    return g + np.where(r_star <= r1, 2 * r1 - r_star, r1 * np.exp(-excess))
