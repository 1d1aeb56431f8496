"""Reducing a fit's joint draws to those of figures, a batch at a time and on any workers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eub_pm._util.parallel import Stream, blocks, count_workers, one_blas_thread, run_tasks, stream
from eub_pm._util.progress import track
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.marginals import Joint, draw_batches

_FEWEST_DRAWS = 1000
"""With this many, a limit's Monte Carlo error is a twelfth of the figure's standard error, and so
under the last digit that is worth publishing."""
_MOST_DRAWS, _CHEAP_CELLS = 4000, 20_000_000
"""A small table gets up to so many more, while draws × rows cost no more than a second or two."""
_CELLS_WORTH_A_WORKER = 2_000_000
_DESCRIPTION = "Joint draws"


def suited_draws(rows: int) -> int:
    """Return the default number of draws."""
    return int(np.clip(_CHEAP_CELLS // rows, _FEWEST_DRAWS, _MOST_DRAWS))


def reduced_draws(
    source: Joint,
    plans: Sequence[Plan],
    count: int,
    seed: int,
    n_jobs: int | None,
    progressbar: bool,
) -> list[np.ndarray]:
    """Take the same `count` joint draws through each plan."""
    rows = source.shape[1]
    batches = draw_batches(count, rows)
    # Getting ready to draw is costly, so each worker does it once, for a run of the batches.
    workers = min(count_workers(n_jobs), math.ceil(count * rows / _CELLS_WORTH_A_WORKER))
    runs = blocks(len(batches), math.ceil(len(batches) / workers))
    job = _Job(source, plans, count, seed)
    # The runs take equally long, so the first one's progress stands for all.
    tasks = [(job, batches[run], progressbar and run.start == 0) for run in runs]
    try:
        # NumPy frees the interpreter's lock while it draws, and threads need no copy of the fit.
        with one_blas_thread():
            done = list(run_tasks(_reduce, tasks, _DESCRIPTION, n_jobs, False, threads=True))
    finally:
        job.is_wanted = False
    return [own[0] if len(own) == 1 else np.concatenate(own) for own in zip(*done, strict=True)]


@dataclass
class _Job:
    source: Joint
    plans: Sequence[Plan]
    count: int
    seed: int
    is_wanted: bool = True
    """A thread cannot be stopped from outside, so after an interrupt it must stop itself."""


def _reduce(job: _Job, batches: list[np.ndarray], progressbar: bool) -> list[np.ndarray]:
    draw, first = job.source.sampler(job.count), batches[0][0]
    count = batches[-1][-1] + 1 - first
    reduced = [np.empty((count, len(plan.figures.labels))) for plan in job.plans]
    for numbers in track(batches, len(batches), _DESCRIPTION, progressbar):
        if not job.is_wanted:
            break
        values, _ = draw(numbers, stream(job.seed, Stream.AGGREGATES, int(numbers[0])))
        for plan, own in zip(job.plans, reduced, strict=True):
            own[numbers - first] = plan.apply(values)
    return reduced
