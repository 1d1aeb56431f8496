"""The posterior of the Gaussian part, given a Gaussian site for each row.

The system is [[S, B], [B', D]]: a sparse S and a border. An intrinsic component is pinned at one
value, which makes S definite. Two columns of the border then take the pin out again and impose
the sum to zero, exactly, so no jitter is needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from eub_pm.engines.ep.latent import Latent

_RHO_STEP = 1e-4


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
        self.latent, self.sigma, self.rho = latent, sigma, rho
        self.precision, self.shift, links = precision, shift, latent.links
        # A spline's values are kept in units of its σ, so the border has no units at all.
        width = latent.dense.shape[1]
        unit, self._prior = np.ones(width), np.ones(width)
        self._prior[: latent.coefficients] = coefficient_precision
        for block, each in zip(latent.blocks, sigma, strict=True):
            if block.z is None:
                unit[block.span] = each
        self._dense = dense = latent.dense if (unit == 1).all() else latent.dense * unit
        weighted = precision[:, None] * dense
        corner = dense.T @ weighted + np.diag(self._prior)
        log_ratio = latent.coefficients * np.log(coefficient_precision)
        self.variance, self._through = np.zeros(len(shift)), dense
        if links is not None:
            corner, of_sparse = self._eliminate(weighted, corner)
            log_ratio += of_sparse
        size = np.sqrt(np.abs(corner).max(axis=0))
        corner /= size * size[:, None]
        self._corner = np.linalg.inv(corner) / (size * size[:, None])
        log_ratio -= np.linalg.slogdet(corner)[1] + 2 * np.log(size).sum()
        self._gain = self._through @ self._corner
        self.variance += np.einsum("md,md->m", self._gain, self._through)
        mean, values, border = self._solve(shift[:, None])
        self.mean, self.values, self.border = mean[:, 0], values[:, 0], border[:, 0]
        self.log_normaliser = 0.5 * (log_ratio + shift @ self.mean)

    def _eliminate(self, weighted: np.ndarray, corner: np.ndarray) -> tuple[np.ndarray, float]:
        """Factor S. Return the border's Schur complement, and log det of the prior over S."""
        links, blocks, width = self.latent.links, self.latent.blocks, len(corner)
        assert links is not None
        pattern, extra = links.pattern, 2 * sum(len(block.constraints) for block in blocks)
        self._data = links.by_row_t @ self.precision
        values, border = self._data.copy(), np.zeros((pattern.size, width + extra))
        border[:, :width] = links.z_t @ weighted
        full = np.zeros((width + extra, width + extra))
        full[:width, :width] = corner
        self._roots, log_ratio, column = {}, 0.0, width
        for k, (*_, root) in links.priors.items():
            block, sigma, rho = blocks[k], self.sigma[k], self.rho[k]
            self._roots[k] = root = root if rho is None else block.root(rho)
            values += links.prior_values(k, root) / sigma**2
            log_ratio += 2 * (block.field.log_root_determinant(rho) - root.shape[1] * np.log(sigma))
            for pin, members in block.constraints:
                values[pattern.diagonal[pin]] += sigma**-2
                border[pin, column], full[column, column] = 1 / sigma, 1.0
                border[members, column + 1] = 1 / (sigma * len(members))
                column += 2
        self._factor = pattern.factor(values)
        self._inverse = self._factor.inverse()
        self._spill = self._factor.solve(border)
        self._through = -(links.z @ self._spill)
        self._through[:, :width] += self._dense
        self.variance = links.by_row @ (links.twice * self._inverse)
        return full - border.T @ self._spill, log_ratio - self._factor.log_determinant

    def _solve(
        self, force: np.ndarray, on_values: Any = None, on_dense: Any = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the predictors, sparse values and border that each column of `force` leads to."""
        links, right = self.latent.links, self._through.T @ force
        if on_dense is not None:
            right[: len(on_dense)] += on_dense
        if links is None:
            border = self._corner @ right
            return self._through @ border, np.empty((0, force.shape[1])), border
        pull = links.z_t @ force
        if on_values is not None:
            pull += on_values
            right -= self._spill.T @ on_values
        alone, border = self._factor.solve(pull), self._corner @ right
        return links.z @ alone + self._through @ border, alone - self._spill @ border, border

    def respond(self, force: np.ndarray) -> np.ndarray:
        """Return the covariance of the linear predictors times the columns of `force`."""
        return self._solve(force)[0]

    @property
    def coefficient_mean(self) -> np.ndarray:
        """The mean of the coefficients."""
        return self.border[: self.latent.coefficients]

    @property
    def coefficient_covariance(self) -> np.ndarray:
        """The covariance of the coefficients."""
        q = self.latent.coefficients
        return self._corner[:q, :q]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw jointly, by perturbing each site and each prior.

        Returns the predictors, and the coefficients followed by each field's values, with a column
        for each draw.
        """
        force = np.sqrt(self.precision)[:, None] * rng.standard_normal((len(self.mean), count))
        on_dense = np.sqrt(self._prior)[:, None] * rng.standard_normal((len(self._prior), count))
        on_values = None
        if self.latent.links is not None:
            on_values = np.concatenate(
                [
                    root.T @ rng.standard_normal((root.shape[0], count)) / self.sigma[k]
                    for k, root in self._roots.items()
                ]
            )
        eta, values, border = self._solve(force + self.shift[:, None], on_values, on_dense)
        parts = [border[: self.latent.coefficients]]
        for block, sigma in zip(self.latent.blocks, self.sigma, strict=True):
            own = sigma * border[block.span] if block.z is None else values[block.span]
            parts.append(own if block.basis is None else block.basis @ own)
        return eta, np.concatenate(parts)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate `log_normaliser` in each log σ² and then each logit ρ.

        Also returns, for each, the change in the rows' covariance times their scaled residuals:
        the (rows, parameters) working vectors of the average information.
        """
        links, blocks = self.latent.links, self.latent.blocks
        if links is not None:
            # A term's degrees of freedom are taken as Σ w cov(η, its share of η). Taken as its
            # rank less a trace, they would drown in rounding as σ → 0.
            shared = 0.5 * links.twice * self._data * self._inverse
            degrees = sum(np.bincount(side, shared, len(blocks)) for side in links.owners)
            pulled = links.z_t @ (self.precision[:, None] * self._gain)
            by_value = np.einsum("nd,nd->n", self._spill, pulled)
        found = []
        for k, block in enumerate(blocks):
            if block.z is None:
                own = self.border[block.span]
                used = (1 - np.diag(self._corner)[block.span]).sum()
                found.append((0.5 * (own @ own - used), self._dense[:, block.span] @ own))
            else:
                own = self.values[block.span]
                contrasts = self._roots[k] @ own / self.sigma[k]
                used = degrees[k] - by_value[block.span].sum()  # type: ignore[index]
                found.append((0.5 * (contrasts @ contrasts - used), block.z @ own))
        found += [self._by_rho(k, rho) for k, rho in enumerate(self.rho) if rho is not None]
        working = np.array([each for _, each in found]).reshape(len(found), len(self.mean))
        return np.array([slope for slope, _ in found]), working.T

    def _by_rho(self, term: int, rho: float) -> tuple[float, np.ndarray]:
        links, block, root = self.latent.links, self.latent.blocks[term], self._roots[term]
        assert links is not None
        ends = [rho + sign * _RHO_STEP * rho * (1 - rho) for sign in (1, -1)]
        above, below = map(block.root, ends)
        by_root = root.copy()
        by_root.data = (above.data - below.data) / (2 * _RHO_STEP)
        by_values = (links.prior_values(term, above) - links.prior_values(term, below)) / (
            2 * _RHO_STEP
        )
        own, spill = self.values[block.span], self._spill[block.span]
        contrasts, moved = root @ own, by_root @ own
        trace = (links.twice * by_values) @ self._inverse
        trace += 2 * np.sum((root @ spill).T @ (by_root @ spill) * self._corner)
        high, low = map(block.field.log_root_determinant, ends)
        slope = (high - low) / (2 * _RHO_STEP)
        slope -= (contrasts @ moved + 0.5 * trace) / self.sigma[term] ** 2
        pull = root.T @ moved + by_root.T @ contrasts
        return slope, -(block.z @ _chain_solve(root, pull))


def _chain_solve(root: Any, right: np.ndarray) -> np.ndarray:
    """Solve R'R x = `right` for series whose values are listed in order of time."""
    from scipy.linalg import solveh_banded

    precision = root.T @ root
    bands = np.array([precision.diagonal(), np.r_[precision.diagonal(-1), 0.0]])
    return solveh_banded(bands, right, lower=True, check_finite=False)
