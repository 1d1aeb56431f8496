"""The log scale, for positive, skewed values such as incomes."""

from __future__ import annotations

from typing import Any

import numpy as np

from eub_pm.families import ops
from eub_pm.families.ops import Value
from eub_pm.families.transforms.base import Transform, as_floats


class Log(Transform):
    """theta = log y."""

    name = "log"
    support = (0.0, np.inf)

    def forward(self, y: Any) -> np.ndarray:
        return np.log(y)

    def inverse(self, theta: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(theta)

    def inverse_of_tensor(self, theta: Value) -> Value:
        return ops.exp(theta)

    def slope(self, y: Any) -> np.ndarray:
        return 1 / np.asarray(y, dtype=float)

    def moments(self, mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = as_floats(mean, variance)
        with np.errstate(over="ignore"):
            level = np.exp(mean + variance / 2)
            return level, level**2 * np.expm1(variance)

    def capped_moments(self, mean: Any, variance: Any, cap: Any) -> tuple[np.ndarray, np.ndarray]:
        (mean, variance), log_cdf = as_floats(mean, variance), ops.special().log_ndtr
        sd = np.sqrt(variance) + 1e-150
        score = (cap - mean) / sd
        with np.errstate(over="ignore", invalid="ignore"):
            first, second = (
                np.exp(k * mean + k * k * variance / 2 + log_cdf(score - k * sd))
                + np.exp(k * cap + log_cdf(-score))
                for k in (1, 2)
            )
            whole = self.moments(mean, variance)
        # Where the cap is out of reach, the usual form keeps the digits of a small variance.
        far = score - 2 * sd > 8
        return np.where(far, whole[0], first), np.where(far, whole[1], (second - first**2).clip(0))
