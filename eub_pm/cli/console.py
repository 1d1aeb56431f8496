"""What every command does alike: messages, exit codes, workers and output."""

from __future__ import annotations

import functools
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from eub_pm._util.errors import DataError
from eub_pm.cli.transcript import say, transcribed

if TYPE_CHECKING:
    import pandas as pd

PARTLY_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_CONNECT_SECONDS = 10


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one-line warnings, and one message with exit code 2 for bad input."""

    @functools.wraps(command, assigned=(*functools.WRAPPER_ASSIGNMENTS, "__annotations__"))
    def run(**options: Any) -> None:
        try:
            with transcribed():
                command(**options)
        except DataError as error:
            say(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            say("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None

    return run


def shown_seed(seed: int | None) -> int:
    """Return the seed that was given, or draw one and say which."""
    from eub_pm._util.parallel import resolve_seed

    used = resolve_seed(seed)
    say_seed(seed, used)
    return used


def say_seed(given: int | None, used: int) -> None:
    """Say which seed was drawn, if none was given."""
    if given is None:
        say(f"Using --seed {used}.")


def command_line(given_seed: int | None, seed: int) -> str:
    """Return the command that repeats this run."""
    words = ["eub-pm", *sys.argv[1:]]
    if given_seed is None:
        words += ["--seed", str(seed)]
    return shlex.join(words)


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[int]:
    """Yield the `n_jobs` to use, with joblib pointed at a Dask scheduler if one is named."""
    if scheduler is None:
        yield jobs
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError as error:
        raise DataError("--scheduler needs Dask: install eub_pm with its 'dask' extra.") from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {scheduler!r}: {error}") from error
    with client, parallel_config(backend="dask"):
        yield -1


def check_outputs(
    outputs: Sequence[tuple[Path | None, tuple[str, ...]]], inputs: list[Any]
) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace an input."""
    from eub_pm.tables.files.write import check_output

    taken = set()
    for path, suffixes in outputs:
        if path is not None:
            check_output(path, inputs=inputs, suffixes=suffixes)
            if (real := os.path.realpath(path)) in taken:
                raise DataError(f"Two outputs are both called {str(path)!r}. Rename one.")
            taken.add(real)


def emit(table: pd.DataFrame, output: Path | None, *, index: bool = True) -> None:
    """Write a table to a file, or to standard output: aligned on a terminal, and CSV if piped."""
    from eub_pm.tables.files.write import csv_text, write_table

    if output is not None:
        write_table(table, output, index=index)
        say(f"Wrote {len(table):,} rows to {output}.")
    elif sys.stdout.isatty():
        typer.echo(table.to_string(index=index, float_format="{:.4g}".format, na_rep=""))
    else:
        try:
            sys.stdout.buffer.write(csv_text(table, index=index).encode())
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader, such as `head`, has had enough; Python would complain again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
