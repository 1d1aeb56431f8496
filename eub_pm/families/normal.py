"""The normal-normal (Fay-Herriot) family: n = 1/D and ν = 1/A."""

from __future__ import annotations

import numpy as np

from eub_pm.families import ops
from eub_pm.families.base import Family
from eub_pm.families.ops import Value


class Normal(Family):
    """An estimate with a known sampling variance, and a normal slab."""

    name = "normal"
    label = "Fay-Herriot"
    size_options = ("variance", "se")
    size_label = "precision (1 / sampling variance)"
    support = (-np.inf, np.inf)
    counts = False
    linear = True
    eta_limit = np.inf

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A = 1/ν, REML and the analytic MSE all take one variance for every area's effect.
        if cls.precision is not Family.precision and "linear" not in vars(cls):
            cls.linear = False

    def log_constant(self, z: Value, n: Value) -> Value:
        return 0.5 * ops.log(n / (2 * np.pi))

    def spike_logp(self, z: Value, n: Value, eta: Value) -> Value:
        return -0.5 * n * (z - eta) * (z - eta)

    def slab_logp(self, z: Value, n: Value, eta: Value, nu: Value) -> Value:
        ratio = n / self.precision(self.mean(eta), nu)
        return self.spike_logp(z, n, eta) / (1.0 + ratio) - 0.5 * ops.log1p(ratio)

    def mean(self, eta: Value) -> Value:
        return eta

    def link(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def variance(self, mean: Value) -> Value:
        return 0.0 * mean + 1.0

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return 0.5 * theta**2

    def log_density(self, theta: Value, mean: Value, precision: Value) -> Value:
        return self.log_constant(theta, precision) + self.spike_logp(theta, precision, mean)

    def cdf(self, x: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        return ops.special().ndtr((x - mean) * np.sqrt(precision))

    def quantile(self, q: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        return mean + ops.special().ndtri(q) / np.sqrt(precision)

    def expectations(
        self, mean: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return mean, 0.5 / precision

    def draw_theta(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        return rng.normal(mean, 1 / np.sqrt(precision))

    def sampled_gap(self, theta: np.ndarray) -> np.ndarray:
        # The general form cancels badly when the mean dwarfs the spread.
        return 0.5 * theta.var(axis=0)

    def draw_response(
        self, rng: np.random.Generator, mean: np.ndarray, n: np.ndarray
    ) -> np.ndarray:
        return self.draw_theta(rng, mean, n)

    def response_cdf(self, z: np.ndarray, n: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return self.cdf(z, mean, n)

    def interior(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        return z

    def eta_scale(self, z: np.ndarray, n: np.ndarray) -> float:
        return float(np.sqrt(z.var() + np.median(1 / n)))

    def smallest_nu(self, z: np.ndarray, n: np.ndarray) -> float:
        return float(1e-12 / (np.max(z**2) + np.max(1 / n)) / self.precision(z.mean(), 1.0))

    def magnitude(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        return 10 + np.abs(z) * np.sqrt(n)

    def weight(self, option: str, given: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (given**2 if option == "se" else given)
