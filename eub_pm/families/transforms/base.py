"""What a transform must supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from eub_pm.families.ops import Value


class Transform(ABC):
    """An increasing map from the user's scale, `y`, to the modelled one, `theta`.

    Every method works elementwise, on numbers and arrays.
    """

    name: ClassVar[str]
    support: ClassVar[tuple[float, float]]
    """The ends of the user's scale."""
    closed: ClassVar[bool] = False
    """Whether a direct estimate may lie on an end."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @property
    def shares(self) -> bool:
        """Whether the user's values are shares, from 0 to 1."""
        return self.support == (0.0, 1.0)

    def accepts(self, y: Any) -> np.ndarray:
        """Mark the direct estimates that have a finite value on the modelled scale."""
        low, high = self.support
        return (y >= low) & (y <= high) if self.closed else (y > low) & (y < high)

    @abstractmethod
    def forward(self, y: Any) -> np.ndarray:
        """Take values to the modelled scale."""

    @abstractmethod
    def inverse(self, theta: Any) -> np.ndarray:
        """Take values back; this is defined and non-decreasing over all reals."""

    @abstractmethod
    def inverse_of_tensor(self, theta: Value) -> Value:
        """Apply `inverse` to a PyTensor variable."""

    @abstractmethod
    def slope(self, y: Any) -> np.ndarray:
        """Return the derivative of `forward`."""

    @abstractmethod
    def moments(self, mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of `inverse(theta)` for a normal theta."""

    def capped_moments(self, mean: Any, variance: Any, cap: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return `moments` with theta held to at most `cap`, if its far tail could swamp them."""
        return self.moments(mean, variance)

    def threshold(self, y: Any) -> np.ndarray:
        """Return the theta above which `inverse(theta)` exceeds `y`, which may be infinite."""
        y, (low, high) = np.asarray(y, dtype=float), self.support
        with np.errstate(divide="ignore"):
            inside = self.forward(np.clip(y, low, high))
        return np.where(y < low, -np.inf, np.where(y >= high, np.inf, inside))


def as_floats(mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the arguments of `moments` as float arrays of one shape."""
    mean, variance = np.broadcast_arrays(np.asarray(mean, float), np.asarray(variance, float))
    return mean, variance
