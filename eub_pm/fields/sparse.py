"""Sparse LDL' factors, with the inverse on the factor's own pattern.

Importing this loads Numba, which models with no sparse term never do.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numba
import numpy as np
import qdldl
from scipy import sparse

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
_solver_lock = threading.Lock()
_WIDE = 12
"""The fewest columns for which a supernode goes to BLAS."""


@_compiled
def _invert(
    start: np.ndarray, row: np.ndarray, lower: np.ndarray, pivot: np.ndarray, out: np.ndarray
) -> None:
    """Run Takahashi's recursion. `out` gets the inverse below the diagonal, then the diagonal.

    Columns with one pattern (a supernode) are done together in a dense block, gathered once.
    """
    size, entries = len(pivot), len(lower)
    tallest = 0
    for j in range(size):
        tallest = max(tallest, start[j + 1] - start[j])
    space = np.empty((tallest + 1) ** 2)
    last = size - 1
    while last >= 0:
        first, below = last, start[last + 1] - start[last]
        while (
            first > 0
            and start[first] - start[first - 1] == below + last - first + 1
            and row[start[first - 1]] == first
        ):
            first -= 1
        width = last - first + 1
        side = width + below
        block = space[: side * side].reshape((side, side))
        rows = row[start[last] : start[last + 1]]
        for a in range(below):
            column = rows[a]
            block[width + a, width + a] = out[entries + column]
            at = start[column]
            for b in range(a + 1, below):
                while row[at] != rows[b]:
                    at += 1
                block[width + a, width + b] = block[width + b, width + a] = out[at]
        done = width
        while done > 0:
            # Each panel of columns takes one matrix product with all that lies beyond it.
            panel = min(done, 32) if done >= _WIDE else 0
            if panel:
                factor = np.empty((panel, side - done))
                for c in range(panel):
                    end = start[first + done - panel + c + 1]
                    factor[c] = lower[end - (side - done) : end]
                product = factor @ np.ascontiguousarray(block[done:, done:])
            else:
                product = np.empty((0, 0))
            stop = done - panel if panel else 0
            for c in range(done - 1, stop - 1, -1):
                j = first + c
                own, target = lower[start[j] : start[j + 1]], block[c, c + 1 :]
                count = len(own)
                near = done - c - 1 if panel else count
                target[:] = 0.0
                for a in range(near):
                    weight, source = own[a], block[c + 1 + a, c + 1 :]
                    for b in range(count):
                        target[b] -= weight * source[b]
                if panel:
                    for b in range(count - near):
                        target[near + b] -= product[c - stop, b]
                    for a in range(near):
                        source, total = block[c + 1 + a, done:], 0.0
                        for b in range(count - near):
                            total += source[b] * own[near + b]
                        target[a] -= total
                diagonal = 1.0 / pivot[j]
                for b in range(count):
                    diagonal -= own[b] * target[b]
                    out[start[j] + b] = block[c + 1 + b, c] = target[b]
                out[entries + j] = block[c, c] = diagonal
            done = stop
        last = first - 1


@_compiled
def _solve(
    start: np.ndarray, row: np.ndarray, lower: np.ndarray, pivot: np.ndarray, x: np.ndarray
) -> None:
    """Solve LDL' x = x in place, for all columns of `x` in one pass over the factor."""
    size, columns = x.shape
    for j in range(size):
        for at in range(start[j], start[j + 1]):
            i, value = row[at], lower[at]
            for c in range(columns):
                x[i, c] -= value * x[j, c]
    for j in range(size - 1, -1, -1):
        for c in range(columns):
            x[j, c] /= pivot[j]
        for at in range(start[j], start[j + 1]):
            i, value = row[at], lower[at]
            for c in range(columns):
                x[j, c] -= value * x[i, c]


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
    """The factor of one matrix on a `Pattern`."""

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


class Pattern:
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
            back = np.argsort(order)
            self._places = _locate(start, row, back[self.i], back[self.j])
        return Factor((start, row, lower.data, pivot), order, self._places)
