"""Status messages and progress bars, all on standard error."""

from __future__ import annotations

import logging
import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice, repeat
from typing import TypeVar

from eub_pm._util.notes import Note

T = TypeVar("T")

QUIET_SECONDS = 2.0


class _Fallback(logging.Handler):
    """Shows messages on the current standard error, unless the program has set up logging."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers and len(logger.handlers) == 1:
            sys.stderr.write(self.format(record) + "\n")


logger = logging.getLogger("eub_pm")
logger.addHandler(_Fallback())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


@contextmanager
def each_once() -> Iterator[None]:
    """Return a context in which a message that has been announced is not announced again."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)


def announce(note: Note | str) -> None:
    """Say what is happening, from the main process only."""
    message = str(note)
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    if multiprocessing.current_process().name == "MainProcess":
        logger.info(message, extra={"note": note})


def track(items: Iterable[T], total: int | None, description: str, show: bool) -> Iterable[T]:
    """Pass `items` through, with a progress bar once they have taken a while."""
    if not show:
        return items
    from tqdm import tqdm

    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        items,
        total=total,
        desc=description,
        delay=QUIET_SECONDS,
        mininterval=0.2 if interactive else 10.0,
        leave=not interactive,
    )


@contextmanager
def counting(description: str, show: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call at each step of work whose length is not known."""
    steps = iter(track(repeat(None), None, description, show))
    try:
        yield lambda: next(steps)
    finally:
        if hasattr(steps, "close"):
            steps.close()


@contextmanager
def counting_to(total: int, description: str, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of steps just done, out of `total`."""
    steps = iter(track(range(total), total, description, show))
    yield lambda done: deque(islice(steps, done), maxlen=0).clear()
    next(steps, None)
