"""The log scale, for positive, skewed values such as incomes."""

from __future__ import annotations

from typing import Any

import numpy as np

from eub_pm.transforms.base import Transform, as_floats


class Log(Transform):
    """theta = log y."""

    name = "log"
    support = (0.0, np.inf)

    def forward(self, y: Any) -> np.ndarray:
        return np.log(y)

    def inverse(self, theta: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(theta)

    def slope(self, y: Any) -> np.ndarray:
        return 1 / np.asarray(y, dtype=float)

    def moments(self, mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = as_floats(mean, variance)
        with np.errstate(over="ignore"):
            level = np.exp(mean + variance / 2)
            return level, level**2 * np.expm1(variance)
