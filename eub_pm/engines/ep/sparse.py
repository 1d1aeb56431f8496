"""Sparse LDL' factors, with the inverse on the factor's own pattern.

Importing this loads Numba, which models with no sparse term never do.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
import qdldl
from scipy import sparse

from eub_pm._util.progress import announce

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})
_solver_lock = threading.Lock()
_WIDE, _PANEL = 12, 32
"""The fewest columns for which a supernode goes to BLAS, and the most in one product."""


@_compiled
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


@_compiled
def _solve(
    start: np.ndarray, row: np.ndarray, lower: np.ndarray, pivot: np.ndarray, x: np.ndarray
) -> None:
    """Solve LDL' x = x in place, for all columns of `x` in one pass over the factor."""
    u, (size, columns), flat = np.uint64, x.shape, x.reshape(-1)
    for j in range(size):
        for at in range(start[j], start[j + 1]):
            i, value = row[u(at)] * columns, lower[u(at)]
            for c in range(columns):
                flat[u(i + c)] -= value * flat[u(j * columns + c)]
    for j in range(size - 1, -1, -1):
        for c in range(columns):
            total = flat[u(j * columns + c)] / pivot[j]
            for at in range(start[j], start[j + 1]):
                total -= lower[u(at)] * flat[u(row[u(at)] * columns + c)]
            flat[u(j * columns + c)] = total


@_compiled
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


@dataclass(frozen=True, eq=False)
class Factor:
    """The factor of one matrix on a `SparsityPattern`."""

    parts: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    """L by columns (starts, rows and values), then D."""
    order: np.ndarray
    places: np.ndarray

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""
        return float(np.log(self.parts[3]).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return the inverse times the columns of `right`."""
        x = np.ascontiguousarray(right[self.order])
        _solve(*self.parts, x)
        result = np.empty(x.shape)
        result[self.order] = x
        return result

    def inverse(self) -> np.ndarray:
        """Return the entries of the inverse that lie on the pattern."""
        out = np.empty(len(self.parts[2]) + len(self.order))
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
            if not _invert.signatures and not any(
                Path(_invert.stats.cache_path).glob("sparse._invert*")
            ):
                announce("Compiling the sparse solver (some seconds the first time, then cached).")
            back = np.argsort(order)
            self._places = _locate(start, row, back[self.i], back[self.j])
        return Factor((start, row, lower.data, pivot), order, self._places)
