"""Weighted means of the records in each area, and what their variances are built from."""

from __future__ import annotations

import numpy as np
import pandas as pd

_CANCELLED = 1e-10
"""A standard error this far below the terms that it is summed from is their rounding error."""
_LAST_DIGITS = 4 * np.finfo(float).eps


class Domains:
    """The records that count towards the estimates, grouped by area.

    Parameters
    ----------
    rows : ndarray
        Their positions among all records.
    codes : ndarray
        The area of each, from 0 to `count` − 1. An area may have none.
    weights : ndarray
        Their positive weights.
    count : int
        The number of areas.
    """

    def __init__(
        self, rows: np.ndarray, codes: np.ndarray, weights: np.ndarray, count: int
    ) -> None:
        self.rows, self.codes, self.weights, self.count = rows, codes, weights, count
        self.sizes = np.bincount(codes, minlength=count)
        # Only ratios matter, and these can be squared without overflow.
        relative = weights / weights.max()
        self._relative, totals = relative, self.total(relative)
        self.shares = relative / totals[codes]
        self.effective = ratio(totals**2, self.total(relative**2), 0)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the records of each area."""
        return np.bincount(self.codes, values, self.count)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each area's weighted mean of the values that are not NaN."""
        known = ~np.isnan(values)
        weights = np.where(known, self._relative, 0)
        return ratio(self.total(weights * np.where(known, values, 0)), self.total(weights), np.nan)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the values less their area's mean."""
        rough = values - self.mean(values)[self.codes]
        # The second pass removes the rounding error of a mean that is large beside the spread.
        return rough - self.mean(rough)[self.codes]

    def without_rounding(self, variances: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the variances of the means of `values`, with 0 for what is only rounding error."""
        spread, size = self.mean(np.abs(self.residuals(values))), self.mean(np.abs(values))
        return np.where(
            np.sqrt(variances) > _CANCELLED * spread + _LAST_DIGITS * size, variances, 0
        )

    def split(self, groups: np.ndarray) -> tuple[Domains, np.ndarray]:
        """Divide the areas by a code for each record. Return the parts, and the area of each."""
        codes, first = crossed(self.codes, groups)
        return Domains(self.rows, codes, self.weights, len(first)), self.codes[first]


def crossed(outer: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a code for each pair of codes that occurs, and the position of one row of each."""
    codes, pairs = pd.factorize(outer.astype(np.int64) * (inner.max() + 1) + inner)
    rows = np.empty(len(pairs), int)
    rows[codes] = np.arange(len(codes))
    return codes, rows


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    """Divide, giving `otherwise` where the divisor is 0."""
    return np.divide(top, bottom, out=np.full(np.shape(top), float(otherwise)), where=bottom != 0)
