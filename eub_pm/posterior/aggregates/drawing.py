"""Reducing a fit's joint draws to those of figures, a batch at a time and on any workers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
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
from eub_pm.posterior.aggregates.running import RunningSums
from eub_pm.posterior.marginals import Joint, Sampler, draw_batches, in_pieces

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

    With several workers, `meanwhile` is called too, by a thread of its own.
    """
    rows = source.shape[1]
    batches = draw_batches(count, rows)
    workers = min(count_workers(n_jobs), math.ceil(count * rows / _CELLS_WORTH_A_WORKER))
    # Each figure's draws lie side by side, as its table will read them.
    reduced = [np.empty((count, len(plan.figures.labels)), order="F") for plan in plans]
    with one_blas_thread(), ThreadPoolExecutor(1) as helper:
        aside = helper.submit(meanwhile) if workers > 1 else None
        task, runs = _tasks(source, count, batches, workers)
        running = [RunningSums(plan) for plan in plans]
        tasks = [(task, running, seed, run) for run in runs]
        n_jobs = min(workers, len(runs))
        # The loops free the interpreter's lock, and threads need no copy of the fit.
        done = run_tasks(operator.call, tasks, _DESCRIPTION, n_jobs, progressbar, threads=True)
        with closing(done):
            for numbers, figures in chain.from_iterable(done):
                for whole, own in zip(reduced, figures, strict=True):
                    whole[numbers] = own
    if aside:
        aside.result()
    return reduced


def _tasks(
    source: Joint, count: int, batches: list[np.ndarray], workers: int
) -> tuple[Callable[..., _Reduced], list[list[np.ndarray]]]:
    """Return what reduces some batches, and the batches of each call."""
    if threads_will_do():
        return partial(_reduce, source.sampler(count)), [[batch] for batch in batches]
    # Getting ready to draw is costly, so a process does it once, for a run of the batches.
    runs = blocks(len(batches), math.ceil(len(batches) / workers))
    return partial(_reduce_afresh, source, count), [batches[run] for run in runs]


def _reduce_afresh(source: Joint, count: int, *rest: Any) -> _Reduced:
    return _reduce(source.sampler(count), *rest)


def _reduce(
    draw: Sampler, plans: Sequence[RunningSums], seed: int, batches: list[np.ndarray]
) -> _Reduced:
    found = []
    for numbers in batches:
        sums = [(plan, plan.zeros(len(numbers))) for plan in plans]
        for piece in in_pieces(draw, numbers, stream(seed, Stream.AGGREGATES, int(numbers[0]))):
            for plan, own in sums:
                plan.add(own[piece.draws], piece.rows, piece.values)
        found.append((numbers, [plan.finished(own) for plan, own in sums]))
    return found
