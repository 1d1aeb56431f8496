"""Symmetric matrices on a fixed pattern: their determinants, solutions and inverses.

Several matrices on one pattern may be handled together, along leading axes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

if TYPE_CHECKING:
    from eub_pm.engines.ep.supernodal import Elimination

_MOST_DENSE = 128
"""Up to this size a dense factor is about as quick, and spares a run seconds of compiling."""
_BARELY = 1e-3


class Factor(Protocol):
    """The factors of positive definite matrices on a `SparsityPattern`."""

    @property
    def log_determinant(self) -> np.ndarray:
        """The logarithm of each matrix's determinant."""

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return each inverse times the columns of `right`, which is (..., size, columns)."""

    def inverse(self) -> np.ndarray:
        """Return the entries of each inverse that lie on the pattern."""


def _each(stack: np.ndarray, axes: int) -> np.ndarray:
    """Give an array of so many `axes` a leading one, unless it has that already."""
    return stack[None] if stack.ndim == axes else stack


@dataclass(frozen=True, eq=False)
class DenseFactor:
    """A `Factor` of small matrices."""

    pattern: SparsityPattern
    root: np.ndarray
    """The triangular R whose RR' is the inverse."""

    @classmethod
    def of(cls, pattern: SparsityPattern, entries: np.ndarray) -> DenseFactor:
        """Factor the matrices whose entries run along the last axis."""
        size = pattern.size
        root = np.zeros((*entries.shape[:-1], size, size))
        root.reshape(-1, size * size)[:, :: size + 1] = 1.0
        for values, each in zip(_each(entries, 1), _each(root, 2), strict=True):
            matrix = np.zeros((size, size))
            matrix.put(pattern.places, values)
            # Transposed, it is in Fortran's order, and LAPACK can work in place.
            lower, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            if failed or not math.isfinite(lower[-1, -1]):
                raise np.linalg.LinAlgError("The precision matrix is not positive definite.")
            # At these sizes, twice as quick as LAPACK's own inverse of a triangle.
            dtrsm(1.0, lower, each.T, side=1, lower=True, trans_a=1, overwrite_b=True)
        return cls(pattern, root.mT)

    @property
    def log_determinant(self) -> np.ndarray:
        """The logarithm of each matrix's determinant."""
        return -2 * np.log(self.root.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return each inverse times the columns of `right`, which is (..., size, columns)."""
        return self.root @ (self.root.mT @ right)

    def inverse(self) -> np.ndarray:
        """Return the entries of each inverse that lie on the pattern."""
        entries = [(each @ each.T).take(self.pattern.places) for each in _each(self.root, 2)]
        return np.reshape(entries, (*self.root.shape[:-2], -1))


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
        # Any definite values will do to find the order. These barely are, so nothing underflows.
        links = np.bincount(self.i, minlength=size) + np.diff(start) - 2
        definite = np.where(self.i == self.j, links[self.i] + _BARELY, -1.0)
        self.upper = sparse.csc_matrix((definite, self.i, start), (size, size))
        self.plan: Elimination | None = None

    @cached_property
    def places(self) -> np.ndarray:
        """Where the entries lie in a dense matrix that is flattened."""
        return self.i * self.size + self.j

    def learn_from(self, others: Iterable[SparsityPattern]) -> None:
        """Take the order of elimination from an equal pattern, if there is one."""
        for other in others:
            if np.array_equal(other.i, self.i) and np.array_equal(other.j, self.j):
                self.plan = other.plan

    def factor(self, entries: np.ndarray) -> Factor:
        """Factor the positive definite matrices whose entries run along the last axis."""
        if self.size <= _MOST_DENSE:
            return DenseFactor.of(self, entries)
        from eub_pm.engines.ep.supernodal import Elimination, SparseFactor

        self.plan = self.plan or Elimination.of(self.upper, self.i, self.j)
        return SparseFactor.of(self.plan, entries)
