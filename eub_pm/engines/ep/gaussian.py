"""The posterior of the Gaussian part, given a Gaussian site for each row.

The system is [[S, B], [B', D]]: a sparse S and a border. An intrinsic component is pinned at one
value, which makes S definite. Two columns of the border then take the pin out again and impose
the sum to zero, exactly, so no jitter is needed. S is eliminated first, which leaves the border its
Schur complement D − B'S⁻¹B.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks as runs
from eub_pm.engines.ep import small
from eub_pm.engines.ep.latent import Latent, SparseTerms

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

    from eub_pm.engines.ep.supernodal import Factor

_RHO_STEP = 1e-4
"""In logit ρ, for the central differences of a prior's entries."""
_CELLS = 2**16
"""Rows × columns of the border in one product, few enough to stay in the cache."""


class TermSlopes(NamedTuple):
    """The derivatives of the Gaussian's log integral in each log σ², and then each logit ρ."""

    slopes: np.ndarray
    working: np.ndarray
    """(rows, parameters): the change in the rows' covariance times their scaled residuals."""


class GaussianDraws(NamedTuple):
    """Draws of the deviations from the mean, one in each column."""

    gaussian: Gaussian
    values: np.ndarray
    """Those in the factor, before they follow the border."""
    border: np.ndarray

    def predictors(self, rows: slice) -> np.ndarray:
        """Return the deviations of some rows' linear predictors, as (draws, rows)."""
        found = self.border.T @ self.gaussian.net_design[rows].T
        if (terms := self.gaussian.latent.sparse) is not None:
            found += (terms.z[rows] @ self.values).T
        return found

    def parameters(self) -> np.ndarray:
        """Return the coefficients, then each field's values, with their means: (draws, values)."""
        gaussian = self.gaussian
        values = gaussian.values[:, None] + self.values - gaussian.regression @ self.border
        border = gaussian.border[:, None] + self.border
        parts = [border[: gaussian.latent.coefficients]]
        for block, sigma in zip(gaussian.latent.blocks, gaussian.sigma, strict=True):
            own = sigma * border[block.span] if block.z is None else values[block.span]
            parts.append(own if block.basis is None else block.basis @ own)
        return np.concatenate(parts).T


@dataclass(frozen=True, eq=False)
class _Eliminated:
    """The sparse part S, factored."""

    terms: SparseTerms
    of_data: np.ndarray
    """What the sites add to S, on its pattern."""
    factor: Factor
    inverse: np.ndarray
    """S⁻¹ on that pattern."""
    solved: np.ndarray
    """`regression`, and then the mean of the sparse values if the border were zero."""
    explained: np.ndarray
    """B'S⁻¹B."""
    log_ratio: np.ndarray
    """The log determinant of the sparse values' prior precision over S."""
    roots: dict[int, small.Matrix]
    """Each term's R, if there is one system."""

    @property
    def regression(self) -> np.ndarray:
        """S⁻¹B: how far the sparse values fall for a unit of each value of the border."""
        return self.solved[..., :-1]


def _times(matrix: small.Matrix, columns: np.ndarray) -> np.ndarray:
    """Multiply a matrix into one array of columns, or into each of a stack of them."""
    if columns.ndim == 2:
        return matrix @ columns
    count, size, width = columns.shape
    product = matrix @ columns.swapaxes(0, 1).reshape(size, count * width)
    return product.reshape(-1, count, width).swapaxes(0, 1)


