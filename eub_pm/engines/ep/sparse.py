"""Sparse LDL' factors, with the inverse on the factor's own pattern.

Importing this loads Numba, which models with no sparse term never do.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import qdldl
from scipy import sparse

from eub_pm._util.progress import announce

_solver_lock = threading.Lock()
_WIDE, _PANEL = 12, 32
"""The fewest columns for which a supernode goes to BLAS, and the most in one product."""


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with Numba, and cache the result on disk if any folder can be written to."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install and home, as in a container
        return numba.njit(**options)(function)


def _announce_compilation() -> None:
    if _invert.signatures:
        return
    folder = _invert.stats.cache_path
    if folder is None:
        announce(
            "Compiling the sparse solver (some seconds). To keep it for the next run, set "
            "NUMBA_CACHE_DIR to a folder that can be written to."
        )
    elif not any(Path(folder).glob("sparse._invert*")):
        announce("Compiling the sparse solver (some seconds the first time, then cached).")


@compiled
def _invert(
    start: np.ndarray, row: np.ndarray, lower: np.ndarray, pivot: np.ndarray, out: np.ndarray
) -> None:
    """Run Takahashi's recursion. `out` gets the inverse below the diagonal, then the diagonal.

    Columns with one pattern (a supernode) are done together in a dense block, gathered once.
    Indices are unsigned, which spares each access a test for a negative one.
    """
    u, entries = np.uint64, len(lower)
    tallest = (start[1:] - start[:-1]).max() + 1
    block, product = np.empty(tallest**2), np.zeros((1, 1))
    last = len(pivot) - 1
    while last >= 0:
        first, below, top = last, start[last + 1] - start[last], start[last]
        while (
            first > 0
            and start[first] - start[first - 1] == below + last - first + 1
            and row[start[first - 1]] == first
        ):
            first -= 1
        width = last - first + 1
        side = width + below
        for a in range(below):
            column, corner = row[u(top + a)], (width + a) * (side + 1)
            block[u(corner)], at = out[u(entries + column)], start[u(column)]
            for b in range(1, below - a):
                wanted = row[u(top + a + b)]
                while row[u(at)] != wanted:
                    at += 1
                block[u(corner + b)] = block[u(corner + b * side)] = out[u(at)]
        done = width
        while done > 0:
            # A wide panel of columns takes one matrix product with all that lies beyond it.
            far = side - done if done >= _WIDE else 0
            stop = max(done - _PANEL, 0) if done >= _WIDE else 0
            if far:
                panel = np.empty((done - stop, far))
                for c in range(stop, done):
                    panel[c - stop] = lower[start[first + c + 1] - far : start[first + c + 1]]
                square = block[: side * side].reshape((side, side))
                product = panel @ np.ascontiguousarray(square[done:, done:])
            for c in range(done - 1, stop - 1, -1):
                own, count = start[first + c], side - c - 1
                near, diagonal = count - far, 1.0 / pivot[first + c]
                corner = c * (side + 1)
                for a in range(count):
                    # The block is symmetric, so a row serves for a column.
                    source, total = corner + (a + 1) * side + 1, 0.0
                    for b in range(count if a < near else near):
                        total += block[u(source + b)] * lower[u(own + b)]
                    if a >= near:
                        total += product[c - stop, a - near]
                    diagonal += lower[u(own + a)] * total
                    out[u(own + a)] = block[u(corner + 1 + a)] = block[u(source - 1)] = -total
                out[entries + first + c] = block[corner] = diagonal
            done = stop
        last = first - 1


@compiled
def _solve(
    start: np.ndarray,
    row: np.ndarray,
    lower: np.ndarray,
    pivot: np.ndarray,
    order: np.ndarray,
    right: np.ndarray,
) -> np.ndarray:
    """Solve LDL' x = `right` in the factor's `order`, for all columns in one pass each way."""
    u, (size, columns) = np.uint64, right.shape
    x, result = np.empty(size * columns), np.empty((size, columns))
    for j in range(size):
        for c in range(columns):
            x[u(j * columns + c)] = right[u(order[j]), u(c)]
    # A row of its own for the sums shows the compiler that nothing overlaps.
    own = np.empty(columns)
    for j in range(size):
        for c in range(columns):
            own[c] = x[u(j * columns + c)]
        for at in range(start[j], start[j + 1]):
            i, value = row[u(at)] * columns, lower[u(at)]
            for c in range(columns):
                x[u(i + c)] -= value * own[c]
    for j in range(size - 1, -1, -1):
        for c in range(columns):
            own[c] = x[u(j * columns + c)] / pivot[j]
        for at in range(start[j], start[j + 1]):
            i, value = row[u(at)] * columns, lower[u(at)]
            for c in range(columns):
                own[c] -= value * x[u(i + c)]
        for c in range(columns):
            x[u(j * columns + c)] = result[u(order[j]), u(c)] = own[c]
    return result


@compiled
def _locate(start: np.ndarray, row: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return where `_invert` puts each entry (i, j)."""
    found = np.empty(len(i), np.int64)
    for k in range(len(i)):
        low, high = min(i[k], j[k]), max(i[k], j[k])
        if low == high:
            found[k] = len(row) + low
        else:
            found[k] = start[low] + np.searchsorted(row[start[low] : start[low + 1]], high)
    return found


