"""The arithmetic of aggregates. Each step maps values along the last axis to fewer values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eub_pm.posterior.aggregates.life_table import LifeTable
from eub_pm.posterior.figures import ContrastKind

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_NUDGE = 1e-6
"""The step of a finite difference, in standard errors."""


class Direct(NamedTuple):
    """Direct figures, which are independent, and their standard errors. NaN where there is none."""

    value: np.ndarray
    error: np.ndarray


class Reduction(ABC):
    """One step from rows towards the figure that is wanted."""

    @abstractmethod
    def apply(self, values: np.ndarray) -> np.ndarray:
        """Take estimates, or (draws, rows) draws, through the step."""

    @abstractmethod
    def apply_to_direct(self, direct: Direct) -> Direct:
        """Take direct figures through it, and their errors by the delta method."""

    def apply_to_size(self, size: np.ndarray) -> np.ndarray:
        """Take through it the size beside which an error is large or small."""
        return self.apply(size)


def weight_matrix(codes: np.ndarray, weights: np.ndarray, count: int) -> csr_matrix:
    """Return the (count, rows) matrix that adds each row, with its weight, to its group."""
    from scipy.sparse import csr_matrix

    used = np.flatnonzero(weights)  # so that a row with no weight cannot spread its NaN
    return csr_matrix((weights[used], (codes[used], used)), (count, len(codes)))


@dataclass(frozen=True, eq=False)
class WeightedSum(Reduction):
    """Sums of rows. The direct figures have weights of their own, since some rows have none."""

    weights: csr_matrix
    direct_weights: csr_matrix

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the sums."""
        return (self.weights @ values.T).T

    def apply_to_direct(self, direct: Direct) -> Direct:
        """Return the sums, or NaN where no row has a weight."""
        is_empty = np.diff(self.direct_weights.indptr) == 0
        value = self.direct_weights @ direct.value
        error = np.sqrt(self.direct_weights.power(2) @ direct.error**2)
        return Direct(np.where(is_empty, np.nan, value), np.where(is_empty, np.nan, error))


@dataclass(frozen=True, eq=False)
class LifeExpectancy(Reduction):
    """A life table for each run of as many rates as there are age bands."""

    table: LifeTable

    def _by_age(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], -1, len(self.table.widths) + 1)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return each run's life expectancy."""
        return self.table.expectancy(self._by_age(values))

    def apply_to_direct(self, direct: Direct) -> Direct:
        """Return it from the direct rates, or NaN where nobody died in the open band."""
        rates, errors = map(self._by_age, direct)
        value = self.table.expectancy(rates)
        value = np.where(np.isfinite(value), value, np.nan)
        variance = np.zeros(len(value))
        for band in np.eye(rates.shape[1]):
            nudged = self.table.expectancy(rates + _NUDGE * band * errors)
            variance += ((nudged - value) / _NUDGE) ** 2
        return Direct(value, np.sqrt(variance))


@dataclass(frozen=True, eq=False)
class Comparison(Reduction):
    """The rows at `level` against those at `reference`."""

    level: np.ndarray
    reference: np.ndarray
    kind: ContrastKind

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the differences or the ratios."""
        own, other = values[..., self.level], values[..., self.reference]
        if self.kind == "difference":
            return own - other
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # Two shares of a few people can both be drawn as zero, and then they are alike.
            return np.where(own == other, 1.0, own / other)

    def apply_to_direct(self, direct: Direct) -> Direct:
        """Return them with their errors, or NaN for a ratio to zero."""
        own_error, other_error = direct.error[self.level], direct.error[self.reference]
        if self.kind == "difference":
            return Direct(self.apply(direct.value), np.hypot(own_error, other_error))
        other = direct.value[self.reference]
        other = np.where(other == 0, np.nan, other)
        ratio = direct.value[self.level] / other
        return Direct(ratio, np.hypot(own_error, ratio * other_error) / np.abs(other))

    def apply_to_size(self, size: np.ndarray) -> np.ndarray:
        """Judge a difference, which may be near zero, by the average of its two sides."""
        if self.kind == "ratio":
            return self.apply(size)
        return (np.abs(size[self.level]) + np.abs(size[self.reference])) / 2
