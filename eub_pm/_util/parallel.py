"""Seeds and joblib. Work is cut by the data's shape alone, so workers never change a digit."""

from __future__ import annotations

import copy
import functools
import numbers
import signal
import sys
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
_BYTES_KEPT = 31 * 2**20
_DEAF_TO_INTERRUPTS = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
"""Ctrl-C reaches the workers too, which would print tracebacks. The main process stops them."""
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


def keep_freed_memory() -> None:
    """Have glibc keep some freed memory, and not fetch it from the system again at every step.

    It does so once it has freed an array this large; see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(_BYTES_KEPT, np.uint8)


def _run_on_thread(task: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    keep_freed_memory()  # or the page faults can undo the gain of a second core
    return _run(task, arguments)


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


def _is_remote() -> bool:
    """Tell whether a backend other than joblib's own, such as Dask's, has been chosen."""
    if "joblib" not in sys.modules:
        return False
    from joblib import parallel

    own = parallel.LokyBackend, parallel.MultiprocessingBackend, parallel.ThreadingBackend
    return not isinstance(parallel.get_active_backend()[0], (*own, parallel.SequentialBackend))


def threads_will_do() -> bool:
    """Tell whether tasks that prefer threads get them, as they do unless a backend is chosen."""
    if "joblib" not in sys.modules:
        return True
    from joblib.parallel import ThreadingBackend, get_active_backend

    return isinstance(get_active_backend(prefer="threads")[0], ThreadingBackend)


def count_workers(n_jobs: int | None) -> int:
    """Return how many workers `n_jobs` means under the active joblib backend."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise DataError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    # If nothing has imported joblib, nothing has chosen a backend.
    if n_jobs in (None, 1) and "joblib" not in sys.modules:
        return 1
    from joblib import Parallel, effective_n_jobs

    return int(effective_n_jobs(Parallel(n_jobs=n_jobs).n_jobs))


def run_tasks(
    task: Callable[..., T],
    arguments: Sequence[tuple[Any, ...]],
    description: str,
    n_jobs: int | None,
    progressbar: bool,
    threads: bool = False,
) -> Generator[T, None, None]:
    """Yield `task(*each)` for each of `arguments`, in order, through the active joblib backend.

    Unless a backend has been chosen, the workers are processes, or else `threads`.
    """
    is_alone = count_workers(n_jobs) == 1 and not _is_remote()
    if len(arguments) == 1:
        yield _run(task, arguments[0])
        return
    if is_alone:
        each_result = (_run(task, each) for each in arguments)
        yield from track(each_result, len(arguments), description, progressbar)
        return
    from joblib import Parallel, delayed
    from joblib.parallel import ThreadingBackend, get_active_backend

    prefer = "threads" if threads else None
    backend = get_active_backend(prefer=prefer)[0]
    run = _run_on_thread if isinstance(backend, ThreadingBackend) else _run_on_worker
    calls = (delayed(run)(task, each) for each in arguments)
    if backend.supports_return_generator:
        # An initializer that the user has given the backend comes first.
        options = {} if "initializer" in backend.backend_kwargs else _DEAF_TO_INTERRUPTS
        pool = Parallel(n_jobs, prefer=prefer, return_as="generator", batch_size=1, **options)
        results = pool(calls)
    else:
        results = _in_rounds(calls, n_jobs)
    try:
        # Not `yield from`, which would close `results` before they can be stopped.
        for result in track(results, len(arguments), description, progressbar):  # noqa: UP028
            yield result
    finally:
        _stop(results)
