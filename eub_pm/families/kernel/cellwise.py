"""Compiling NumPy code in which no cell depends on another.

Such code is hundreds of short passes over its arrays, and as one loop takes a fraction of the time.
It is written once, for NumPy, which runs it as it stands where there is no compiler.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator
from itertools import count, islice
from operator import itemgetter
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
    return type(value) if Family in type(value).__mro__ else value  # `isinstance` is slow on it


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
    outputs = [each for each in leaves((returned,)) if isinstance(each, Traced)]
    loop = tape.program(outputs).compiled(_announce)
    if loop is None:
        return None
    read = _reader(returned, count(), cell_axes)
    return lambda arrays: read(loop(arrays))


def _reader(output: Any, places: Iterator[int], cell_axes: int) -> Callable[[np.ndarray], Any]:
    """Return what picks an output from a loop's result, in which it has the next `places`."""
    if isinstance(output, tuple):
        kind, parts = type(output), [_reader(each, places, cell_axes) for each in output]
        return lambda result: tuple.__new__(kind, [part(result) for part in parts])
    if not isinstance(output, Traced):
        return lambda _: output
    leading, own = output.names.shape[:-cell_axes], list(islice(places, output.names.size))
    pick = itemgetter(slice(own[0], own[-1] + 1) if leading else own[0])
    if len(leading) < 2:
        return pick
    return lambda result: pick(result).reshape(leading + result.shape[1:])


def _scan(nested: tuple[Any, ...], cell_axes: int, arrays: list[Any], key: list[Any]) -> None:
    """Add the arrays among some arguments to one list, and all that picks their loop to another."""
    for each in nested:
        if isinstance(each, _Array):
            arrays.append(each)
            key.append(each.shape[:-cell_axes])
        elif isinstance(each, tuple):
            key.append(type(each))
            _scan(each, cell_axes, arrays, key)
        else:
            key.append(_kind(each))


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
            arrays: list[np.ndarray] = []
            kinds: list[Any] = []
            _scan(arguments, cell_axes, arrays, kinds)
            if not arrays:  # it is part of another function that is being traced
                return function(*arguments)  # type: ignore[call-arg]
            if (key := tuple(kinds)) not in loops:
                with _lock:
                    loops[key] = _compiled(function, arguments, cell_axes)
            if (loop := loops[key]) is None:
                return function(*arguments)  # type: ignore[call-arg]
            return loop(arrays)

        return call  # type: ignore[return-value]

    return decorate
