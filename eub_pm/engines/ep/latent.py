"""The Gaussian part of a model, laid out for one sparse factor and a small dense border.

Maps, years and groups have many values with few links, and go in the factor. Coefficients,
splines and sum-to-zero constraints have few values that touch everything, and go in the border.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.engines.ep import memory
from eub_pm.engines.ep.scaling import contrast_scales, pins
from eub_pm.engines.ep.small import Matrix, for_products
from eub_pm.spec.areas import Areas
from eub_pm.spec.terms.base import Field

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

    from eub_pm.engines.ep.sparse import SparsityPattern

# A component sums to zero by a constraint, which costs two columns of the border, or by being
# written as differences, which costs fill in the factor: little if the component is small.
_ALWAYS_CONSTRAINED, _MOST_CONSTRAINED = 4, 40
"""How many of a field's components get a constraint, from the largest down."""
_LARGE_COMPONENT = 150
_ANY_RHO = 0.5
"""Stands in for ρ where only the pattern of a prior matters."""


def fields_of(areas: Areas, new: Areas | None = None) -> list[Field]:
    """Return each term's field over the fitted rows, followed by any `new` ones."""
    inputs = areas.structure.inputs
    if new is not None:
        inputs = pd.concat([inputs, new.structure.inputs], ignore_index=True)
    return [term.field(inputs) for term in areas.structure.terms]


class Constraint(NamedTuple):
    """One component's sum to zero, by positions in the factor."""

    pin: int
    """A value that is given a proper prior, so that the factor exists."""
    members: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """One term's values: a span of the factor or, if it has no `z`, of the border."""

    field: Field
    span: slice
    z: csr_matrix | None = None
    """(rows, values)."""
    basis: csr_matrix | None = None
    """From the values to the field's own, where they differ."""
    scale: np.ndarray | None = None
    constraints: tuple[Constraint, ...] = ()

    @cached_property
    def z_for_products(self) -> Matrix:
        """`z`, in the form that multiplies quickest."""
        return for_products(self.z)

    def root(self, rho: float | None) -> csr_matrix:
        """Return the sparse R whose R'R is the prior's precision at σ = 1."""
        from scipy import sparse

        few, kind = self._kinds
        entries = np.concatenate([weight[kind] * self.scale for weight in few.weights(rho)])
        slots, pattern = self._root_pattern
        data = np.bincount(slots, entries, pattern.nnz)
        root = sparse.csr_matrix((data, pattern.indices, pattern.indptr), pattern.shape)
        return root if self.basis is None else (root @ self.basis).tocsr()

    def log_root_determinant(self, rho: float) -> float:
        """Return the part of ½ log det R'R that depends on `rho`."""
        few, kind = self._kinds
        return float(np.log(few.weights(rho)[0])[kind].sum())

    @cached_property
    def _kinds(self) -> tuple[Field, np.ndarray]:
        """A field with one contrast for each distinct pair of weights, and which each one has."""
        field = self.field
        signed_gap = np.where(field.first == field.second, -field.gap, field.gap)
        _, one, kind = np.unique(signed_gap, return_index=True, return_inverse=True)
        first, second, gap = field.first[one], field.second[one], field.gap[one]
        return dataclasses.replace(field, first=first, second=second, gap=gap), kind

    @cached_property
    def _root_pattern(self) -> tuple[np.ndarray, csr_matrix]:
        """Where each contrast's first and second weight go in R, and R's pattern."""
        from scipy import sparse

        field, count = self.field, len(self.field.levels)
        contrast = np.tile(np.arange(len(field.first), dtype=np.int64), 2)
        value = np.concatenate([field.first, field.second])
        keys, slots = np.unique(contrast * count + value, return_inverse=True)
        shape = (len(field.first), count)
        return slots, sparse.csr_matrix((np.ones(len(keys)), np.divmod(keys, count)), shape)


