"""The binomial-beta family: the slab is Beta(νm, ν(1−m))."""

from __future__ import annotations

import numpy as np

from eub_pm.families import ops
from eub_pm.families.base import Family, Fault
from eub_pm.families.ops import Value
from eub_pm.families.poisson import draw_log_gamma
from eub_pm.families.rising import log_rising


def _shapes(mean: Value, precision: Value) -> tuple[Value, Value]:
    # The addend keeps the second shape positive where the mean has rounded to 1.
    return precision * mean, precision * (1.0 - mean + 1e-30)


class Binomial(Family):
    """Successes out of known trials, and a beta slab."""

    name = "binomial"
    label = "binomial-beta"
    size_options = ("trials",)
    size_label = "trials"
    support = (0.0, 1.0)
    counts = True
    v2 = -1.0

    def log_constant(self, z: Value, n: Value) -> Value:
        return ops.gammaln(n + 1.0) - ops.gammaln(z + 1.0) - ops.gammaln(n - z + 1.0)

    def spike_logp(self, z: Value, n: Value, eta: Value) -> Value:
        return z * eta - n * ops.log1p(ops.exp(eta))

    def slab_logp(self, z: Value, n: Value, eta: Value, nu: Value) -> Value:
        odds, precision = ops.exp(eta), self.precision(self.mean(eta), nu)
        failure_shape = precision * (1.0 / (1.0 + odds))
        ratio = log_rising(failure_shape * odds, z) + log_rising(failure_shape, n - z)
        return self.spike_logp(z, n, eta) + ratio - log_rising(precision, n)

    def mean(self, eta: Value) -> Value:
        return 1.0 / (1.0 + ops.exp(-eta))

    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.log(mean) - np.log1p(-mean)

    def variance(self, mean: Value) -> Value:
        return mean * (1.0 - mean)

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return np.logaddexp(0.0, theta)

    def log_density(self, theta: Value, mean: Value, precision: Value) -> Value:
        a, b = _shapes(mean, precision)
        positive = 0.5 * (theta + abs(theta))
        kernel = a * (theta - positive) - b * positive - precision * ops.log1p(ops.exp(-abs(theta)))
        return kernel + ops.gammaln(precision) - ops.gammaln(a) - ops.gammaln(b)

    def cdf(self, x: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        return ops.special().betainc(*_shapes(mean, precision), x)

    def quantile(self, q: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        return ops.special().betaincinv(*_shapes(mean, precision), q)

    def expectations(
        self, mean: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        digamma, (a, b) = ops.special().digamma, _shapes(mean, precision)
        theta = digamma(a) - digamma(b)
        return theta, digamma(precision) - digamma(b) - self.cumulant(theta)

    def draw_theta(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        a, b = _shapes(mean, precision)
        return draw_log_gamma(rng, a) - draw_log_gamma(rng, b)

    def draw_mean_quickly(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        return np.asarray(rng.beta(*_shapes(mean, precision)))

    def draw_response(
        self, rng: np.random.Generator, mean: np.ndarray, n: np.ndarray
    ) -> np.ndarray:
        # For fractional n, take the share of successes in floor(n) or floor(n) + 1 trials, mixed
        # so that E[1/trials] = 1/n. That gives the binomial mean and variance exactly for n ≥ 1.
        whole = np.maximum(np.floor(n), 1.0)
        trials = whole + (rng.random(np.shape(mean)) < (n - whole) * (whole + 1) / n)
        return np.minimum(rng.binomial(trials.astype(np.int64), mean) * (n / trials), n)

    def response_cdf(self, z: np.ndarray, n: np.ndarray, mean: np.ndarray) -> np.ndarray:
        inside = ops.special().betainc(np.maximum(n - z, 1e-30), np.maximum(z + 1, 1e-30), 1 - mean)
        return np.where(z <= -1, 0.0, np.where(z >= n, 1.0, inside))

    def interior(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        pooled = (z.sum(axis=-1, keepdims=True) + 0.5) / (n.sum() + 1)
        added = 0.25 / self.variance(pooled)
        return np.clip((z + added * pooled) / (n + added), 1e-15, 1 - 1e-15)

    def smallest_nu(self, z: np.ndarray, n: np.ndarray) -> float:
        pooled = (z.sum() + 0.5) / (n.sum() + 1)
        return float(1e-9 / self.precision(pooled, 1.0))

    def magnitude(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        return 10 + n * np.log1p(n) + z

    def faults(self, z: np.ndarray, n: np.ndarray) -> list[Fault]:
        return [
            *super().faults(z, n),
            Fault(z > n, "is above the trials", "Successes cannot be; are the columns swapped?"),
            Fault(n > 1e13, "has over 1e13 trials", "For samples that large use family='normal'."),
        ]
