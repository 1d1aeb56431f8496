"""Seeds and joblib. Work is cut by the data's shape alone, so workers never change a digit."""

from __future__ import annotations

import copy
import functools
import numbers
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.progress import track

T = TypeVar("T")
Seed: TypeAlias = int | np.random.Generator | None

_TASKS_PER_WORKER = 4
FIXED_SEED = 0
"""For rules of integration, which are a function of the data alone."""


class Stream(IntEnum):
    """What a stream is for. Changing a number changes the digits that a seed gives."""

    PARAMETERS = 0
    """Draws of the parameters, starting points of chains, and bootstrap samples."""
    PRIOR = 1
    AREAS = 2
    RANKS = 3
    PITS = 4
    NEW_LEVELS = 5
    """A term's values at areas, times or groups that were not fitted."""
    AGGREGATES = 6


def resolve_seed(random_seed: Seed) -> int:
    """Return the whole number that fixes a run: given, drawn from a generator, or fresh."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if isinstance(random_seed, numbers.Integral) and random_seed >= 0:
        return int(random_seed)
    raise DataError(
        f"random_seed must be a non-negative whole number or a Generator, not {random_seed!r}."
    )


def stream(seed: int, *path: int) -> np.random.Generator:
    """Return the independent generator that a seed gives to the piece of work at `path`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=path))


def blocks(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into consecutive slices of `size`, or of one if that is less."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Return a context in which sums do not depend on how many cores there are."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _run(task: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    with one_blas_thread():
        return task(*arguments)


def _run_on_worker(task: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    # Dask hands over arrays as unaligned views of its messages, which compiled code refuses.
    return _run(task, copy.deepcopy(arguments))


def _in_rounds(calls: Iterator[Any], n_jobs: int | None) -> Generator[Any, None, None]:
    """Use a backend that returns only lists, a few tasks at a time so that results still stream."""
    from joblib import Parallel, effective_n_jobs

    with Parallel(n_jobs=n_jobs, batch_size=1) as pool:
        size = _TASKS_PER_WORKER * effective_n_jobs(pool.n_jobs)
        while batch := list(islice(calls, size)):
            yield from pool(batch)


class _AbandonedError(Exception):
    """Nobody is waiting for the remaining results."""


def _stop(results: Generator[Any, None, None]) -> None:
    """Stop any workers at once, whether an interrupt met the wait or the use of a result."""
    # Merely closed, joblib's generator would warn of unused tasks.
    with suppress(_AbandonedError):
        results.throw(_AbandonedError)


def run_tasks(
    task: Callable[..., T],
    arguments: Sequence[tuple[Any, ...]],
    description: str,
    n_jobs: int | None,
    progressbar: bool,
) -> Iterator[T]:
    """Yield `task(*each)` for each of `arguments`, in order, through the active joblib backend."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise DataError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    if len(arguments) == 1:
        yield _run(task, arguments[0])
        return
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    calls = (delayed(_run_on_worker)(task, each) for each in arguments)
    if get_active_backend()[0].supports_return_generator:
        results = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)(calls)
    else:
        results = _in_rounds(calls, n_jobs)
    try:
        # Not `yield from`, which would close `results` before they can be stopped.
        for result in track(results, len(arguments), description, progressbar):  # noqa: UP028
            yield result
    finally:
        _stop(results)
