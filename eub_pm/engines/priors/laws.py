"""The default priors, each written once for PyMC and for integration without it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm.families import ops


@dataclass(frozen=True)
class Law(ABC):
    """A distribution of one number, named and parametrised as PyMC's is."""

    def declare(self, name: str, **options: Any) -> Any:
        """Add a variable with this distribution to the current PyMC model."""
        distribution = getattr(stack.load("pymc"), type(self).__name__.removesuffix("Law"))
        return distribution(name, *astuple(self), **options)

    @abstractmethod
    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density inside the support, up to a constant."""

    @abstractmethod
    def at(self, score: np.ndarray) -> np.ndarray:
        """Return the quantile whose normal score is `score`."""

    @abstractmethod
    def score(self, x: np.ndarray) -> np.ndarray:
        """Invert `at`."""


@dataclass(frozen=True)
class NormalLaw(Law):
    """The normal distribution."""

    mu: float
    sigma: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density, up to a constant."""
        return -0.5 * self.score(x) ** 2

    def at(self, score: np.ndarray) -> np.ndarray:
        """Return the quantile whose normal score is `score`."""
        return self.mu + self.sigma * score

    def score(self, x: np.ndarray) -> np.ndarray:
        """Invert `at`."""
        return (x - self.mu) / self.sigma


@dataclass(frozen=True)
class UniformLaw(Law):
    """The uniform distribution."""

    lower: float = 0.0
    upper: float = 1.0

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density, up to a constant."""
        return np.zeros(np.shape(x))

    def at(self, score: np.ndarray) -> np.ndarray:
        """Return the quantile whose normal score is `score`."""
        return self.lower + (self.upper - self.lower) * ops.special().ndtr(score)

    def score(self, x: np.ndarray) -> np.ndarray:
        """Invert `at`."""
        return ops.special().ndtri((x - self.lower) / (self.upper - self.lower))


@dataclass(frozen=True)
class BetaLaw(Law):
    """The beta distribution."""

    alpha: float
    beta: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density, up to a constant."""
        return (self.alpha - 1) * np.log(x) + (self.beta - 1) * np.log1p(-x)

    def at(self, score: np.ndarray) -> np.ndarray:
        """Return the quantile whose normal score is `score`."""
        return ops.special().betaincinv(self.alpha, self.beta, ops.special().ndtr(score))

    def score(self, x: np.ndarray) -> np.ndarray:
        """Invert `at`."""
        return ops.special().ndtri(ops.special().betainc(self.alpha, self.beta, x))


@dataclass(frozen=True)
class ExponentialLaw(Law):
    """The exponential distribution."""

    lam: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density, up to a constant."""
        return -self.lam * x

    def at(self, score: np.ndarray) -> np.ndarray:
        """Return the quantile whose normal score is `score`."""
        return -ops.special().log_ndtr(-score) / self.lam

    def score(self, x: np.ndarray) -> np.ndarray:
        """Invert `at`."""
        return -ops.special().ndtri_exp(-self.lam * x)


COEFFICIENT = NormalLaw(0.0, 2.5)
"""Each standardised coefficient, about those that give every area the average mean."""
DIRECT_WEIGHT = UniformLaw()
"""c / (c + ν), the weight that the median area puts on its own direct estimate."""
P = UniformLaw()
SLOPE = NormalLaw(0.0, 1.0)
"""Each slope of log ν or logit p on a standardised covariate."""
CORRELATION = UniformLaw()
"""The ρ of an autoregressive term, over one usual step of time."""


def total_sd(largest: float) -> Law:
    """Return the prior of the SD of all terms and area effects together: 1% is over `largest`."""
    return ExponentialLaw(np.log(100) / largest)


def share(later: int) -> Law:
    """Return the prior of a term's share of the variance that it and `later` others have.

    Together the shares are Dirichlet(½), which has mass at no effect for every term.
    """
    return BetaLaw(0.5, later / 2)
