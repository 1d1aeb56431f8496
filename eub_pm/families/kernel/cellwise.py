"""Compiling NumPy code in which no cell depends on another.

Such code is hundreds of short passes over its arrays, and as one loop takes a fraction of the time.
It is written once, for NumPy, which runs it as it stands where there is no compiler.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

from eub_pm._util.progress import announce
from eub_pm.families.base import Family
from eub_pm.families.kernel.tracing import Tape, Traced

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_Array = (np.ndarray, np.generic)
_lock = threading.Lock()


def leaves(nested: tuple[Any, ...]) -> list[Any]:
    """List what nested tuples hold."""
    found = []
    for each in nested:
        if isinstance(each, tuple):
            found += leaves(each)
        else:
            found.append(each)
    return found


def _refilled(nested: Any, values: Iterator[Any]) -> Any:
    """Return the same nested tuples, with other leaves."""
    if not isinstance(nested, tuple):
        return next(values)
    return tuple.__new__(type(nested), [_refilled(each, values) for each in nested])


def _kind(value: Any) -> Any:
    """Return what the loop depends on. As for a kernel, that is a family's class."""
    return type(value) if isinstance(value, Family) else value


@functools.cache
def _announce() -> None:
    announce("Compiling the loops over rows (some seconds the first time, then cached).")


def _compiled(function: Callable, arguments: tuple, cell_axes: int) -> Callable | None:
    """Return what takes the arrays among such arguments, and gives what `function` would."""
    tape, stand_ins, arrays = Tape(cell_axes), [], 0
    for each in leaves(arguments):
        is_array = isinstance(each, _Array)
        stand_ins.append(tape.input(arrays, each.shape[:-cell_axes]) if is_array else each)
        arrays += is_array
    try:
        returned = function(*_refilled(arguments, iter(stand_ins)))
    except (TypeError, AttributeError):  # a user's family may ask anything of an array
        return None
    outputs = leaves((returned,))
    loop = tape.program([x for x in outputs if isinstance(x, Traced)]).compiled(_announce)
    if loop is None:
        return None
    readers, start = [], 0
    for each in outputs:
        readers.append(_reader(each, start, cell_axes))
        start += each.names.size if isinstance(each, Traced) else 0
    outline = _refilled(returned, iter([None] * len(outputs)))

    def run(given: list[np.ndarray]) -> Any:
        result = loop(given)
        return _refilled(outline, iter([read(result) for read in readers]))

    return run


def _reader(output: Any, start: int, cell_axes: int) -> Callable[[np.ndarray], Any]:
    """Return what picks one output from a loop's result, in which it begins at `start`."""
    if not isinstance(output, Traced):
        return lambda _: output
    leading = output.names.shape[:-cell_axes]
    own = slice(start, start + math.prod(leading)) if leading else start
    if len(leading) < 2:
        return lambda result: result[own]
    return lambda result: result[own].reshape(leading + result.shape[1:])


def cellwise(
    cell_axes: int = 1,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Compile a function of arrays whose last `cell_axes` axes run over independent cells.

    It takes its arguments by position. Those and its result may be nested tuples, and what it
    returns is float64. There is one loop for each shape of the other axes, and for each value of
    the arguments that are not NumPy's, so both must be few.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        loops: dict[tuple[Any, ...], Callable | None] = {}

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            given = leaves(arguments)
            arrays = [each for each in given if isinstance(each, _Array)]
            if not arrays:  # it is part of another function that is being traced
                return function(*arguments)  # type: ignore[call-arg]
            key = tuple(
                [x.shape[:-cell_axes] if isinstance(x, _Array) else _kind(x) for x in given]
            )
            if key not in loops:
                with _lock:
                    loops[key] = _compiled(function, arguments, cell_axes)
            if (loop := loops[key]) is None:
                return function(*arguments)  # type: ignore[call-arg]
            return loop(arrays)

        return call  # type: ignore[return-value]

    return decorate