def _differences(field: Field, components: np.ndarray) -> tuple[csr_matrix, np.ndarray]:
    """Return a basis in which some components sum to zero, and which values have a column in it.

    Along a chain through a component's centred values, each is one new value less the last.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    label, count = field.component, len(field.levels)
    links = sparse.csr_matrix(
        (np.ones(len(field.first)), (field.first, field.second)), (count,) * 2
    )
    # This order keeps neighbours near each other in the chain, and so the factor banded.
    chain = reverse_cuthill_mckee((links + links.T).tocsr(), symmetric_mode=True)
    chain = chain[np.isin(label[chain], components) & field.centred[chain]]
    chain = chain[np.argsort(label[chain], kind="stable")]
    follows = label[chain[1:]] == label[chain[:-1]]
    kept = np.ones(count, bool)
    kept[chain[np.append(~follows, True)]] = False
    less_the_last = (-np.ones(follows.sum()), (chain[1:][follows], chain[:-1][follows]))
    basis = sparse.identity(count) + sparse.coo_matrix(less_the_last, (count, count))
    return basis.tocsr()[:, kept], kept


def _sparse_block(field: Field, start: int, name: str, patterns: list[SparsityPattern]) -> Block:
    from scipy import sparse

    label = field.component
    sizes = np.bincount(label[label >= 0])
    by_size = np.argsort(-sizes, kind="stable")
    wanted = np.clip((sizes >= _LARGE_COMPONENT).sum(), _ALWAYS_CONSTRAINED, _MOST_CONSTRAINED)
    constrained, others = by_size[:wanted], by_size[wanted:]
    basis, kept = None, np.ones(len(label), bool)
    if len(others):
        basis, kept = _differences(field, others)
    place, first = start + np.cumsum(kept) - 1, pins(field)
    constraints = tuple(
        Constraint(int(place[first[each]]), place[(label == each) & field.centred])
        for each in constrained
    )
    z = sparse.csr_matrix(field.z if basis is None else field.z @ basis)
    span = slice(start, start + int(kept.sum()))
    return Block(field, span, z, basis, contrast_scales(field, name, patterns), constraints)


class _Pairs(NamedTuple):
    """Each pair of entries in a row of a CSR matrix, once."""

    row: np.ndarray
    left: np.ndarray
    right: np.ndarray
    """With `left`, the two entries' positions in the matrix's data."""

    @classmethod
    def of(cls, matrix: csr_matrix) -> _Pairs:
        length, entries = np.diff(matrix.indptr), np.arange(matrix.nnz)
        row = np.repeat(np.arange(len(length)), length)
        partners = matrix.indptr[1:][row] - entries
        left = np.repeat(entries, partners)
        beyond = np.arange(len(left)) - np.repeat(np.cumsum(partners) - partners, partners)
        return cls(row[left], left, left + beyond)


class SparsePrior(NamedTuple):
    """How one term's R'R adds to the pattern: entry `slots` gets R's `left` × its `right`."""

    slots: np.ndarray
    left: np.ndarray
    right: np.ndarray
    root: csr_matrix
    """R itself, if the term has no ρ."""


class PriorAt(NamedTuple):
    """A term's prior at σ = 1, and at one ρ or several."""

    entries: np.ndarray
    """R'R on the pattern."""
    log_root_determinant: np.ndarray
    """The part of its ½ log det that varies."""
    root: Matrix
    """R, at the first ρ."""


@dataclass(frozen=True, eq=False)
class SparseTerms:
    """The sparse terms together, and how rows and priors add to the values on their pattern."""

    z: Matrix
    z_t: Matrix
    pattern: SparsityPattern
    by_row: Matrix
    """(rows, entries): the products that each row adds, for each unit of its precision."""
    by_row_t: Matrix
    twice: np.ndarray
    """2 off the diagonal, where an entry stands for two, and 1 on it."""
    owned: np.ndarray
    """(terms, entries): half of `twice` for the term of an entry's row, half for its column's."""
    priors: dict[int, SparsePrior]
    """By the term's position among all terms."""
    _fixed: dict[int, PriorAt] = dataclasses.field(default_factory=dict)
    """The priors of the terms with no ρ, once they have been needed."""

    @classmethod
    def build(cls, blocks: Sequence[Block], names: Sequence[str]) -> SparseTerms:
        """Find the pattern, or refuse one whose factor would not fit in memory."""
        from scipy import sparse

        from eub_pm.engines.ep.sparse import SparsityPattern

        own = {k: block for k, block in enumerate(blocks) if block.z is not None}
        z = sparse.hstack([block.z for block in own.values()], "csr")
        of_rows = _Pairs.of(z)
        roots = {k: block.root(_ANY_RHO) for k, block in own.items()}
        of_roots = {k: _Pairs.of(root) for k, root in roots.items()}
        i, j = [z.indices[of_rows.left]], [z.indices[of_rows.right]]
        for k, pairs in of_roots.items():
            values = own[k].span.start + roots[k].indices
            i.append(values[pairs.left])
            j.append(values[pairs.right])
        pattern = SparsityPattern(z.shape[1], np.concatenate(i), np.concatenate(j))
        owner = np.repeat(list(own), [root.shape[1] for root in roots.values()])
        memory.refuse_oversize(pattern.upper, owner, names)

        row_slots, *prior_slots = np.split(pattern.slots, np.cumsum([len(each) for each in i])[:-1])
        products = z.data[of_rows.left] * z.data[of_rows.right]
        starts = np.searchsorted(of_rows.row, np.arange(z.shape[0] + 1))
        by_row = sparse.csr_matrix((products, row_slots, starts), (z.shape[0], len(pattern.i)))
        twice, term = np.where(pattern.i == pattern.j, 1.0, 2.0), np.arange(len(blocks))[:, None]
        ends_owned = np.add(owner[pattern.i] == term, owner[pattern.j] == term, dtype=float)
        z, by_row = for_products(z), for_products(by_row)
        return cls(
            z=z,
            z_t=z.T,
            pattern=pattern,
            by_row=by_row,
            by_row_t=by_row.T,
            twice=twice,
            owned=twice * ends_owned / 2,
            priors={
                k: SparsePrior(slots, pairs.left, pairs.right, roots[k])
                for (k, pairs), slots in zip(of_roots.items(), prior_slots, strict=True)
            },
        )

    def prior_values(self, term: int, root: csr_matrix) -> np.ndarray:
        """Return the values of one term's R'R."""
        prior = self.priors[term]
        products = root.data[prior.left] * root.data[prior.right]
        return np.bincount(prior.slots, products, len(self.twice))

    def prior_at(self, term: int, block: Block, rho: np.ndarray) -> PriorAt:
        """Return a term's prior at one ρ or several."""
        if not block.field.has_rho:
            if term not in self._fixed:
                root = self.priors[term].root
                entries = self.prior_values(term, root)
                self._fixed[term] = PriorAt(entries, np.zeros(()), for_products(root))
            return self._fixed[term]
        roots = [block.root(each) for each in rho.flat]
        entries = np.reshape([self.prior_values(term, each) for each in roots], (*rho.shape, -1))
        determinants = [block.log_root_determinant(each) for each in rho.flat]
        return PriorAt(entries, np.reshape(determinants, rho.shape), roots[0])