class Gaussian:
    """Solves the system once, and answers questions of it.

    Several systems may be solved together, along a leading axis of `sigma`, `rho`, `precision` and
    `shift`. The attributes then have that axis too; the methods need a single system.

    Parameters
    ----------
    latent : Latent
    sigma, rho : ndarray
        For each term; `rho` is not read where a term has none.
    coefficient_precision : float
        Of the independent priors of the coefficients, whose mean is zero.
    precision, shift : ndarray
        Each row's site, exp(shift × η − precision × η² / 2).

    Attributes
    ----------
    mean, variance : ndarray
        Of each row's linear predictor.
    border : ndarray
        The means of the values in the border.
    net_design : ndarray
        How each row moves with the border, once the sparse values have followed it.
    log_normaliser : ndarray
        The log integral of prior × sites.
    """

    def __init__(
        self,
        latent: Latent,
        sigma: np.ndarray,
        rho: np.ndarray,
        coefficient_precision: float,
        precision: np.ndarray,
        shift: np.ndarray,
    ) -> None:
        self.latent = latent
        self.sigma = sigma
        self.rho = rho
        self.precision = precision
        self._dense = latent.dense_in_units_of(sigma)
        width = self._dense.shape[-1]

        weighted = np.empty((*shift.shape, width + 1))
        np.multiply(precision[..., None], self._dense, out=weighted[..., :width])
        weighted[..., width] = shift
        corner = np.zeros((*shift.shape[:-1], latent.border_width, latent.border_width))
        corner[..., :width, :width] = self._dense.mT @ weighted[..., :width]
        corner += latent.border_prior(coefficient_precision)
        # `log_ratio` gathers the log determinant of the prior's precision over the posterior's.
        log_ratio = latent.coefficients * np.log(coefficient_precision)
        if (terms := latent.sparse) is None:
            self._sparse = None
            self.mean, self.variance = np.zeros((2, *shift.shape))
            self.net_design = self._dense
        else:
            self._sparse = self._eliminate(terms, _times(terms.z_t, weighted))
            del weighted  # as large as anything here
            corner -= self._sparse.explained
            log_ratio += self._sparse.log_ratio
            self.variance = (terms.by_row @ (terms.twice * self._sparse.inverse).T).T
            followed = _times(terms.z, -self._sparse.solved)
            self.mean, self.net_design = -followed[..., -1], followed[..., :-1]
            self.net_design[..., :width] += self._dense
        log_ratio -= self._add_border(corner, shift)
        self.log_normaliser = 0.5 * (log_ratio + np.vecdot(shift, self.mean))

    def _add_border(self, schur: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Add the border's part of the means and variances, and return its log determinant."""
        size = np.sqrt(np.abs(schur).max(axis=-1))
        sizes = size[..., None] * size[..., None, :]
        scaled = schur / sizes
        self._scaled_schur, self._border_size = scaled, size
        inverse, log_determinant = small.inverse_and_log_determinant(scaled)
        self._border_covariance = inverse / sizes
        border = self._border_covariance @ (self.net_design.mT @ shift[..., None])
        self.border = border[..., 0]
        self.mean += (self.net_design @ border)[..., 0]
        for rows in runs(shift.shape[-1], _CELLS // self.border.size):
            own = self.net_design[..., rows, :]
            through = own @ self._border_covariance
            self.variance[..., rows] += np.einsum("...d,...d->...", through, own)
        return log_determinant + 2 * np.log(size).sum(axis=-1)

    def _eliminate(self, terms: SparseTerms, of_sites: np.ndarray) -> _Eliminated:
        """Factor S, given the sites' part of B with their shifts in a last column."""
        pattern, column = terms.pattern, self._dense.shape[-1]
        right = np.zeros((*of_sites.shape[:-1], self.latent.border_width + 1))
        right[..., :column], right[..., -1] = of_sites[..., :-1], of_sites[..., -1]
        of_data = (terms.by_row_t @ self.precision.T).T
        entries, log_ratio, roots = of_data.copy(), 0.0, {}
        for k in terms.priors:
            block, sigma = self.latent.blocks[k], self.sigma[..., k]
            prior, log_root_determinant, roots[k] = terms.prior_at(k, block, self.rho[..., k])
            entries += prior / sigma[..., None] ** 2
            count = block.span.stop - block.span.start
            log_ratio += 2 * (log_root_determinant - count * np.log(sigma))
            for pin, members in block.constraints:
                entries[..., pattern.diagonal[pin]] += sigma**-2
                right[..., pin, column] = 1 / sigma
                right[..., members, column + 1] = 1 / (sigma[..., None] * len(members))
                column += 2
        factor = pattern.factor(entries)
        solved = factor.solve(right)
        explained = right[..., :-1].mT @ solved[..., :-1]
        log_ratio -= factor.log_determinant
        return _Eliminated(
            terms, of_data, factor, factor.inverse(), solved, explained, log_ratio, roots
        )

    @property
    def regression(self) -> np.ndarray:
        """How far the values in the factor fall for a unit of each value of the border."""
        return np.empty((0, len(self.border))) if self._sparse is None else self._sparse.regression

    @cached_property
    def values(self) -> np.ndarray:
        """The means of the values in the factor."""
        if self._sparse is None:
            return np.empty(0)
        return self._sparse.solved[:, -1] - self.regression @ self.border

    def _root(self, term: int) -> small.Matrix:
        """Return the R whose R'R is a sparse term's prior precision at σ = 1."""
        assert self._sparse is not None
        return self._sparse.roots[term]

    def respond(self, force: np.ndarray) -> np.ndarray:
        """Return the covariance of the linear predictors times the columns of `force`."""
        moved = self.net_design @ (self._border_covariance @ (self.net_design.T @ force))
        if (sparse := self._sparse) is not None:
            moved += sparse.terms.z @ sparse.factor.solve(sparse.terms.z_t @ force)
        return moved

    @property
    def coefficient_mean(self) -> np.ndarray:
        """The mean of the coefficients."""
        return self.border[..., : self.latent.coefficients]

    @property
    def coefficient_covariance(self) -> np.ndarray:
        """The covariance of the coefficients."""
        count = self.latent.coefficients
        return self._border_covariance[..., :count, :count]

    @cached_property
    def _sums(self) -> list[tuple[int, np.ndarray, float]]:
        """Each sum to zero's place in the border, with its members and their term's σ."""
        pairs = zip(self.latent.blocks, self.sigma, strict=True)
        sums = [(each.members, sigma) for block, sigma in pairs for each in block.constraints]
        return [(self._dense.shape[1] + 2 * k + 1, *each) for k, each in enumerate(sums)]

    @cached_property
    def _border_root(self) -> np.ndarray:
        """The root of the Schur complement, which is semidefinite without the sums to zero."""
        is_free = np.ones(len(self.border))
        is_free[[place for place, _, _ in self._sums]] = 0
        root = small.square_root(self._scaled_schur * is_free * is_free[:, None])
        return (self._border_size * is_free)[:, None] * root

    def draw(self, count: int, rng: np.random.Generator) -> GaussianDraws:
        """Draw the values in the factor, then the border, which also brings each sum to zero."""
        right = self._border_root @ rng.standard_normal((len(self.border), count))
        values = np.empty((0, count))
        if self._sparse is not None:
            values = self._sparse.factor.draw(count, rng)
        for place, members, sigma in self._sums:
            right[place] = -values[members].mean(axis=0) / sigma
        return GaussianDraws(self, values, self._border_covariance @ right)

    def slopes(self) -> TermSlopes:
        """Differentiate `log_normaliser`."""
        degrees = self._degrees_of_freedom()
        slopes, working = [], []
        for k, block in enumerate(self.latent.blocks):
            if block.z is None:
                contrasts = self.border[block.span]
                working.append(self._dense[:, block.span] @ contrasts)
            else:
                contrasts = self._root(k) @ self.values[block.span] / self.sigma[k]
                working.append(block.z_for_products @ self.values[block.span])
            slopes.append(0.5 * (contrasts @ contrasts - degrees[k]))
        for k, block in enumerate(self.latent.blocks):
            if block.field.has_rho:
                slope, vector = self._by_rho(k, float(self.rho[k]))
                slopes.append(slope)
                working.append(vector)
        return TermSlopes(np.array(slopes), np.array(working).reshape(-1, len(self.mean)).T)

    def _degrees_of_freedom(self) -> np.ndarray:
        """Return those that each term uses.

        A sparse term's are taken as Σ w cov(η, its share of η). Taken as its rank less a trace,
        they would drown in rounding as σ → 0.
        """
        blocks, sparse = self.latent.blocks, self._sparse
        degrees = np.zeros(len(blocks))
        for k, block in enumerate(blocks):
            if block.z is None:
                degrees[k] = (1 - self._border_covariance.diagonal()[block.span]).sum()
        if sparse is None:
            return degrees
        degrees += sparse.terms.owned @ (sparse.of_data * sparse.inverse)
        on_values = sparse.terms.z_t @ (self.precision[:, None] * self.net_design)
        for k in sparse.terms.priors:
            span = blocks[k].span
            degrees[k] -= np.vdot(
                sparse.regression[span].T @ on_values[span], self._border_covariance
            )
        return degrees

    def _by_rho(self, term: int, rho: float) -> tuple[float, np.ndarray]:
        """Return the slope in one term's logit ρ, and its working vector."""
        sparse, block = self._sparse, self.latent.blocks[term]
        assert sparse is not None
        assert block.z is not None
        terms, root = sparse.terms, self._root(term)
        ends = [rho + sign * _RHO_STEP * rho * (1 - rho) for sign in (1, -1)]
        above, below = map(block.root, ends)
        span = 2 * _RHO_STEP
        of_root = above.copy()
        of_root.data = (above.data - below.data) / span
        of_prior = (terms.prior_values(term, above) - terms.prior_values(term, below)) / span

        # The slope is that of ½ log det Q, less half the expectation of u' (the slope of Q) u / σ².
        mean, regression = self.values[block.span], sparse.regression[block.span]
        contrasts, moved = root @ mean, of_root @ mean
        trace = (terms.twice * of_prior) @ sparse.inverse
        trace += 2 * np.sum(
            (root @ regression).T @ (of_root @ regression) * self._border_covariance
        )
        high, low = map(block.log_root_determinant, ends)
        slope = (high - low) / span - (contrasts @ moved + 0.5 * trace) / self.sigma[term] ** 2
        return slope, -(block.z @ _chain_solve(root, root.T @ moved + of_root.T @ contrasts))


def _chain_solve(root: csr_matrix, right: np.ndarray) -> np.ndarray:
    """Solve R'R x = `right` for series whose values are listed in order of time."""
    from scipy.linalg import solveh_banded

    precision = root.T @ root
    bands = np.array([precision.diagonal(), np.append(precision.diagonal(-1), 0.0)])
    return solveh_banded(bands, right, lower=True, check_finite=False)
