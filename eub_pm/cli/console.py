"""What every command does alike: messages, exit codes, workers and output."""

from __future__ import annotations

import functools
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from eub_pm._util.errors import DataError, EubWarning

if TYPE_CHECKING:
    import pandas as pd

PARTLY_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_CONNECT_SECONDS = 10

shown_warnings: list[str] = []
"""The package's warnings during the current command, for the report."""


def say(text: object) -> None:
    """Write to standard error, which keeps standard output for the table."""
    typer.echo(text, err=True)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if str(message) not in shown_warnings:
        say(f"Warning: {message}")
        if issubclass(category, EubWarning):
            shown_warnings.append(str(message))


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one-line warnings, and one message with exit code 2 for bad input."""

    @functools.wraps(command, assigned=(*functools.WRAPPER_ASSIGNMENTS, "__annotations__"))
    def run(**options: Any) -> None:
        shown_warnings.clear()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", EubWarning)
                warnings.showwarning = _show_warning  # type: ignore[assignment]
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
    if seed is None:
        say(f"Using --seed {used}.")
    return used


def command_line(given_seed: int | None, seed: int) -> str:
    """Return the command that repeats this run."""
    return shlex.join(["eub-pm", *sys.argv[1:], *["--seed", str(seed)] * (given_seed is None)])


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
