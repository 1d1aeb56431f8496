"""Sparse LDL' factors, with the inverse on the factor's own pattern."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep import ldl

_WORTH_BLAS = 400_000
"""The multiplications in a supernode's inverse from which matrix products are quicker."""
_MEETINGS_KEPT = 4
"""For each entry of the factor."""


class Elimination(NamedTuple):
    """An order that keeps the factor sparse, and that factor's pattern as `ldl` has it."""

    order: np.ndarray
    start: np.ndarray
    row: np.ndarray
    firsts: np.ndarray
    offsets: np.ndarray
    meetings: np.ndarray
    places: np.ndarray
    """Where each of the matrix's entries lies in the factor."""
    tallest: int
    wide: list[int]
    """The supernodes that go to BLAS, from the last."""

    @classmethod
    def of(cls, upper: sparse.csc_matrix, i: np.ndarray, j: np.ndarray) -> Elimination:
        """Order the pattern of `upper`, whose entries are (`i`, `j`), by minimum degree."""
        size = upper.shape[0]
        lower, _, order = qdldl.Solver(upper, upper=True).factors()
        order = order.astype(np.int64)
        heights = np.diff(lower.indptr) + 1
        start = np.concatenate([[0], np.cumsum(heights, dtype=np.int64)])
        row = np.insert(lower.indices.astype(np.int32), lower.indptr[:-1], np.arange(size))
        joins_next = (heights[:-1] == heights[1:] + 1) & (row[start[:-2] + 1] == np.arange(1, size))
        firsts = np.flatnonzero(np.concatenate([[True], ~joins_next, [True]])).astype(np.int64)
        products = np.diff(firsts) * heights[firsts[:-1]].astype(float) ** 2
        wide = np.flatnonzero(products > _WORTH_BLAS)[::-1].tolist()

        back = np.argsort(order)
        i, j = back[i], back[j]
        keys = np.repeat(np.arange(size, dtype=np.int64) * size, heights) + row
        places = np.searchsorted(keys, np.minimum(i, j) * size + np.maximum(i, j))
        offsets, meetings = _room_for_meetings(heights[firsts[1:] - 1], _MEETINGS_KEPT * len(row))
        ldl.loops().locate_all(start, row, firsts, offsets, meetings)
        tallest = int(heights.max())
        return cls(order, start, row, firsts, offsets, meetings, places, tallest, wide)

    def supernodes(self) -> tuple[np.ndarray, ...]:
        """Return the first arguments of the loops that work by supernodes."""
        spare = np.empty(self.tallest**2 // 2, np.uint32)
        return self.start, self.row, self.firsts, self.offsets, self.meetings, spare


def _room_for_meetings(heights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `offsets` and empty `meetings`, given the height of each supernode's last column."""
    pairs = heights.astype(np.int64) * (heights - 1) // 2
    in_order = np.sort(pairs)
    is_kept = pairs < np.append(in_order[np.cumsum(in_order) > most], most + 1)[0]
    ends = np.cumsum(pairs * is_kept)
    return np.where(is_kept, ends - pairs, -1), np.empty(ends[-1], np.uint32)


@dataclass(frozen=True, eq=False)
class Factor:
    """The factors of matrices on one pattern."""

    plan: Elimination
    values: np.ndarray
    """(..., entries)."""

    @classmethod
    def of(cls, plan: Elimination, entries: np.ndarray) -> Factor:
        """Factor the positive definite matrices whose entries run along the last axis."""
        values = np.zeros((*entries.shape[:-1], len(plan.row)))
        values[..., plan.places] = entries
        stack, work = values.reshape(-1, len(plan.row)), np.empty(plan.tallest)
        ldl.loops().factorise(*plan.supernodes(), stack, work)
        factor = cls(plan, values)
        if not (factor.pivots > 0).all():
            raise np.linalg.LinAlgError("The precision matrix is not positive definite.")
        return factor

    @cached_property
    def pivots(self) -> np.ndarray:
        """The diagonal of D."""
        return self.values.take(self.plan.start[:-1], axis=-1)

    @property
    def log_determinant(self) -> np.ndarray:
        """The logarithm of each matrix's determinant."""
        return np.log(self.pivots).sum(axis=-1)

    def _each(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self.values.shape[-1])

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return each inverse times the columns of `right`, which is (..., size, columns)."""
        plan, stack = self.plan, self._each(self.values)
        shape = len(stack) * len(plan.order), right.shape[-1]
        rows, solved = np.ascontiguousarray(right, float).reshape(shape), np.empty(shape)
        x, own = np.zeros(len(plan.order) * ldl.LANES), np.empty(ldl.LANES)
        ldl.loops().solve(plan.start, plan.row, plan.order, stack, rows, solved, x, own)
        return solved.reshape(right.shape)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return (size, count) normals whose precision is the matrix, of which there is one."""
        plan, passes = self.plan, math.ceil(count / ldl.LANES)
        # Single precision is ample for noise, and quicker to draw.
        normal = rng.standard_normal((passes, len(plan.order), ldl.LANES), np.float32)
        halfway = (normal * np.sqrt(self.pivots)[:, None]).reshape(passes, -1)
        drawn, own = np.empty((len(plan.order), count)), np.empty(ldl.LANES)
        loops = ldl.loops()
        loops.finish_solving(plan.start, plan.row, plan.order, self.values, halfway, drawn, own)
        return drawn

    def inverse(self) -> np.ndarray:
        """Return the entries of each inverse that lie on the pattern."""
        plan, supernodes = self.plan, self.plan.supernodes()
        inverses, block = np.empty(self.values.shape), np.empty(plan.tallest**2)
        stack, found = self._each(self.values), self._each(inverses)
        # A wide supernode is finished here, from what is in `block`, and so a matrix at a time.
        for run in blocks(len(stack), 1 if plan.wide else len(stack)):
            stop = len(plan.firsts) - 1
            for wide in [*plan.wide, -1]:
                ldl.loops().invert(*supernodes, stack[run], stop, wide, block, found[run])
                if wide >= 0:
                    _invert_wide(plan, wide, stack[run.start], block, found[run.start])
                stop = wide
        return inverses.take(plan.places, axis=-1)


def _invert_wide(
    plan: Elimination, node: int, values: np.ndarray, block: np.ndarray, inverse: np.ndarray
) -> None:
    """Finish a supernode whose corner has been gathered in `block`, by matrix products."""
    from scipy.linalg.lapack import dtrtri

    first, beyond = plan.firsts[node : node + 2]
    width, side = beyond - first, plan.start[first + 1] - plan.start[first]
    own = slice(plan.start[first], plan.start[beyond])
    # A row here is a column of the factor.
    stored = np.arange(side) >= np.arange(width)[:, None]
    panel = np.zeros((width, side))
    panel[stored] = values[own]
    pivots = panel.diagonal().copy()
    np.fill_diagonal(panel, 1.0)
    unwound = dtrtri(panel[:, :width])[0]
    regression = unwound @ panel[:, width:]
    panel[:, width:] = -regression @ block[: side * side].reshape(side, side)[width:, width:]
    panel[:, :width] = unwound / pivots @ unwound.T - panel[:, width:] @ regression.T
    inverse[own] = panel[stored]