@dataclass(frozen=True, eq=False)
class Latent:
    """All that is Gaussian in the linear predictors of some rows."""

    dense: np.ndarray
    """(rows, values): the design, then the columns of each spline."""
    coefficients: int
    blocks: tuple[Block, ...] = ()
    sparse: SparseTerms | None = None

    @classmethod
    def of(
        cls, design: np.ndarray, fields: Sequence[Field] = (), names: Sequence[str] = ()
    ) -> Latent:
        """Lay out a design and the terms' fields, whose `names` serve in errors."""
        blocks, columns, sparse_values = [], [design], 0
        patterns: list[SparsityPattern] = []
        for field, name in zip(fields, names, strict=True):
            if isinstance(field.z, np.ndarray):
                start = sum(each.shape[1] for each in columns)
                blocks.append(Block(field, slice(start, start + field.z.shape[1])))
                columns.append(field.z)
            else:
                blocks.append(_sparse_block(field, sparse_values, name, patterns))
                sparse_values = blocks[-1].span.stop
        dense = np.hstack(columns) if len(columns) > 1 else design
        sparse = SparseTerms.build(blocks, names) if sparse_values else None
        if sparse is not None:
            sparse.pattern.learn_from(patterns)
        return cls(dense, design.shape[1], tuple(blocks), sparse)

    @cached_property
    def _border_diagonal(self) -> np.ndarray:
        """1 for each dense value; then for each constraint 1 to undo its pin, and 0 for its sum."""
        constraints = sum(len(block.constraints) for block in self.blocks)
        return np.array([1.0] * self.dense.shape[1] + [1.0, 0.0] * constraints)

    def border_prior(self, coefficient_precision: float) -> np.ndarray:
        """Return the system's corner before any site is added."""
        diagonal = self._border_diagonal.copy()
        diagonal[: self.coefficients] = coefficient_precision
        return np.diag(diagonal)

    @property
    def size(self) -> int:
        """About how many numbers it takes to write its system down."""
        return self.dense.size + (0 if self.sparse is None else len(self.sparse.twice)) + 1

    @property
    def border_width(self) -> int:
        """The number of dense values, and two more for each constraint."""
        return len(self._border_diagonal)

    def dense_in_units_of(self, sigma: np.ndarray) -> np.ndarray:
        """Return `dense` with each spline's values in units of its σ, so that none has units."""
        if self.dense.shape[1] == self.coefficients:
            return self.dense
        unit = np.ones((*sigma.shape[:-1], 1, self.dense.shape[1]))
        for k, block in enumerate(self.blocks):
            if block.z is None:
                unit[..., 0, block.span] = sigma[..., k, None]
        return self.dense * unit
