"""What a family must supply, and what follows from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from eub_pm.families.ops import Value


@dataclass(frozen=True)
class Fault:
    """Rows that a family cannot accept, with what is wrong and what to do."""

    rows: np.ndarray
    problem: str
    remedy: str


class Family(ABC):
    """A sampling distribution with its conjugate prior.

    Throughout, `z` is the response as the user gives it, `n` its known weight, `eta` the linear
    predictor and `nu` the precision parameter of the slab. Conjugate distributions, prior or
    posterior, are named by their `mean` and `precision`. Methods typed with `Value` are also
    called on PyTensor variables, so they use `eub_pm.families.ops`.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    size_options: ClassVar[tuple[str, ...]]
    """The arguments of `Model` that can give the weight."""
    size_label: ClassVar[str]
    support: ClassVar[tuple[float, float]]
    counts: ClassVar[bool]
    """Whether the response is a count, so that the direct estimate is z / n."""
    linear: ClassVar[bool] = False
    """Whether this is a linear mixed model, which has A = 1/ν, REML and an analytic MSE."""
    v2: ClassVar[float] = 0.0
    """The quadratic coefficient of the variance function."""
    eta_limit: ClassVar[float] = 100.0
    """Linear predictors are clipped here, which keeps means strictly inside the support."""

    # The two components. Each log density is `log_constant` plus its own part, and each own part
    # is zero where n = 0.

    @abstractmethod
    def log_constant(self, z: Value, n: Value) -> Value:
        """Return the part of both log densities that holds no parameter."""

    @abstractmethod
    def spike_logp(self, z: Value, n: Value, eta: Value) -> Value:
        """Return the rest of the log density of `z` with no area effect."""

    @abstractmethod
    def slab_logp(self, z: Value, n: Value, eta: Value, nu: Value) -> Value:
        """Return the rest of the log density of `z` with the area effect integrated out.

        The effect has the precision that `precision` gives, which need not be `nu`.
        """

    # Link and variance.

    @abstractmethod
    def mean(self, eta: Value) -> Value:
        """Apply the inverse of the canonical link."""

    @abstractmethod
    def link(self, mean: np.ndarray) -> np.ndarray:
        """Apply the canonical link."""

    @abstractmethod
    def variance(self, mean: Value) -> Value:
        """Apply the variance function Q."""

    @abstractmethod
    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        """Apply ψ, whose derivative is the inverse link."""

    def precision(self, mean: Value, nu: Value) -> Value:
        """Return the slab's precision in an area whose synthetic mean is `mean`.

        Keep it proportional to `nu`: the search sets its starts and limits on that footing.
        """
        return nu

    # The conjugate distribution.

    @abstractmethod
    def log_density(self, theta: Value, mean: Value, precision: Value) -> Value:
        """Return the conjugate log density of θ, the area mean on the scale of the link."""

    @abstractmethod
    def cdf(self, x: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Return the probability that the area mean is at most `x`."""

    def cdf_quickly(self, x: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Return `cdf`, where a 95% limit may be out by 0.001 SD."""
        return self.cdf(x, mean, precision)

    @abstractmethod
    def quantile(self, q: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Invert `cdf`."""

    @abstractmethod
    def expectations(
        self, mean: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return E[θ] and the gap E[ψ(θ)] − ψ(E[θ]), which are all that the E-step needs."""

    @abstractmethod
    def draw_theta(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        """Draw θ, given `mean` and `precision` of one shape."""

    def draw_mean(self, rng: np.random.Generator, mean: Value, precision: Value) -> np.ndarray:
        """Draw area means from the conjugate distribution."""
        theta = self.draw_theta(rng, *np.broadcast_arrays(mean, precision))
        return self.mean(np.clip(theta, -self.eta_limit, self.eta_limit))

    def draw_mean_quickly(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        """Draw as `draw_mean` does, where a draw may round to an end of the support."""
        return self.draw_mean(rng, mean, precision)

    def sampled_gap(self, theta: np.ndarray) -> np.ndarray:
        """Estimate the gap of `expectations` from draws along the first axis."""
        return self.cumulant(theta).mean(axis=0) - self.cumulant(theta.mean(axis=0))

    # The sampling distribution.

    @abstractmethod
    def draw_response(
        self, rng: np.random.Generator, mean: np.ndarray, n: np.ndarray
    ) -> np.ndarray:
        """Draw responses given true means, in the shape of `mean`."""

    @abstractmethod
    def response_cdf(self, z: np.ndarray, n: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Return the probability of a response of at most `z`, given the true mean."""

    def direct(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the direct estimate, with 0 standing in where there is no sample."""
        return z / np.where(n > 0, n, 1.0) if self.counts else z

    @abstractmethod
    def interior(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the direct estimate, moved off the ends of the support."""

    # Scales, so that units never matter.

    def eta_scale(self, z: np.ndarray, n: np.ndarray) -> float:
        """Return the size of a large change in the linear predictor."""
        return 1.0

    @abstractmethod
    def smallest_nu(self, z: np.ndarray, n: np.ndarray) -> float:
        """Return a ν so small that it stands for zero."""

    @abstractmethod
    def magnitude(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the size of the terms that cancel in a log density, to bound its rounding."""

    # Checks.

    def weight(self, option: str, given: np.ndarray) -> np.ndarray:
        """Convert the non-negative values of a size argument to the weight n."""
        return given

    def faults(self, z: np.ndarray, n: np.ndarray) -> list[Fault]:
        """List what can be wrong with responses; `z` is NaN where missing."""
        if not self.counts:
            return []
        return [
            Fault(z < 0, "is negative", "Counts cannot be; leave unknown counts empty."),
            Fault(z > 1e13, "is above 1e13", "For counts that large use family='normal'."),
            Fault(
                (z > 0) & (n == 0),
                f"is positive with zero {self.size_label}",
                f"Correct the {self.size_label}, or empty the count to treat it as not sampled.",
            ),
        ]
