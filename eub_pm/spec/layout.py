"""Where each parameter sits in a parameter vector."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Layout:
    """The order (γ, log σ's, logit ρ's, slopes of log ν, slopes of logit p, log ν, log p).

    Positions count from the end, so one layout serves any number of coefficients γ, even none.
    """

    n_scales: int = 0
    n_correlations: int = 0
    n_nu_slopes: int = 0
    n_p_slopes: int = 0

    log_nu = -2
    log_p = -1

    def _start(self, block: int) -> int:
        sizes = (self.n_scales, self.n_correlations, self.n_nu_slopes, self.n_p_slopes)
        return self.log_nu - sum(sizes[block:])

    @cached_property
    def size(self) -> int:
        """The number of parameters besides the coefficients."""
        return -self._start(0)

    @cached_property
    def coefficients(self) -> slice:
        """The coefficients γ of the standardised design."""
        return slice(None, self._start(0))

    @cached_property
    def log_scales(self) -> slice:
        """The logarithm of each Gaussian term's σ."""
        return slice(self._start(0), self._start(1))

    @cached_property
    def logit_correlations(self) -> slice:
        """The logit of ρ, for each term that has one."""
        return slice(self._start(1), self._start(2))

    @cached_property
    def nu_slopes(self) -> slice:
        """The slopes of log ν on its standardised covariates."""
        return slice(self._start(2), self._start(3))

    @cached_property
    def p_slopes(self) -> slice:
        """The slopes of logit p on its standardised covariates."""
        return slice(self._start(3), self.log_nu)

    @cached_property
    def effects(self) -> slice:
        """The pair (log ν, log p)."""
        return slice(self.log_nu, None)


PLAIN = Layout()
"""The layout of a model with no Gaussian term and no formula for ν or p."""


def pack(gamma: np.ndarray, log_nu: np.ndarray | float, log_p: np.ndarray | float) -> np.ndarray:
    """Assemble plain parameter vectors along the last axis, broadcasting over the others."""
    shape = np.broadcast_shapes(gamma.shape[:-1], np.shape(log_nu), np.shape(log_p))
    theta = np.empty((*shape, gamma.shape[-1] + PLAIN.size))
    theta[..., PLAIN.coefficients] = gamma
    theta[..., PLAIN.log_nu], theta[..., PLAIN.log_p] = log_nu, log_p
    return theta


def without_effects(gamma: np.ndarray) -> np.ndarray:
    """Return the parameters of plain regression."""
    return pack(gamma, np.inf, -np.inf)


def nu_and_p(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ν and p as columns for a kernel, with a finite stand-in for ν where p = 0."""
    p = np.exp(theta[:, PLAIN.log_p, None])
    return np.exp(np.where(p > 0, theta[:, PLAIN.log_nu, None], 0.0)), p
