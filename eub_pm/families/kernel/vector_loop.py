"""A compiled loop over the cells of some arrays, which works on several cells at once.

Cells are taken in short runs, in which the compiler can use the processor's vector instructions
and glibc's vector forms of `exp` and `log`. With another C library the loop is merely slower.
"""

from __future__ import annotations

import ctypes
import functools
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from eub_pm.families.kernel.compiler import library

_SHARED = """
#include <string.h>
enum { LANES = 8, RUN = 8 * LANES };
"""

_BODY = """
#include <math.h>
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 6 && !defined(__clang__)
#if __GLIBC_PREREQ(2, 35)
#define VECTOR(f) extern "C" __attribute__((simd("notinbranch"))) double f(double) throw();
VECTOR(exp) VECTOR(expm1) VECTOR(log) VECTOR(log1p) VECTOR(erfc)
#endif
#endif
%(support)s
extern "C" void body(const double* const* given, double* const* found, int groups) {
    // A fixed count spares the compiler a second form of the loop, for a remainder.
    for (Whole first = 0; first < groups * LANES; first += LANES)
#ifdef __clang__
#pragma clang loop vectorize(assume_safety)
#else
#pragma GCC ivdep
#endif
    for (Whole lane = 0; lane < LANES; lane++) {
        const Whole cell = first + lane;
%(statements)s
    }
}
"""

_DRIVER = """
struct Source { const char* first; Whole down, along; };

static Source source_of(const Array* array, Whole place, int cell_axes) {
    const int axes = array->axes;
    const ptrdiff_t *shape = array->shape, *stride = array->strides;
    Source source = {array->data, 0, 0};
    if (axes > 0 && shape[axes - 1] > 1) source.along = stride[axes - 1];
    if (axes > 1 && cell_axes > 1 && shape[axes - 2] > 1) source.down = stride[axes - 2];
    for (Whole axis = axes - cell_axes - 1; axis >= 0; axis--) {
        source.first += place % shape[axis] * stride[axis];
        place /= shape[axis];
    }
    return source;
}

// Copy a run of cells, which may go on into the next row.
static void gather(double* to, Source source, Whole start, Whole width, int count) {
    for (Whole i = start / width, j = start % width, k = 0; k < count; i++, j = 0) {
        const char* from = source.first + i * source.down + j * source.along;
        const Whole some = width - j < count - k ? width - j : count - k;
        if (source.along == sizeof *to) memcpy(to + k, from, some * sizeof *to);
        else for (Whole m = 0; m < some; m++)
            memcpy(to + k + m, from + m * source.along, sizeof *to);
        k += some;
    }
    // It is filled up to whole vectors, so that no cell's digits depend on its place.
    for (int k = count; k % LANES; k++) to[k] = to[0];
}

// `loop` has the body, the numbers of cell axes, inputs and outputs, and then each input's slot.
extern "C" void drive(const Whole* loop, const Array* const* arrays) {
    typedef void (*Body)(const double* const*, double* const*, int);
    const int inputs = loop[2], outputs = loop[3];
    // The result comes before the arrays that are read.
    double* result = (double*) arrays[0]->data;
    Whole cells = 1, width = 1;
    for (int axis = 1; axis < arrays[0]->axes; axis++) cells *= width = arrays[0]->shape[axis];
    if (cells == 0) return;
    Source sources[inputs + 1];
    for (int k = 0; k < inputs; k++)
        sources[k] = source_of(arrays[1 + loop[4 + 2 * k]], loop[5 + 2 * k], loop[1]);
    double copies[inputs + outputs][RUN], *found[outputs];
    const double* given[inputs + 1];
    for (Whole start = 0; start < cells; start += RUN) {
        const int count = cells - start < RUN ? cells - start : (Whole) RUN;
        const Whole i = start / width, j = start % width;
        const bool is_whole = count == RUN, is_in_a_row = is_whole && j + RUN <= width;
        for (int k = 0; k < inputs; k++) {
            const Source source = sources[k];
            const char* at = source.first + i * source.down + j * source.along;
            const bool is_aligned = (size_t) at % sizeof(double) == 0;
            if (is_in_a_row && is_aligned && source.along == sizeof(double)) {
                given[k] = (const double*) at;
            } else {
                gather(copies[k], source, start, width, count);
                given[k] = copies[k];
            }
        }
        for (int k = 0; k < outputs; k++)
            found[k] = is_whole ? result + k * cells + start : copies[inputs + k];
        ((Body) loop[0])(given, found, (count + LANES - 1) / LANES);
        for (int k = 0; k < outputs && !is_whole; k++)
            memcpy(result + k * cells + start, found[k], count * sizeof(double));
    }
}
"""


class Slot(NamedTuple):
    """Where one of a cell's inputs comes from."""

    array: int
    place: int
    """Its flat position along the axes that come before the cells'."""


def given(k: int) -> str:
    """Name a cell's k-th input, in C."""
    return f"given[{k}][cell]"


def found(k: int) -> str:
    """Name a cell's k-th output, in C."""
    return f"found[{k}][cell]"


@dataclass(frozen=True)
class Program:
    """C statements that work out what is `found` for a cell from what is `given`."""

    statements: str
    slots: Sequence[Slot]
    outputs: int
    cell_axes: int
    """How many of the arrays' last axes run over the cells: 1 or 2. Those broadcast."""
    support: str = ""

    def compiled(self, before_compiling: Callable[[], None]) -> VectorLoop | None:
        """Return the loop, or None if it cannot be compiled."""
        source = _BODY % {"support": self.support, "statements": self.statements}
        driver = library(_SHARED + _DRIVER, before_compiling)
        own = driver and library(_SHARED + source, before_compiling)
        return VectorLoop(self, driver.drive, own.body) if own else None


# For `map`, which is quicker than a loop. On a small table these calls are most of the cost.
_FLOATS, _SHAPE = repeat(np.dtype(np.float64)), attrgetter("shape")


@functools.lru_cache(1024)
def _result_shape(outputs: int, cell_axes: int, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    return outputs, *np.broadcast_shapes(*{shape[-cell_axes:] for shape in shapes})


class VectorLoop:
    """A compiled `Program`. It frees the interpreter's lock, and threads may share it."""

    def __init__(self, program: Program, drive: Any, body: Any) -> None:
        self._outputs, self._cell_axes, self._drive = program.outputs, program.cell_axes, drive
        address = ctypes.cast(body, ctypes.c_void_p).value or 0
        sizes = program.cell_axes, len(program.slots), program.outputs
        numbers = [address, *sizes, *(x for slot in program.slots for x in slot)]
        self._loop = struct.pack(f"{len(numbers)}q", *numbers)

    def __call__(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Return the outputs along a first axis, before those of the cells."""
        arrays = list(map(np.asarray, arrays, _FLOATS))
        result = np.empty(_result_shape(self._outputs, self._cell_axes, *map(_SHAPE, arrays)))
        self._drive(self._loop, struct.pack(f"{len(arrays) + 1}P", id(result), *map(id, arrays)))
        return result
