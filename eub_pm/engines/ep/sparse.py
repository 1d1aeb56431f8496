"""Symmetric matrices on a fixed pattern: their determinants, solutions and inverses.

Several matrices on one pattern may be handled together, along leading axes.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from eub_pm.engines.ep.supernodal import Elimination, Factor

_BARELY = 1e-3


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

    def learn_from(self, others: Iterable[SparsityPattern]) -> None:
        """Take the order of elimination from an equal pattern, if there is one."""
        for other in others:
            if np.array_equal(other.i, self.i) and np.array_equal(other.j, self.j):
                self.plan = other.plan

    def factor(self, entries: np.ndarray) -> Factor:
        """Factor the positive definite matrices whose entries run along the last axis."""
        self.plan = self.plan or Elimination.of(self.upper, self.i, self.j)
        return Factor.of(self.plan, entries)
