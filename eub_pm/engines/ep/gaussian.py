"""The posterior of the Gaussian part, given a Gaussian site for each row.

The system is [[S, B], [B', D]]: a sparse S and a border. An intrinsic component is pinned at one
value, which makes S definite. Two columns of the border then take the pin out again and impose
the sum to zero, exactly, so no jitter is needed. S is eliminated first, which leaves the border its
Schur complement D − B'S⁻¹B.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks as runs
from eub_pm.engines.ep.latent import Latent, SparseTerms

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

    from eub_pm.engines.ep.sparse import Factor

_RHO_STEP = 1e-4
"""In logit ρ, for the central differences of a prior's entries."""
_CELLS = 2**16
"""Rows × columns of the border in one product, few enough to stay in the cache."""


class TermSlopes(NamedTuple):
    """The derivatives of the Gaussian's log integral in each log σ², and then each logit ρ."""

    slopes: np.ndarray
    working: np.ndarray
    """(rows, parameters): the change in the rows' covariance times their scaled residuals."""


class _Solution(NamedTuple):
    """Solutions of the system, one in each column."""

    predictors: np.ndarray
    values: np.ndarray
    """Those in the factor."""
    border: np.ndarray


class GaussianDraws(NamedTuple):
    """Draws of the deviations from the mean, one in each column."""

    gaussian: Gaussian
    predictors: np.ndarray
    values: np.ndarray
    border: np.ndarray

    def parameters(self) -> np.ndarray:
        """Return the coefficients, then each field's values, with their means: (draws, values)."""
        gaussian = self.gaussian
        values = gaussian.values[:, None] + self.values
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
    roots: dict[int, csr_matrix]
    of_data: np.ndarray
    """What the sites add to S, on its pattern."""
    factor: Factor
    inverse: np.ndarray
    """S⁻¹ on that pattern."""
    regression: np.ndarray
    """S⁻¹B: how far the sparse values fall for a unit of each value of the border."""


