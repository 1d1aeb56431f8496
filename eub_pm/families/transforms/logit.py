"""The logit scale, for shares strictly between 0 and 1."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from eub_pm.families import ops
from eub_pm.families.ops import Value
from eub_pm.families.transforms.base import Transform, as_floats

_WIDEST_OCTAVE = 8


@cache
def _rule(octave: int) -> tuple[np.ndarray, np.ndarray]:
    """Return standard normal nodes and weights that suit an SD of up to 2**octave."""
    if octave < 0:
        nodes, weights = np.polynomial.hermite_e.hermegauss(14)
    else:
        # The logistic function has poles π/SD from the axis, which set the trapezoid's step.
        step, reach = 0.6 / 2**octave, 7 + min(2 ** (octave + 1), 8)
        nodes = step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
        weights = np.exp(-0.5 * nodes**2)
    return nodes, weights / weights.sum()


class Logit(Transform):
    """theta = log(y / (1 − y))."""

    name = "logit"
    support = (0.0, 1.0)

    def forward(self, y: Any) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        return np.log(y) - np.log1p(-y)

    def inverse(self, theta: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-np.asarray(theta, dtype=float)))

    def inverse_of_tensor(self, theta: Value) -> Value:
        return 1 / (1 + ops.exp(-theta))

    def slope(self, y: Any) -> np.ndarray:
        y = np.asarray(y, dtype=float)
        return 1 / (y * (1 - y))

    def moments(self, mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = as_floats(mean, variance)
        # By symmetry, work with the smaller of y and 1 − y, which keeps its digits.
        centre, sd = -np.abs(mean.ravel()), np.sqrt(variance.ravel())
        octaves = np.ceil(np.log2(np.fmin(np.fmax(sd, 0.5), 2**_WIDEST_OCTAVE))).astype(int)
        level, spread = np.empty_like(sd), np.empty_like(sd)
        for octave in np.unique(octaves).tolist():
            rows = octaves == octave
            level[rows], spread[rows] = self._integrate(centre[rows], sd[rows], octave)
        level = level.reshape(mean.shape)
        return np.where(mean > 0, 1 - level, level), spread.reshape(mean.shape)

    def _integrate(
        self, centre: np.ndarray, sd: np.ndarray, octave: int
    ) -> tuple[np.ndarray, np.ndarray]:
        median = self.inverse(centre)
        first, second = np.zeros_like(sd), np.zeros_like(sd)
        for node, weight in zip(*_rule(octave), strict=True):
            gap = self.inverse(centre + sd * node) - median
            first += weight * gap
            second += weight * gap**2
        return median + first, np.maximum(second - first**2, 0.0)
