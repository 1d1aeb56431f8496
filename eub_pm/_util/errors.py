"""The package's error and warning types, and the wording they share."""

from __future__ import annotations

import difflib
import functools
import inspect
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable
from itertools import islice
from pathlib import Path
from sys import _getframe
from typing import Any, ParamSpec, TypeVar

from eub_pm._util.notes import Note

P = ParamSpec("P")
T = TypeVar("T")

_PACKAGE = str(Path(__file__).parents[1])


class DataError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""

    quoted: str = ""
    """The part of the message that shows a file's cells. Not for users."""


def quoting(message: str, quoted: str) -> DataError:
    """Return an error that marks where it shows cells, which could be protected counts."""
    error = DataError(message)
    error.quoted = quoted
    return error


class EubWarning(UserWarning):
    """A result was produced, but there is something to know before relying on it."""

    note: Note | str = ""
    """What it words. Not for users."""


def warn(message: Note | str) -> None:
    """Issue an `EubWarning` that points at the first caller outside this package."""
    frame, level = _getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warning = EubWarning(str(message))
    warning.note = message
    warnings.warn(warning, stacklevel=level)


def first_few(items: Collection[Any], limit: int = 5) -> str:
    """Quote the first items of a collection and count the rest."""
    shown = ", ".join(repr(str(item)[:60]) for item in islice(items, limit))
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def suggest(name: object, choices: Iterable[Any]) -> str:
    """Offer the choice nearest to a misspelt name, or list the choices."""
    spelt = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), spelt, n=1)
    if nearest:
        return f"Did you mean {spelt[nearest[0]]!r}?"
    return f"Choose from {first_few(spelt.values(), 12)}."


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"Unknown {option} {value!r}. {suggest(value, choices)}")


def suggests_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function answer a misspelt keyword with the nearest one that it takes."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: P.args, **options: P.kwargs) -> T:
        for option in options:
            check_choice("option", option, known)
        return function(*args, **options)

    return checked


def check_count(option: str, value: Any, minimum: int) -> int:
    """Return an option as a whole number of at least `minimum`, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise DataError(f"{option} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_probability(option: str, value: Any, *, ends: bool = False) -> float:
    """Return an option as a number between 0 and 1 (which `ends` admits), or refuse it."""
    if isinstance(value, numbers.Real) and (0 < float(value) < 1 or (ends and value in (0, 1))):
        return float(value)
    span = "from 0 to 1" if ends else "strictly between 0 and 1"
    raise DataError(f"{option} must be a number {span}, not {value!r}.")
