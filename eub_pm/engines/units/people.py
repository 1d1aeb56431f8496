"""One area's people under draws of the parameters: simulated one by one, or as a distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eub_pm.engines.units.cells import WIDTH
from eub_pm.engines.units.errors import Errors, GridLaw, binned
from eub_pm.engines.units.scales import MatchedScale, PowerScale

_GRID_COST = 3
"""A point of the grid takes about as long as this many simulated people."""
_FFT_NOISE = 1e-13


class Crowd(NamedTuple):
    """People's values in (draws, people), and how many each stands for, in the same shape."""

    values: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class PersonLaw:
    """What all areas share: z is level + steepness × x′ slopes + spread × error."""

    slopes: np.ndarray
    """(draws, columns)."""
    errors: Errors
    scale: PowerScale | MatchedScale

    @cached_property
    def error_grid(self) -> GridLaw:
        """The errors' law on the grid.

        Sharing a cell between two points adds width² / 6 to the variance, and merging people into
        cells took away half of that.
        """
        return self.errors.on_grid(WIDTH, WIDTH**2 / 12)


@dataclass(frozen=True, eq=False)
class AreaPeople:
    """An area's cells and known values, with its draws."""

    law: PersonLaw
    sums: np.ndarray
    """As in `PeopleCells`."""
    band: np.ndarray
    known: np.ndarray
    known_size: np.ndarray
    level: np.ndarray
    steepness: np.ndarray
    spread: np.ndarray

    @property
    def count(self) -> np.ndarray:
        """The units in each cell."""
        return self.sums[:, 0]

    @property
    def people(self) -> np.ndarray:
        """The people in each cell."""
        return self.sums[:, 1]

    def prediction(self, draws: slice) -> np.ndarray:
        """Return each cell's mean on the modelled scale, as (draws, cells)."""
        slopes = self.steepness[draws, None] * self.law.slopes[draws]
        return self.level[draws, None] + slopes @ (self.sums[:, 2:].T / self.people)

    @cached_property
    def grid_points(self) -> float:
        """About how many points the grid of `distribution` has."""
        if not len(self.sums):
            return np.inf
        reach = np.ptp(self.prediction(slice(1))) / (WIDTH * self.spread.min())
        return reach + self.law.error_grid.probabilities.shape[1]

    @property
    def is_large(self) -> bool:
        """Whether `distribution` is quicker than `simulated`."""
        return bool(self.count.sum() > _GRID_COST * self.grid_points)

    def observed(self, draws: slice) -> Crowd:
        """Return the people whose values are known."""
        shape = len(self.level[draws]), len(self.known)
        return Crowd(np.broadcast_to(self.known, shape), np.broadcast_to(self.known_size, shape))

    def simulated(self, draws: slice, rng: np.random.Generator) -> Crowd:
        """Simulate every unit whose value is unknown."""
        whole = np.ceil(self.count - 1e-9).clip(1).astype(int)
        z = np.repeat(self.prediction(draws), whole, axis=1)
        errors = self.law.errors.draw(np.repeat(self.band, whole), len(z), rng)
        errors *= self.spread[draws, None]
        z += errors
        weights = np.repeat(self.people / whole, whole)
        return Crowd(self.law.scale.inverse(z), np.broadcast_to(weights, z.shape))

    def distribution(self, draws: slice, rng: np.random.Generator) -> Crowd:
        """Return the same units as a histogram: their predictions convolved with the errors."""
        from scipy import fft

        prediction, step = self.prediction(draws), WIDTH * self.spread[draws, None]
        lowest = prediction.min(axis=1, keepdims=True)
        position = (prediction - lowest) / step
        share, (first, kernels) = self.people / self.people.sum(), self.law.error_grid
        length = int(position.max()) + 2
        points = length + kernels.shape[1] - 1
        padded = fft.next_fast_len(points, real=True)
        spectrum = 0.0
        for band in np.unique(self.band):
            inside = self.band == band
            histogram = binned(position[:, inside], share[inside], length)
            spectrum += fft.rfft(histogram, padded) * fft.rfft(kernels[band], padded)
        expected = fft.irfft(spectrum, padded)[:, :points]
        expected[expected < _FFT_NOISE] = 0.0
        weights = rng.standard_gamma(
            expected * self._concentration(prediction[0], step[0, 0] / WIDTH)
        )
        weights *= self.people.sum() / weights.sum(axis=1, keepdims=True)
        return Crowd(self.law.scale.inverse(lowest + step * (first + np.arange(points))), weights)

    def _concentration(self, prediction: np.ndarray, spread: float) -> float:
        """Return the size of the Dirichlet that gives the histogram a finite population's noise.

        Only the errors are random, not the covariates. Of the variance of the count below a normal
        population's median, they leave the share 1 − (2 / π) arcsin R².
        """
        share = self.people / self.people.sum()
        explained = share @ (prediction - share @ prediction) ** 2
        unexplained = spread**2 * (share @ self.law.errors.variance(self.band))
        random_share = 1 - 2 / np.pi * np.arcsin(explained / (explained + unexplained))
        return float(1 / (share**2 / self.count).sum() / max(random_share, 1e-6))
