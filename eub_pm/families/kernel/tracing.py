"""Stand-ins for arrays, which write down in C what NumPy is asked to do with one cell."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from eub_pm.families.kernel.vector_loop import Program, Slot, found, given

_IN_C = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "absolute": "fabs({})",
    "copysign": "copysign({}, {})",
    "sqrt": "sqrt({})",
    "exp": "exp({})",
    "expm1": "expm1({})",
    "log": "log({})",
    "log1p": "log1p({})",
    "ndtr": "0.5 * erfc(-0.7071067811865476 * {})",
    # As NumPy's do, these two pass on a NaN on either side.
    "maximum": "({0} > {1}) | ({0} != {0}) ? {0} : {1}",
    "minimum": "({0} < {1}) | ({0} != {0}) ? {0} : {1}",
    "where": "{} ? {} : {}",
    "isnan": "{0} != {0}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "greater": "{} > {}",
    "greater_equal": "{} >= {}",
    "equal": "{} == {}",
    "bitwise_and": "bool({} & {})",
    "bitwise_or": "bool({} | {})",
    "invert": "!{}",
}
_REARRANGING = (np.concatenate, np.stack)


class UntraceableError(TypeError):
    """A function does something that has no form in C here."""


def _literal(value: float) -> str:
    if math.isfinite(value):
        return f"({float(value)!r})"
    return "double(NAN)" if math.isnan(value) else f"({math.copysign(1, value)} * HUGE_VAL)"


def _names(value: Any, cell_axes: int) -> np.ndarray:
    if isinstance(value, Traced):
        return value.names
    if math.prod(np.shape(value)[-cell_axes:]) != 1:
        raise UntraceableError("An array over the cells is not among the arguments.")
    return np.asarray(np.frompyfunc(_literal, 1, 1)(value), object)


class Tape:
    """The steps that were asked for, each once."""

    def __init__(self, cell_axes: int) -> None:
        self.cell_axes = cell_axes
        self._slots: dict[str, Slot] = {}
        self._steps: dict[tuple[str, ...], str] = {}

    def input(self, array: int, leading: tuple[int, ...]) -> Traced:
        """Return the stand-in for an array that has `leading` axes before the cells'."""
        own = {f"x{array}_{place}": Slot(array, place) for place in range(math.prod(leading))}
        self._slots |= own
        return Traced(self, np.array(list(own), object).reshape(leading + (1,) * self.cell_axes))

    def _step(self, *step: str) -> str:
        return self._steps.setdefault(step, f"v{len(self._steps)}")

    def apply(self, operation: str, *operands: Any) -> Traced:
        """Write down an elementwise operation, by its name in NumPy."""
        if operation not in _IN_C:
            raise UntraceableError(operation)
        each = np.frompyfunc(partial(self._step, operation), len(operands), 1)
        return Traced(self, each(*(_names(x, self.cell_axes) for x in operands)))

    def program(self, outputs: Sequence[Traced]) -> Program:
        """Return the steps that the outputs need."""
        names = [name for each in outputs for name in each.names.flat]
        needed, lines = set(names), []
        for (operation, *operands), name in reversed(self._steps.items()):
            if name in needed:
                needed.update(operands)
                lines.append(f"const auto {name} = {_IN_C[operation].format(*operands)};")
        used = [name for name in self._slots if name in needed]
        loading = [f"const double {name} = {given(k)};" for k, name in enumerate(used)]
        storing = [f"{found(k)} = {name};" for k, name in enumerate(names)]
        statements = "\n".join([*loading, *reversed(lines), *storing])
        return Program(statements, [self._slots[x] for x in used], len(names), self.cell_axes)


class Traced(NDArrayOperatorsMixin):
    """An array of the names of C variables, whose last axes stand for all the cells."""

    def __init__(self, tape: Tape, names: np.ndarray) -> None:
        self.tape, self.names = tape, names

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Traced:
        out = options.pop("out", None)
        if method != "__call__" or options:
            raise UntraceableError(ufunc.__name__)
        result = self.tape.apply(ufunc.__name__, *operands)
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Callable, _: Any, given: Any, options: Any) -> Traced:
        if function is np.where:
            return self.tape.apply("where", *given)
        if function not in _REARRANGING:
            raise UntraceableError(function.__name__)
        arrays = [_names(each, self.tape.cell_axes) for each in given[0]]
        return Traced(self.tape, function(arrays, *given[1:], **options))

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise UntraceableError("array")

    def __bool__(self) -> bool:
        raise UntraceableError("A choice depends on a cell's value.")

    def __pow__(self, power: Any) -> Traced:
        if power not in (2, 3):
            raise UntraceableError("power")
        return self * self if power == 2 else self * self * self

    def __getitem__(self, key: Any) -> Traced:
        return Traced(self.tape, self.names[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self.names[key] = _names(value, self.tape.cell_axes)

    def __iter__(self) -> Iterator[Traced]:
        return (Traced(self.tape, names) for names in self.names)

    def __len__(self) -> int:
        return len(self.names)

    def _along(self, axis: int, ufunc: Any) -> Traced:
        return reduce(ufunc, Traced(self.tape, np.moveaxis(self.names, axis, 0)))

    def sum(self, axis: int) -> Traced:
        """Add along an axis that is not the cells'."""
        return self._along(axis, np.add)

    def max(self, axis: int) -> Traced:
        """Take the largest along such an axis."""
        return self._along(axis, np.maximum)

    def clip(self, low: float, high: float) -> Traced:
        """Keep within two numbers."""
        return self.tape.apply("minimum", self.tape.apply("maximum", self, low), high)

    def all(self) -> bool:
        """Say no, so that a short cut for when all cells are alike is never taken."""
        return False