class _Ldl(NamedTuple):
    """L by columns, without its unit diagonal, and then D."""

    start: np.ndarray
    row: np.ndarray
    lower: np.ndarray
    pivot: np.ndarray


@dataclass(frozen=True, eq=False)
class Factor:
    """The factor of one matrix on a `SparsityPattern`."""

    parts: _Ldl
    order: np.ndarray
    places: np.ndarray

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""
        return float(np.log(self.parts.pivot).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return the inverse times the columns of `right`."""
        return _solve(*self.parts, self.order, np.ascontiguousarray(right))

    def inverse(self) -> np.ndarray:
        """Return the entries of the inverse that lie on the pattern."""
        out = np.empty(len(self.parts.lower) + len(self.order))
        _invert(*self.parts, out)
        return out[self.places]


class SparsityPattern:
    """Where a symmetric matrix may be nonzero: its diagonal, and the entries (`i`, `j`) given.

    Those may come in either order and with repeats. A matrix's values are listed as `self.i` and
    `self.j` list the upper triangle.
    """

    def __init__(self, size: int, i: np.ndarray, j: np.ndarray) -> None:
        self.size = size
        given = np.maximum(i, j).astype(np.int64) * size + np.minimum(i, j)
        keys = np.concatenate([given, np.arange(size, dtype=np.int64) * (size + 1)])
        unique, slots = np.unique(keys, return_inverse=True)
        self.slots, self.diagonal = slots[: len(i)], slots[len(i) :]
        self.j, self.i = np.divmod(unique, size)
        start = np.searchsorted(self.j, np.arange(size + 1))
        self.upper = sparse.csc_matrix((np.ones(len(unique)), self.i, start), (size, size))
        self._solver: qdldl.Solver | None = None
        self._places = np.empty(0, np.int64)

    def factor(self, values: np.ndarray) -> Factor:
        """Factor the positive definite matrix with these values, in the order found at first."""
        with _solver_lock:
            self.upper.data = values
            try:
                if self._solver is None:
                    self._solver = qdldl.Solver(self.upper, upper=True)
                else:
                    self._solver.update(self.upper, upper=True)
            except (RuntimeError, ValueError) as error:
                raise np.linalg.LinAlgError(str(error)) from error
            lower, pivot, order = self._solver.factors()
        if not (pivot > 0).all():
            raise np.linalg.LinAlgError("The precision matrix is not positive definite.")
        start, row = (x.astype(np.int32, copy=False) for x in (lower.indptr, lower.indices))
        if not len(self._places):
            _announce_compilation()
            back = np.argsort(order)
            self._places = _locate(start, row, back[self.i], back[self.j])
        return Factor(_Ldl(start, row, lower.data, pivot), order, self._places)