class Gaussian:
    """Solves the system once, and answers questions of it.

    Parameters
    ----------
    latent : Latent
    sigma, rho : sequence
        For each term; `rho` is None where a term has none.
    coefficient_precision : float
        Of the independent priors of the coefficients, whose mean is zero.
    precision, shift : ndarray
        Each row's site, exp(shift × η − precision × η² / 2).

    Attributes
    ----------
    mean, variance : ndarray
        Of each row's linear predictor.
    values, border : ndarray
        The means of the values in the factor and in the border.
    log_normaliser : float
        The log integral of prior × sites.
    """

    def __init__(
        self,
        latent: Latent,
        sigma: np.ndarray,
        rho: Sequence[float | None],
        coefficient_precision: float,
        precision: np.ndarray,
        shift: np.ndarray,
    ) -> None:
        self.latent = latent
        self.sigma = sigma
        self.rho = rho
        self.precision = precision
        # A spline's values are kept in units of its σ, so the border has no units at all.
        width = latent.dense.shape[1]
        unit, self._dense_prior = np.ones((2, width))
        self._dense_prior[: latent.coefficients] = coefficient_precision
        for block, each in zip(latent.blocks, sigma, strict=True):
            if block.z is None:
                unit[block.span] = each
        self._dense = latent.dense if width == latent.coefficients else latent.dense * unit

        # `log_ratio` gathers the log determinant of the prior's precision over the posterior's.
        log_ratio = latent.coefficients * np.log(coefficient_precision)
        if latent.sparse is None:
            self._sparse = None
            corner = self._corner(precision[:, None] * self._dense)
            self.variance = np.zeros(len(shift))
            self._net_design = self._dense
        else:
            self._sparse, corner, of_sparse = self._eliminate(latent.sparse)
            log_ratio += of_sparse
            self.variance = latent.sparse.by_row @ (latent.sparse.twice * self._sparse.inverse)
            # How each row moves with the border, once the sparse values have followed it.
            self._net_design = latent.sparse.z @ self._sparse.regression
            self._net_design *= -1
            self._net_design[:, :width] += self._dense
        size = np.sqrt(np.abs(corner).max(axis=0))
        scaled = corner / (size * size[:, None])
        self._border_covariance = np.linalg.inv(scaled) / (size * size[:, None])
        log_ratio -= np.linalg.slogdet(scaled)[1] + 2 * np.log(size).sum()
        for rows in runs(len(shift), _CELLS // len(corner)):
            own = self._net_design[rows]
            self.variance[rows] += np.einsum("md,md->m", own @ self._border_covariance, own)
        self.mean, self.values, self.border = (x[:, 0] for x in self._solve(shift[:, None]))
        self.log_normaliser = 0.5 * (log_ratio + shift @ self.mean)

    def _corner(self, weighted: np.ndarray) -> np.ndarray:
        """Return the precision of the dense values, given the sites' precisions × their design."""
        return self._dense.T @ weighted + np.diag(self._dense_prior)

    def _eliminate(self, terms: SparseTerms) -> tuple[_Eliminated, np.ndarray, float]:
        """Factor S. Also return the Schur complement, and log det of the prior over S."""
        blocks, pattern, width = self.latent.blocks, terms.pattern, self._dense.shape[1]
        whole_width = width + 2 * sum(len(block.constraints) for block in blocks)
        weighted = self.precision[:, None] * self._dense
        border = np.zeros((pattern.size, whole_width))
        border[:, :width] = terms.z_t @ weighted
        corner = np.zeros((whole_width, whole_width))
        corner[:width, :width] = self._corner(weighted)
        del weighted  # as large as anything here
        of_data = terms.by_row_t @ self.precision
        entries, roots, log_ratio, column = of_data.copy(), {}, 0.0, width
        for k, prior in terms.priors.items():
            block, sigma, rho = blocks[k], self.sigma[k], self.rho[k]
            roots[k] = prior.root if rho is None else block.root(rho)
            entries += terms.prior_values(k, roots[k]) / sigma**2
            count = roots[k].shape[1]
            log_ratio += 2 * (block.field.log_root_determinant(rho) - count * np.log(sigma))
            for pin, members in block.constraints:
                entries[pattern.diagonal[pin]] += sigma**-2
                border[pin, column] = 1 / sigma
                corner[column, column] = 1.0
                border[members, column + 1] = 1 / (sigma * len(members))
                column += 2
        factor = pattern.factor(entries)
        regression = factor.solve(border)
        eliminated = _Eliminated(terms, roots, of_data, factor, factor.inverse(), regression)
        return eliminated, corner - border.T @ regression, log_ratio - factor.log_determinant

    def _solve(
        self,
        on_rows: np.ndarray,
        on_values: np.ndarray | None = None,
        on_dense: np.ndarray | None = None,
    ) -> _Solution:
        """Solve for right-hand sides that act on the rows' predictors, and perhaps on values."""
        sparse, right = self._sparse, self._net_design.T @ on_rows
        if on_dense is not None:
            right[: len(on_dense)] += on_dense
        if sparse is None:
            border = self._border_covariance @ right
            return _Solution(self._dense @ border, np.empty((0, on_rows.shape[1])), border)
        on_sparse = sparse.terms.z_t @ on_rows
        if on_values is not None:
            on_sparse += on_values
            right -= sparse.regression.T @ on_values
        border = self._border_covariance @ right
        values = sparse.factor.solve(on_sparse)
        values -= sparse.regression @ border
        predictors = sparse.terms.z @ values
        predictors += self._dense @ border[: self._dense.shape[1]]
        return _Solution(predictors, values, border)

    def respond(self, force: np.ndarray) -> np.ndarray:
        """Return the covariance of the linear predictors times the columns of `force`."""
        return self._solve(force).predictors

    @property
    def coefficient_mean(self) -> np.ndarray:
        """The mean of the coefficients."""
        return self.border[: self.latent.coefficients]

    @property
    def coefficient_covariance(self) -> np.ndarray:
        """The covariance of the coefficients."""
        count = self.latent.coefficients
        return self._border_covariance[:count, :count]

    @cached_property
    def _prior_root(self) -> csr_matrix:
        """What gives independent normals the sparse priors' precision as their covariance."""
        from scipy.sparse import block_diag

        assert self._sparse is not None
        roots = self._sparse.roots
        return block_diag([root.T / self.sigma[k] for k, root in roots.items()], "csr")

    def draw(self, count: int, rng: np.random.Generator) -> GaussianDraws:
        """Draw jointly, by perturbing each site and each prior (Papandreou and Yuille 2010)."""

        def noise(sd: np.ndarray) -> np.ndarray:
            # Single precision is ample for noise, and quicker to draw.
            return rng.standard_normal((len(sd), count), np.float32) * sd[:, None]

        on_values = None
        if self._sparse is not None:
            prior_root = self._prior_root
            on_values = prior_root @ noise(np.ones(prior_root.shape[1]))
        on_rows, on_dense = noise(np.sqrt(self.precision)), noise(np.sqrt(self._dense_prior))
        solution = self._solve(on_rows, on_values, on_dense)
        return GaussianDraws(self, *solution)

    def slopes(self) -> TermSlopes:
        """Differentiate `log_normaliser`."""
        degrees = self._degrees_of_freedom()
        slopes, working = [], []
        for k, block in enumerate(self.latent.blocks):
            if block.z is None:
                contrasts = self.border[block.span]
                working.append(self._dense[:, block.span] @ contrasts)
            else:
                assert self._sparse is not None
                contrasts = self._sparse.roots[k] @ self.values[block.span] / self.sigma[k]
                working.append(block.z @ self.values[block.span])
            slopes.append(0.5 * (contrasts @ contrasts - degrees[k]))
        for k, rho in enumerate(self.rho):
            if rho is not None:
                slope, vector = self._by_rho(k, rho)
                slopes.append(slope)
                working.append(vector)
        return TermSlopes(np.array(slopes), np.reshape(working, (len(slopes), len(self.mean))).T)

    def _degrees_of_freedom(self) -> np.ndarray:
        """Return those that each term uses.

        A sparse term's are taken as Σ w cov(η, its share of η). Taken as its rank less a trace,
        they would drown in rounding as σ → 0.
        """
        blocks, sparse = self.latent.blocks, self._sparse
        degrees = np.zeros(len(blocks))
        for k, block in enumerate(blocks):
            if block.z is None:
                degrees[k] = (1 - np.diag(self._border_covariance)[block.span]).sum()
        if sparse is None:
            return degrees
        by_entry = 0.5 * sparse.terms.twice * sparse.of_data * sparse.inverse
        for owner in sparse.terms.owners:
            degrees += np.bincount(owner, by_entry, len(blocks))
        on_values = sparse.terms.z_t @ (self.precision[:, None] * self._net_design)
        for k in sparse.roots:
            span = blocks[k].span
            degrees[k] -= np.sum(
                sparse.regression[span].T @ on_values[span] * self._border_covariance
            )
        return degrees

    def _by_rho(self, term: int, rho: float) -> tuple[float, np.ndarray]:
        """Return the slope in one term's logit ρ, and its working vector."""
        sparse, block = self._sparse, self.latent.blocks[term]
        assert sparse is not None
        assert block.z is not None
        terms, root = sparse.terms, sparse.roots[term]
        ends = [rho + sign * _RHO_STEP * rho * (1 - rho) for sign in (1, -1)]
        above, below = map(block.root, ends)
        span = 2 * _RHO_STEP
        of_root = root.copy()
        of_root.data = (above.data - below.data) / span
        of_prior = (terms.prior_values(term, above) - terms.prior_values(term, below)) / span

        # The slope is that of ½ log det Q, less half the expectation of u' (the slope of Q) u / σ².
        mean, regression = self.values[block.span], sparse.regression[block.span]
        contrasts, moved = root @ mean, of_root @ mean
        trace = (terms.twice * of_prior) @ sparse.inverse
        trace += 2 * np.sum(
            (root @ regression).T @ (of_root @ regression) * self._border_covariance
        )
        high, low = map(block.field.log_root_determinant, ends)
        slope = (high - low) / span - (contrasts @ moved + 0.5 * trace) / self.sigma[term] ** 2
        return slope, -(block.z @ _chain_solve(root, root.T @ moved + of_root.T @ contrasts))


def _chain_solve(root: csr_matrix, right: np.ndarray) -> np.ndarray:
    """Solve R'R x = `right` for series whose values are listed in order of time."""
    from scipy.linalg import solveh_banded

    precision = root.T @ root
    bands = np.array([precision.diagonal(), np.append(precision.diagonal(-1), 0.0)])
    return solveh_banded(bands, right, lower=True, check_finite=False)
