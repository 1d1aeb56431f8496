"""The Poisson-gamma family: the slab is Gamma(νm, rate ν), with variance m/ν."""

from __future__ import annotations

import numpy as np

from eub_pm.families import ops
from eub_pm.families.base import Family
from eub_pm.families.kernel.cellwise import cellwise
from eub_pm.families.ops import Value
from eub_pm.families.rising import log_rising

_LARGEST_POISSON_MEAN = 1e18  # NumPy refuses more
_NEARLY_A_CUBE = 30.0
"""From this shape on, the approximation moves a 95% limit by under 0.001 SD."""
_FOR_A_SADDLEPOINT = 5.0
"""The same, for the other approximation."""
_NEAR_THE_MEAN = 1e-3
_EXCESS_RANGE = (-1 + 1e-15, 1e100)


@cellwise(cell_axes=2)
def _saddlepoint(
    x: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a gamma's shape, and its distribution function by Barndorff-Nielsen's r*."""
    shape, excess = precision * mean, (x / mean - 1).clip(*_EXCESS_RANGE)
    root = np.copysign(np.sqrt(2 * (excess - np.log1p(excess))), excess)
    # There the differences are lost in rounding, and their series take over.
    is_near = np.abs(excess) < _NEAR_THE_MEAN
    correction = np.where(is_near, 1 / 3, np.log(excess / root) / root)
    root = np.where(is_near, excess * (1 - excess / 3), root)
    return shape, ops.special().ndtr((shape * root + correction) / np.sqrt(shape))


def draw_log_gamma(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    """Draw the logarithm of a gamma variable, without underflow at tiny shapes."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


@cellwise(cell_axes=2)
def _cube(shape: np.ndarray, normal: np.ndarray) -> np.ndarray:
    variance = 1 / (9 * np.maximum(shape, _NEARLY_A_CUBE))
    root = 1 - variance + np.sqrt(variance) * normal
    return root * root * root * shape


def draw_gamma_quickly(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    """Draw gamma variables, at large shapes as cubes of normals (Wilson and Hilferty)."""
    small = np.flatnonzero(shape < _NEARLY_A_CUBE)
    if 2 * len(small) > shape.size:
        return rng.standard_gamma(shape)
    drawn = np.ascontiguousarray(_cube(shape, rng.standard_normal(shape.shape, np.float32)))
    drawn.ravel()[small] = rng.standard_gamma(shape.ravel()[small])
    return drawn


class Poisson(Family):
    """A count over a known exposure, and a gamma slab."""

    name = "poisson"
    label = "Poisson-gamma"
    size_options = ("exposure",)
    size_label = "exposure"
    support = (0.0, np.inf)
    counts = True

    def log_constant(self, z: Value, n: Value) -> Value:
        return z * ops.log(n) - ops.gammaln(z + 1.0)

    def spike_logp(self, z: Value, n: Value, eta: Value) -> Value:
        return z * eta - n * self.mean(eta)

    def slab_logp(self, z: Value, n: Value, eta: Value, nu: Value) -> Value:
        mean = self.mean(eta)
        precision = self.precision(mean, nu)
        shape = precision * mean
        return z * eta + log_rising(shape, z) - (shape + z) * ops.log1p(n / precision)

    def mean(self, eta: Value) -> Value:
        return ops.exp(eta)

    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.log(mean)

    def variance(self, mean: Value) -> Value:
        return mean

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return np.exp(theta)

    def log_density(self, theta: Value, mean: Value, precision: Value) -> Value:
        shape = precision * mean
        kernel = shape * (theta + ops.log(precision)) - precision * ops.exp(theta)
        return kernel - ops.gammaln(shape)

    def cdf(self, x: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        return ops.special().gammainc(precision * mean, precision * x)

    def cdf_quickly(self, x: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            shape, below = _saddlepoint(*np.broadcast_arrays(x, mean, precision))
        is_small = ~(shape >= _FOR_A_SADDLEPOINT)
        scaled = np.broadcast_to(precision * x, below.shape)
        below[is_small] = ops.special().gammainc(shape[is_small], scaled[is_small])
        return below

    def quantile(self, q: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        return ops.special().gammaincinv(precision * mean, q) / precision

    def expectations(
        self, mean: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        theta = ops.special().digamma(precision * mean) - np.log(precision)
        return theta, mean - np.exp(theta)

    def draw_theta(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        return draw_log_gamma(rng, precision * mean) - np.log(precision)

    def draw_mean_quickly(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        return draw_gamma_quickly(rng, precision * mean) / precision

    def draw_response(
        self, rng: np.random.Generator, mean: np.ndarray, n: np.ndarray
    ) -> np.ndarray:
        return np.asarray(rng.poisson(np.minimum(n * mean, _LARGEST_POISSON_MEAN)), dtype=float)

    def response_cdf(self, z: np.ndarray, n: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return np.where(z > -1, ops.special().gammaincc(np.maximum(z + 1, 1e-300), n * mean), 0.0)

    def interior(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        pooled = (z.sum(axis=-1, keepdims=True) + 0.5) / n.sum()
        return (z + 0.5) / (n + 0.5 / pooled)

    def smallest_nu(self, z: np.ndarray, n: np.ndarray) -> float:
        pooled = (z.mean() + 0.5 / len(n)) / n.mean()
        return float(1e-9 / (pooled * self.precision(pooled, 1.0)))

    def magnitude(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        return 10 + z * (np.log1p(z) + np.abs(np.log(n)))
