"""What `auto` learns from the survey's residuals: their law, how areas differ, and heaps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eub_pm.engines.units.errors import Errors, ResidualErrors
from eub_pm.engines.units.scales import MatchedScale

_FEWEST_IN_A_BAND = 60
_USUAL_BANDS, _MOST_BANDS = 4, 8
_RECORDS_FOR_A_FURTHER_BAND = 500
_TILT_SDS = np.linspace(0, 0.25, 26)
"""The prior of the tilts' SD is uniform on these. With more, slopes would change their signs."""
HEAP = 0.05
"""The share of the records at one value from which a response counts as heaped."""
_FEWEST_IN_A_HEAP = 5
_MATCHING_DRAWS = 200_000


class AreaMoments(NamedTuple):
    """The posterior mean and variance of one number in each area."""

    mean: np.ndarray
    variance: np.ndarray

    def normal(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (count, areas) normal values with these moments."""
        shocks = rng.standard_normal((count, len(self.mean)))
        return self.mean + np.sqrt(self.variance) * (shocks - shocks.mean(axis=0))

    def log_normal(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (count, areas) log-normal values with these moments."""
        variance = np.log1p(self.variance / self.mean**2)
        return np.exp(AreaMoments(np.log(self.mean) - variance / 2, variance).normal(count, rng))


@dataclass(frozen=True, eq=False)
class BandedResiduals:
    """The records' residuals in units of their own SD, centred within bands of the prediction."""

    prediction: np.ndarray
    edges: np.ndarray
    values: np.ndarray
    band_sd: np.ndarray
    """The SD in each record's band."""
    area: np.ndarray
    weight: np.ndarray
    areas: int

    @classmethod
    def of(
        cls, z: np.ndarray, prediction: np.ndarray, area: np.ndarray, weight: np.ndarray, areas: int
    ) -> BandedResiduals:
        """Take the residuals of `z`. The fit has used up part of them, so their SD is not kept."""
        edges = _band_edges(prediction)
        band = np.searchsorted(edges, prediction)
        total = np.bincount(band, weight)
        values = (z - prediction) / np.sqrt(np.cov(z - prediction, aweights=weight, ddof=0))
        values -= (np.bincount(band, weight * values) / total)[band]
        band_sd = np.sqrt(np.bincount(band, weight * values**2) / total).clip(1e-6)
        return cls(prediction, edges, values, band_sd[band], area, weight, areas)

    def spreads(self) -> AreaMoments:
        """Return each area's spread of errors, relative to the usual one.

        It shrinks the areas' mean absolute deviations, which one outlier cannot dominate.
        """
        areas, scores = self.areas, self.values / self.band_sd
        records = np.bincount(self.area, minlength=areas)
        deviation = scores - (np.bincount(self.area, scores, areas) / records.clip(1))[self.area]
        informs = records[self.area] > 1
        area, k = self.area[informs], np.where(records > 1, records, 0)
        size = np.abs(deviation[informs]) / np.sqrt(1 - 1 / k[area])
        informed = np.count_nonzero(k)
        if informed < 2 or not size.any():
            return AreaMoments(np.ones(areas), np.zeros(areas))
        size /= size.mean()
        own = np.bincount(area, size, areas) / k.clip(1)
        # A one-way analysis of variance. The two deviations of a pair are one number twice.
        free = np.where(k == 2, 1, k)
        degrees = (free - 1).clip(0).sum()
        has_replicates = degrees >= informed
        within = ((size - own[area]) ** 2).sum() / degrees if has_replicates else size.var()
        noise = max(within, 1e-6) / free.clip(1)
        excess = k @ ((own - 1) ** 2 - noise)
        between = max(excess / (k.sum() - k @ k / k.sum()), 0.0)
        weight = np.where(k > 0, between / (between + noise), 0.0)
        return AreaMoments(1 + weight * (own - 1), between * (1 - weight))

    def noise(self) -> np.ndarray:
        """Return the variance of each area's errors, relative to the usual one.

        Without it, the mean of an area whose people vary widely would pass for an area effect.
        """
        size, spreads = np.bincount(self.area, self.weight, self.areas), self.spreads()
        of_bands = np.bincount(self.area, self.weight * self.band_sd**2, self.areas)
        total = of_bands * (spreads.mean**2 + spreads.variance)
        return (
            np.divide(total, size, np.ones(self.areas), where=size > 0) * size.sum() / total.sum()
        )

    def tilts(self, lever: np.ndarray) -> AreaMoments:
        """Return by what share each area's slopes are steeper than the common ones.

        `lever` is each record's prediction less its area's mean one, in SDs of the error.
        """
        precision = self.weight / (self.band_sd * self.spreads().mean[self.area]) ** 2
        information = np.bincount(self.area, precision * lever**2, self.areas)
        score = np.bincount(self.area, precision * lever * self.values, self.areas)
        prior = _TILT_SDS[:, None] ** 2
        gain = score**2 * prior / (1 + prior * information) - np.log1p(prior * information)
        log_likelihood = 0.5 * gain.sum(axis=1)
        between = np.average(prior[:, 0], weights=np.exp(log_likelihood - log_likelihood.max()))
        variance = between / (1 + between * information)
        return AreaMoments(variance * score, variance)

    def errors(self, spread: np.ndarray) -> ResidualErrors:
        """Return their law, once each area's `spread` is taken out."""
        values = self.values / spread[self.area]
        return ResidualErrors.of(self.edges, self.prediction, values, self.weight)


def _band_edges(prediction: np.ndarray) -> np.ndarray:
    """Cut the predictions into bands of about equal size, as far as their ties allow."""
    ordered, records = np.sort(prediction), len(prediction)
    wanted = np.clip(records // _RECORDS_FOR_A_FURTHER_BAND, _USUAL_BANDS, _MOST_BANDS)
    bands = min(wanted, max(records // _FEWEST_IN_A_BAND, 1))
    edges, taken = [], 0
    for edge in ordered[records * np.arange(1, bands) // bands]:
        below = int(np.searchsorted(ordered, edge + 1e-9 * np.ptp(ordered), "right"))
        if min(below - taken, records - below) >= _FEWEST_IN_A_BAND // 2:
            edges.append((ordered[below - 1] + ordered[below]) / 2)
            taken = below
    return np.array(edges)


def largest_heap(y: np.ndarray) -> float:
    """Return the share of the records at the commonest value, or 0 if they are only a few."""
    most = np.unique(y, return_counts=True)[1].max()
    return float(most / len(y)) if most >= _FEWEST_IN_A_HEAP else 0.0


def match_quantiles(
    y: np.ndarray,
    weight: np.ndarray,
    prediction: np.ndarray,
    prediction_sd: np.ndarray,
    error_sd: np.ndarray,
    errors: Errors,
    rng: np.random.Generator,
) -> MatchedScale:
    """Simulate the survey's own records, and pair the quantiles with the observed ones."""
    repeats = -(-_MATCHING_DRAWS // len(y))
    simulated = prediction + error_sd * errors.draw(errors.band(prediction), repeats, rng)
    simulated += prediction_sd * rng.standard_normal(simulated.shape)
    order = np.argsort(y, kind="stable")
    rank = (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum()
    weights = np.tile(weight, repeats)
    modelled = np.quantile(simulated.ravel(), rank, weights=weights, method="inverted_cdf")
    return MatchedScale(modelled, y[order])
