"""The scale on which people's values are modelled: as given, log or Box-Cox."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eub_pm.families import ops

_CLEARANCE = 0.1
"""How far above zero a shift puts the lowest value, in mean deviations from the median."""
LARGEST_POWER = 2.0


class PartialMoments(NamedTuple):
    """The expectations of 1, y and y² over the values of y that lie below a line."""

    share: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True, eq=False)
class PowerScale:
    """z = ((y + shift)^power − 1) / power; the log at a power of 0, and y itself at 1."""

    power: float = 1.0
    shift: float = 0.0
    ceiling: float = np.inf
    """The most that `inverse` returns, unless the scale is linear."""

    @property
    def is_linear(self) -> bool:
        """Whether the values are modelled as given."""
        return self.power == 1

    @property
    def has_normal_moments(self) -> bool:
        """Whether `normal_moments` applies."""
        return self.is_linear or (self.power == 0 and self.ceiling == np.inf)

    @property
    def description(self) -> str:
        """The scale in words, such as "log(y + 200)"."""
        if self.is_linear:
            return "of y itself"
        shifted = f"y + {self.shift:g}" if self.shift else "y"
        return f"Box-Cox({shifted}, {self.power:.3g})" if self.power else f"log({shifted})"

    def forward(self, y: np.ndarray) -> np.ndarray:
        """Return values on the modelled scale."""
        return y if self.is_linear else ops.special().boxcox(y + self.shift, self.power)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Return values on the user's scale. What lies below the scale's range is its lowest."""
        if self.is_linear:
            return z
        if self.power == 0:
            shifted = np.exp(z)
        else:
            shifted = np.maximum(1 + self.power * z, 0) ** (1 / self.power)
        return np.minimum(shifted - self.shift, self.ceiling)

    def cut(self, line: float) -> float:
        """Return the z below which the user's value is below `line`."""
        if not self.is_linear and line + self.shift <= 0:
            return -np.inf
        if not self.is_linear and line > self.ceiling:
            return np.inf
        return float(self.forward(np.asarray(line)))

    def log_jacobian(self, y: np.ndarray) -> np.ndarray:
        """Return the log of the slope of `forward`."""
        return np.zeros(len(y)) if self.is_linear else (self.power - 1) * np.log(y + self.shift)

    def normal_moments(self, mean: np.ndarray, sd: np.ndarray, line: float) -> PartialMoments:
        """Return the moments of y below `line`, which may be infinite, when z is normal."""
        ndtr, score = ops.special().ndtr, (self.cut(line) - mean) / sd
        share = ndtr(score)
        if self.is_linear:
            density = np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi)
            edge = sd * density * (mean + line) if np.isfinite(line) else 0.0
            return PartialMoments(
                share, mean * share - sd * density, (mean**2 + sd**2) * share - edge
            )
        first = np.exp(mean + sd**2 / 2) * ndtr(score - sd)
        second = np.exp(2 * mean + 2 * sd**2) * ndtr(score - 2 * sd)
        shift = self.shift
        return PartialMoments(
            share, first - shift * share, second - 2 * shift * first + shift**2 * share
        )


@dataclass(frozen=True, eq=False)
class MatchedScale:
    """A way back to the user's scale that matches the model's quantiles to the survey's.

    It gives simulated people the survey's heaps, such as exact zeros or whole-number scores, which
    no smooth function can.
    """

    modelled: np.ndarray
    observed: np.ndarray

    is_linear = False

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Return the survey's quantile at the same rank."""
        return np.interp(z, self.modelled, self.observed)

    def cut(self, line: float) -> float:
        """Return the z below which the user's value is below `line`."""
        reached = int(np.searchsorted(self.observed, line))
        if reached in (0, len(self.observed)):
            return np.inf if reached else -np.inf
        step = slice(reached - 1, reached + 1)
        return float(np.interp(line, self.observed[step], self.modelled[step]))


def clearing_shift(y: np.ndarray) -> float:
    """Return a shift that keeps the lowest values from becoming outliers on the log scale.

    It is rounded up to two digits, so that it does not give away the lowest person's value.
    """
    needed = _CLEARANCE * np.abs(y - np.median(y)).mean() - y.min()
    if needed <= 0:
        return 0.0
    last_digit = 10.0 ** (np.floor(np.log10(needed)) - 1)
    return float(f"{np.ceil(needed / last_digit) * last_digit:.3g}")


def likeliest_power(deviance: Callable[[float], float]) -> float:
    """Minimise a deviance over Box-Cox powers. Below 0 a person's mean would be infinite."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        deviance, bounds=(0, LARGEST_POWER), method="bounded", options={"xatol": 1e-4}
    )
    return min(0.0, round(float(found.x), 3), key=deviance)
