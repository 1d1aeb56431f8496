"""The arcsine scale, for shares that may be 0 or 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from eub_pm.families.ops import Value
from eub_pm.families.transforms.base import Transform, as_floats

_END = np.pi / 2
_REACH = 8.0  # standard deviations, beyond which a normal has no mass that matters


class Arcsine(Transform):
    """theta = arcsin √y, on which a share of k units has a variance near 1/(4k)."""

    name = "arcsine"
    support = (0.0, 1.0)
    closed = True

    def forward(self, y: Any) -> np.ndarray:
        return np.arcsin(np.sqrt(y))

    def inverse(self, theta: Any) -> np.ndarray:
        return np.sin(np.clip(theta, 0.0, _END)) ** 2

    def inverse_of_tensor(self, theta: Value) -> Value:
        return theta.clip(0.0, _END).sin() ** 2

    def slope(self, y: Any) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        with np.errstate(divide="ignore"):
            return 0.5 / np.sqrt(y * (1 - y))

    def moments(self, mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = as_floats(mean, variance)
        centre, v = np.clip(mean.ravel(), 0.0, _END), variance.ravel()
        # The moments of sin² theta, which are exact unless the clipping is within reach.
        level = np.sin(centre) ** 2 - 0.5 * np.cos(2 * centre) * np.expm1(-2 * v)
        lost = -np.expm1(-4 * v)
        spread = lost * (lost + 2 * np.sin(2 * centre) ** 2 * (1 - lost)) / 8
        near = np.minimum(centre, _END - centre) < _REACH * np.sqrt(v)
        if near.any():
            level[near], spread[near] = self._clipped(mean.ravel()[near], np.sqrt(v[near]))
        return level.reshape(mean.shape), spread.reshape(mean.shape)

    def _clipped(self, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add the masses at 0 and 1 to a Gauss-Legendre integral between them."""
        from scipy.special import ndtr

        median = self.inverse(mean)
        below, above = -mean / sd, (_END - mean) / sd
        at_zero, at_one = ndtr(below), ndtr(-above)
        first = at_one * (1 - median) - at_zero * median
        second = at_one * (1 - median) ** 2 + at_zero * median**2
        start, stop = np.clip(below, -_REACH, _REACH), np.clip(above, -_REACH, _REACH)
        middle, half = (start + stop) / 2, (stop - start) / 2
        for node, weight in zip(*np.polynomial.legendre.leggauss(40), strict=True):
            x = middle + half * node
            mass = weight / np.sqrt(2 * np.pi) * half * np.exp(-0.5 * x**2)
            gap = np.sin(mean + sd * x) ** 2 - median
            first += mass * gap
            second += mass * gap**2
        return np.clip(median + first, 0.0, 1.0), np.maximum(second - first**2, 0.0)
