"""The nested-error regression z = x′β + u + e, with normal area effects u, from its moments.

Battese, Harter and Fuller (1988). The likelihood depends on the records only through the areas'
means and the sums of squares within areas, so each evaluation is free of the sample's size.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_LOG_RATIOS = np.arange(-12.0, 13.0)
"""Where the search for log(var(u) / var(e)) begins. Above the last, e is as good as absent."""


def scaled_weights(weight: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Scale survey weights so that each area's sum to its effective sample size, (Σw)² / Σw².

    The variance of an area's weighted mean is then var(e) over the sum of its weights, and the
    unweighted formulas hold as they stand.
    """
    relative = weight / weight.mean()
    total, squares = np.bincount(area, relative), np.bincount(area, relative**2)
    return relative * total[area] / squares[area]


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """What the likelihood needs of the columns (x, z), the response being last."""

    size: np.ndarray
    """Each area's effective sample size; 0 if it has no sample."""
    means: np.ndarray
    within: np.ndarray
    """The sums of squares and products about the areas' means."""

    @classmethod
    def of(
        cls, design: np.ndarray, z: np.ndarray, area: np.ndarray, weight: np.ndarray, areas: int
    ) -> SampleMoments:
        """Reduce records, whose weights are `scaled_weights`."""
        columns = np.column_stack([design, z])
        size = np.bincount(area, weight, areas)
        sums = np.column_stack([np.bincount(area, weight * each, areas) for each in columns.T])
        means = sums / np.where(size > 0, size, 1.0)[:, None]
        centred = columns - means[area]
        return cls(size, means, (centred.T * weight) @ centred)

    def with_columns(self, columns: Sequence[int]) -> SampleMoments:
        """Return the moments of a regression on some of the covariates."""
        kept = [*columns, -1]
        return SampleMoments(self.size, self.means[:, kept], self.within[np.ix_(kept, kept)])


@dataclass(frozen=True, eq=False)
class Regression:
    """Generalised least squares at one value of var(u) / var(e)."""

    moments: SampleMoments
    ratio: float
    coefficients: np.ndarray
    information: np.ndarray
    """The inverse covariance of the coefficients, times var(e)."""
    unit_variance: float
    deviance: float
    """−2 log likelihood, restricted or not, less a constant."""

    @classmethod
    def at(cls, moments: SampleMoments, ratio: float, *, restricted: bool) -> Regression:
        """Estimate the coefficients and var(e)."""
        size, means = moments.size, moments.means
        products = moments.within + (means.T * (size / (1 + size * ratio))) @ means
        information, cross = products[:-1, :-1], products[:-1, -1]
        coefficients = np.linalg.solve(information, cross)
        degrees = size.sum() - len(cross) if restricted else size.sum()
        # An exact fit leaves only rounding error, which may be negative.
        squares = max(products[-1, -1] - coefficients @ cross, 1e-15 * products[-1, -1])
        deviance = degrees * np.log(squares / degrees) + np.log1p(size * ratio).sum()
        if restricted:
            deviance += np.linalg.slogdet(information)[1]
        return cls(moments, ratio, coefficients, information, squares / degrees, float(deviance))

    @classmethod
    def best(cls, moments: SampleMoments, *, restricted: bool) -> Regression:
        """Maximise the likelihood, or the restricted one, over var(u) / var(e) ≥ 0."""
        from scipy.optimize import minimize_scalar

        def deviance(log_ratio: float) -> float:
            return cls.at(moments, np.exp(log_ratio), restricted=restricted).deviance

        start = min(_LOG_RATIOS, key=deviance)
        found = minimize_scalar(
            deviance, bounds=(start - 1, start + 1), method="bounded", options={"xatol": 1e-8}
        )
        fits = (cls.at(moments, ratio, restricted=restricted) for ratio in (0.0, np.exp(found.x)))
        return min(fits, key=lambda fit: fit.deviance)

    @property
    def area_variance(self) -> float:
        """The variance of the area effects."""
        return self.ratio * self.unit_variance

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the coefficients."""
        return self.unit_variance * np.linalg.inv(self.information)

    @property
    def direct_weight(self) -> np.ndarray:
        """The weight that each area's effect puts on its own mean residual."""
        return self.moments.size * self.ratio / (1 + self.moments.size * self.ratio)

    @property
    def effects(self) -> np.ndarray:
        """The best linear unbiased predictors of the area effects."""
        means = self.moments.means
        return self.direct_weight * (means[:, -1] - means[:, :-1] @ self.coefficients)

    def prasad_rao(self, design: np.ndarray) -> np.ndarray:
        """Return the MSE of each area's predicted mean at its row of `design`: g₁ + g₂ + 2g₃."""
        size, weight = self.moments.size, self.direct_weight
        area, unit = self.area_variance, self.unit_variance
        of_effect = (1 - weight) * area
        lever = design - weight[:, None] * self.moments.means[:, :-1]
        of_coefficients = np.einsum("ai,ij,aj->a", lever, self.covariance, lever)

        k = size[size > 0]
        total = unit + k * area
        cross = (k / total**2).sum()
        information = 0.5 * np.array(
            [[(k**2 / total**2).sum(), cross], [cross, ((k - 1) / unit**2 + total**-2).sum()]]
        )
        gradient = np.array([unit, -area])
        spread = gradient @ np.linalg.solve(information, gradient)
        of_variances = size * spread / (unit + size * area) ** 3
        return of_effect + of_coefficients + 2 * of_variances
