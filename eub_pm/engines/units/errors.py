"""The law of a person's error e, in units of the area's spread: normal, or the survey's own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from eub_pm.families import ops

_POINTS = 1024
"""How many equally likely values stand for a band's residuals."""
_NORMAL_REACH = 7.0


class GridLaw(NamedTuple):
    """Each band's probabilities at the points (first, first + 1, …) × step."""

    first: int
    probabilities: np.ndarray


@dataclass(frozen=True, eq=False)
class NormalErrors:
    """Standard normal errors, the same for everyone."""

    def band(self, prediction: np.ndarray) -> np.ndarray:
        """Return 0 for every prediction."""
        return np.zeros(len(prediction), int)

    def variance(self, band: np.ndarray) -> np.ndarray:
        """Return the variance in each of some bands."""
        return np.ones(len(band))

    def cdf(self, score: np.ndarray, band: np.ndarray) -> np.ndarray:
        """Return the chance of an error below `score`, whose columns lie in the given bands."""
        return ops.special().ndtr(score)

    def draw(self, band: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `count` rows of errors, with a column for each entry of `band`."""
        return rng.standard_normal((count, len(band)))

    def on_grid(self, step: float, less_variance: float) -> GridLaw:
        """Return the law on a grid, with a variance that is smaller by `less_variance`."""
        reach = int(_NORMAL_REACH / step)
        points = np.arange(-reach, reach + 1) * step
        density = np.exp(-0.5 * points**2 / (1 - less_variance))
        return GridLaw(-reach, density[None] / density.sum())


@dataclass(frozen=True, eq=False)
class ResidualErrors:
    """The survey's residuals, kept apart for bands of the prediction from low to high.

    The bands let the spread and the skew change with the level, as they do on most scales.
    """

    edges: np.ndarray
    points: np.ndarray
    """(bands, `_POINTS`), rising along each row, whose mean is 0."""

    @classmethod
    def of(
        cls, edges: np.ndarray, prediction: np.ndarray, residual: np.ndarray, weight: np.ndarray
    ) -> ResidualErrors:
        """Sort weighted residuals into the bands that `edges` part."""
        band = np.searchsorted(edges, prediction)
        members = (band == each for each in range(len(edges) + 1))
        points = np.array([slice_means(residual[rows], weight[rows], _POINTS) for rows in members])
        return cls(edges, points - points.mean(axis=1, keepdims=True))

    def band(self, prediction: np.ndarray) -> np.ndarray:
        """Return the band of each prediction."""
        return np.searchsorted(self.edges, prediction)

    def variance(self, band: np.ndarray) -> np.ndarray:
        """Return the variance in each of some bands."""
        return self.points.var(axis=1)[band]

    def cdf(self, score: np.ndarray, band: np.ndarray) -> np.ndarray:
        """Return the chance of an error below `score`, whose columns lie in the given bands."""
        below = np.empty(score.shape)
        for each in np.unique(band):
            below[:, band == each] = np.searchsorted(self.points[each], score[:, band == each])
        return below / _POINTS

    def draw(self, band: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `count` rows of errors, with a column for each entry of `band`."""
        chosen = rng.integers(_POINTS, size=(count, len(band)), dtype=np.int16)
        return self.points.ravel()[band * _POINTS + chosen]

    def on_grid(self, step: float, less_variance: float) -> GridLaw:
        """Return the law on a grid, with a variance that is smaller by `less_variance`."""
        variance = self.points.var(axis=1, keepdims=True)
        # Sharing a point between its two neighbours on the grid adds step² / 6.
        wanted = np.maximum(variance - less_variance - step**2 / 6, 0)
        position = self.points * np.sqrt(wanted / np.maximum(variance, 1e-300)) / step
        first = int(np.floor(position.min()))
        length = int(position.max() - first) + 2
        return GridLaw(first, binned(position - first, np.full(_POINTS, 1 / _POINTS), length))


Errors: TypeAlias = NormalErrors | ResidualErrors


def slice_means(values: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
    """Cut a weighted distribution into `count` equally likely slices, and return their means."""
    order = np.argsort(values, kind="stable")
    share = weight[order] / weight.sum()
    rank, total = np.r_[0, np.cumsum(share)], np.r_[0, np.cumsum(share * values[order])]
    means = np.diff(np.interp(np.linspace(0, 1, count + 1), rank, total)) * count
    return np.maximum.accumulate(means)  # rounding may unsort equal slices


def binned(position: np.ndarray, weight: np.ndarray, length: int) -> np.ndarray:
    """Share each weight between the whole numbers either side of its position, row by row."""
    below = position.astype(int)
    upper_share = (position - below) * weight
    cell = (below + length * np.arange(len(position))[:, None]).ravel()
    size = length * len(position)
    lower = np.bincount(cell, (weight - upper_share).ravel(), size)
    return (lower + np.bincount(cell + 1, upper_share.ravel(), size)).reshape(-1, length)
