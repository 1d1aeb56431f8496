"""Reducing a fit's joint draws to those of figures, a batch at a time and on any workers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from eub_pm._util.parallel import (
    Stream,
    blocks,
    count_workers,
    one_blas_thread,
    run_tasks,
    stream,
    threads_will_do,
)
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.marginals import Joint, Sampler, draw_batches

_FEWEST_DRAWS = 1000
"""With this many, a limit's Monte Carlo error is a twelfth of the figure's standard error, and so
under the last digit that is worth publishing."""
_MOST_DRAWS, _CHEAP_CELLS = 4000, 20_000_000
"""A small table gets up to so many more, while draws × rows cost no more than a second or two."""
_CELLS_WORTH_A_WORKER = 2_000_000
_DESCRIPTION = "Joint draws"

_Reduced: TypeAlias = list[tuple[np.ndarray, list[np.ndarray]]]
"""Each batch's numbers, with its draws of each plan's figures."""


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
    meanwhile: Callable[[], object],
) -> list[np.ndarray]:
    """Take the same `count` joint draws through each plan.

    Where the workers are threads, one of them first calls `meanwhile`.
    """
    rows = source.shape[1]
    batches = draw_batches(count, rows)
    workers = min(count_workers(n_jobs), math.ceil(count * rows / _CELLS_WORTH_A_WORKER))
    tasks: list[tuple[Any, ...]]
    if threads_will_do():
        draw = source.sampler(count)
        tasks = [(_aside, meanwhile), *((_reduce, draw, plans, seed, [each]) for each in batches)]
    else:
        # Getting ready to draw is costly, so a process does it once, for a run of the batches.
        runs = blocks(len(batches), math.ceil(len(batches) / workers))
        tasks = [(_reduce_afresh, source, count, plans, seed, batches[run]) for run in runs]
    reduced = [np.empty((count, len(plan.figures.labels))) for plan in plans]
    n_jobs = min(workers, len(tasks))
    # The loops free the interpreter's lock while they draw, and threads need no copy of the fit.
    done = run_tasks(operator.call, tasks, _DESCRIPTION, n_jobs, progressbar, threads=True)
    with one_blas_thread(), closing(done):
        for numbers, figures in chain.from_iterable(done):
            for whole, own in zip(reduced, figures, strict=True):
                whole[numbers] = own
    return reduced


def _aside(work: Callable[[], object]) -> _Reduced:
    work()
    return []


def _reduce_afresh(source: Joint, count: int, *rest: Any) -> _Reduced:
    return _reduce(source.sampler(count), *rest)


def _reduce(draw: Sampler, plans: Sequence[Plan], seed: int, batches: list[np.ndarray]) -> _Reduced:
    found = []
    for numbers in batches:
        values, _ = draw(numbers, stream(seed, Stream.AGGREGATES, int(numbers[0])))
        found.append((numbers, [plan.apply(values) for plan in plans]))
    return found
