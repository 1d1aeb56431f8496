"""The Gaussian part of a model, laid out for one sparse factor and a small dense border.

Maps, years and groups have many values with few links, and go in the factor. Coefficients,
splines and sum-to-zero constraints have few values that touch everything, and go in the border.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eub_pm.engines.ep import memory
from eub_pm.engines.ep.scaling import contrast_scales, pins
from eub_pm.spec.areas import Areas
from eub_pm.spec.terms.base import Field

if TYPE_CHECKING:
    from eub_pm.engines.ep.sparse import SparsityPattern

_CONSTRAINED = 4
"""Components of a field that get a constraint. Any others are written as differences."""


def fields_of(areas: Areas, new: Areas | None = None) -> list[Field]:
    """Return each term's field over the fitted rows, followed by any `new` ones."""
    inputs = areas.structure.inputs
    if new is not None:
        inputs = pd.concat([inputs, new.structure.inputs], ignore_index=True)
    return [term.field(inputs) for term in areas.structure.terms]


@dataclass(frozen=True, eq=False)
class Block:
    """One term's values: a span of the factor or, if it has no `z`, of the border."""

    field: Field
    span: slice
    z: Any = None
    """(rows, values), sparse."""
    basis: Any = None
    """From the values to the field's own, where they differ."""
    scale: np.ndarray | None = None
    constraints: tuple[tuple[int, np.ndarray], ...] = ()
    """For each constrained component, the value that is pinned and those that sum to zero."""

    def root(self, rho: float | None) -> Any:
        """Return the sparse R whose R'R is the prior's precision at σ = 1."""
        from scipy import sparse

        field, (a, b) = self.field, self.field.weights(rho)
        rows, columns = np.tile(np.arange(len(a)), 2), np.r_[field.first, field.second]
        shape = (len(a), len(field.levels))
        root = sparse.csr_matrix((np.r_[a * self.scale, b * self.scale], (rows, columns)), shape)
        return root if self.basis is None else (root @ self.basis).tocsr()


def _sparse_block(field: Field, start: int, name: str) -> Block:
    from scipy import sparse

    label, count = field.component, len(field.levels)
    sizes = np.bincount(label[label >= 0])
    largest = np.argsort(-sizes, kind="stable")[:_CONSTRAINED]
    basis, place = None, np.arange(count)
    if len(sizes) > _CONSTRAINED:
        # Each value of a small component is one new value less the last, so they sum to zero.
        small = np.flatnonzero((label >= 0) & ~np.isin(label, largest))
        small = small[np.argsort(label[small], kind="stable")]
        follows = label[small[1:]] == label[small[:-1]]
        kept = np.ones(count, bool)
        kept[small[np.r_[~follows, True]]] = False
        step = (-np.ones(follows.sum()), (small[1:][follows], small[:-1][follows]))
        basis = (sparse.identity(count) + sparse.coo_matrix(step, (count, count))).tocsr()[:, kept]
        place, count = np.cumsum(kept) - 1, int(kept.sum())
    first = pins(field)
    constraints = tuple(
        (start + int(place[first[c]]), start + place[(label == c) & field.centred]) for c in largest
    )
    z = sparse.csr_matrix(field.z if basis is None else field.z @ basis)
    return Block(
        field, slice(start, start + count), z, basis, contrast_scales(field, name), constraints
    )


def _pairs(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List each pair of entries in a row of a CSR matrix once: the row, and both positions."""
    length = np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(length)), length)
    later = matrix.indptr[1:][row] - np.arange(matrix.nnz)
    a = np.repeat(np.arange(matrix.nnz), later)
    return row[a], a, a + np.arange(len(a)) - np.repeat(np.cumsum(later) - later, later)


@dataclass(frozen=True, eq=False)
class SparseTerms:
    """The sparse terms together, and how rows and priors add to the values on their pattern."""

    z: Any
    z_t: Any
    pattern: SparsityPattern
    by_row: Any
    """(rows, entries): the products that each row adds, for each unit of its precision."""
    by_row_t: Any
    twice: np.ndarray
    """2 off the diagonal, where an entry stands for two, and 1 on it."""
    owners: np.ndarray
    """(2, entries): the term of each entry's row and of its column."""
    priors: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray, Any]]
    """By term: the slots of R'R, the two entries of R that make each, and R itself."""

    @classmethod
    def build(cls, blocks: Sequence[Block], names: Sequence[str]) -> SparseTerms:
        """Find the pattern, or refuse one whose factor would not fit in memory."""
        from scipy import sparse

        from eub_pm.engines.ep.sparse import SparsityPattern

        own = {k: block for k, block in enumerate(blocks) if block.z is not None}
        z = sparse.hstack([block.z for block in own.values()], "csr")
        row, a, b = _pairs(z)
        ends, roots = [(z.indices[a], z.indices[b])], {}
        for k, block in own.items():
            root = block.root(0.5)
            _, left, right = _pairs(root)
            roots[k] = (left, right, root)
            ends.append(
                (block.span.start + root.indices[left], block.span.start + root.indices[right])
            )
        pattern = SparsityPattern(z.shape[1], *map(np.concatenate, zip(*ends, strict=True)))
        owner = np.repeat(list(own), [block.z.shape[1] for block in own.values()])
        memory.refuse_oversize(pattern.upper, owner, names)
        of_rows, *slots = np.split(pattern.slots, np.cumsum([len(i) for i, _ in ends])[:-1])
        start = np.searchsorted(row, np.arange(z.shape[0] + 1))
        shape = (z.shape[0], len(pattern.i))
        by_row = sparse.csr_matrix((z.data[a] * z.data[b], of_rows, start), shape)
        return cls(
            z,
            z.T,
            pattern,
            by_row,
            by_row.T,
            np.where(pattern.i == pattern.j, 1.0, 2.0),
            owner[[pattern.i, pattern.j]],
            {k: (slot, *roots[k]) for k, slot in zip(own, slots, strict=True)},
        )

    def prior_values(self, term: int, root: Any) -> np.ndarray:
        """Return the values of one term's R'R."""
        slots, left, right, _ = self.priors[term]
        return np.bincount(slots, root.data[left] * root.data[right], len(self.twice))


@dataclass(frozen=True, eq=False)
class Latent:
    """All that is Gaussian in the linear predictors of some rows."""

    dense: np.ndarray
    """(rows, values): the design, then the columns of each spline."""
    coefficients: int
    blocks: tuple[Block, ...] = ()
    links: SparseTerms | None = None

    @classmethod
    def of(
        cls, design: np.ndarray, fields: Sequence[Field] = (), names: Sequence[str] = ()
    ) -> Latent:
        """Lay out a design and the terms' fields, whose `names` serve in errors."""
        blocks, dense, values = [], [design], 0
        for field, name in zip(fields, names, strict=True):
            if isinstance(field.z, np.ndarray):
                start = sum(each.shape[1] for each in dense)
                blocks.append(Block(field, slice(start, start + field.z.shape[1])))
                dense.append(field.z)
            else:
                blocks.append(_sparse_block(field, values, name))
                values = blocks[-1].span.stop
        links = SparseTerms.build(blocks, names) if values else None
        return cls(np.hstack(dense) if dense[1:] else design, design.shape[1], tuple(blocks), links)
