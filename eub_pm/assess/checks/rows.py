"""Some of the sampled rows, each set against what the other rows predict for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eub_pm.assess.checks.algebra import ranks, span, unit
from eub_pm.engines.ep.leave_one_out import with_own_data
from eub_pm.families import ops
from eub_pm.posterior.loo import Forecast, LeaveOneOut
from eub_pm.posterior.mixture import Mixture
from eub_pm.spec.areas import Areas, Rescaling

MEAN_SIZE = float(np.sqrt(2 / np.pi))
"""The mean absolute value of a standard normal."""

_FARTHEST = 4.0  # so that no one row makes a pattern
_SLIGHTEST_VARIANCE = 0.1
_LEAST_INFORMATION = 0.05


class Score(NamedTuple):
    """A residual with mean 0 and variance 1 under the model."""

    value: np.ndarray
    information: np.ndarray
    """Its share of the information in a continuous response: less for small or hidden counts."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays have one entry for each chosen row."""

    areas: Areas
    loo: LeaveOneOut
    chosen: np.ndarray
    """Increasing positions among the sampled rows."""

    def __len__(self) -> int:
        return len(self.chosen)

    @cached_property
    def index(self) -> np.ndarray:
        """The rows' positions in `areas`."""
        return np.flatnonzero(self.areas.sampled)[self.chosen]

    def name(self, row: int) -> str:
        """Return what the user calls a row."""
        return row_name(self.areas, int(self.index[row]))

    @cached_property
    def forecasts(self) -> tuple[Forecast, ...]:
        """Each model's forecast of these rows alone."""
        return tuple(
            each._replace(
                areas=_responses(each.areas, self.index), cavities=each.cavities.part(self.chosen)
            )
            for each in self.loo.forecasts
        )

    @property
    def lead(self) -> Forecast:
        """The forecast with the most weight, on whose scale departures are measured."""
        return max(self.forecasts, key=lambda each: each.weight)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The ends of each row's PIT, which differ for a count: (2, rows)."""
        if len(self) == len(self.loo.elpd):
            return self.loo.bounds
        return LeaveOneOut(self.loo.elpd[self.chosen], self.forecasts).bounds

    def share_between(self, low: float, high: float) -> float:
        """Return the share of PITs in a range, spreading a count's evenly over its step."""
        below, upto = self.bounds.clip(1e-12, 1 - 1e-12)
        under = ((np.array([[low], [high]]) - below) / np.maximum(upto - below, 1e-15)).clip(0, 1)
        return float(np.mean(under[1] - under[0]))

    @cached_property
    def normal_scores(self) -> np.ndarray:
        """The means of z, |z| and z² over each row's step, for z = Φ⁻¹(PIT): (3, rows).

        Averaging in place of drawing keeps the expectations exact, and leaves nothing to a seed.
        """
        ends = ops.special().ndtri(self.bounds.clip(1e-12, 1 - 1e-12))
        width, density = self.bounds[1] - self.bounds[0], np.exp(-0.5 * ends**2) * MEAN_SIZE / 2
        integrals = np.array(
            [-density, np.sign(ends) * (MEAN_SIZE / 2 - density), self.bounds - ends * density]
        )
        middle = ends.mean(axis=0)
        means = (integrals[:, 1] - integrals[:, 0]) / np.maximum(width, 1e-8)
        return np.where(width > 1e-8, means, [middle, np.abs(middle), middle**2])

    @cached_property
    def level(self) -> Score:
        """How far above its prediction each row lies."""
        mean, _, square = self.normal_scores
        information = self._information(square - mean**2)
        return Score(mean.clip(-_FARTHEST, _FARTHEST) / np.sqrt(information), information)

    @cached_property
    def spread(self) -> Score:
        """How much farther from its prediction each row lies than it should."""
        (_, size, square), whole = self.normal_scores, 1 - MEAN_SIZE**2
        information = self._information((square - size**2) / whole)
        excess = np.minimum(size, _FARTHEST) - MEAN_SIZE
        return Score(excess / np.sqrt(whole * information), information)

    def _information(self, lost: np.ndarray) -> np.ndarray:
        """Average what each row's step loses over the rows with a like expected count."""
        if not self.areas.family.counts:
            return np.ones(len(self))
        groups = min(max(len(self) // 25, 1), 20)
        group = (ranks(np.log(self.noise).round(6)) * groups).astype(int)
        mean = np.bincount(group, lost)[group] / np.bincount(group)[group]
        return (1 - mean).clip(_LEAST_INFORMATION, 1)

    @cached_property
    def centre(self) -> np.ndarray:
        """The prediction, on the modelled scale."""
        family = self.lead.areas.family
        limit = family.eta_limit if family.linear else min(family.eta_limit, 30.0)
        return family.mean(self.lead.cavities.mean.clip(-limit, limit))

    @cached_property
    def noise(self) -> np.ndarray:
        """The sampling variance, on the scale of the link."""
        areas = self.lead.areas
        return 1 / (areas.n * areas.family.variance(self.centre))

    @cached_property
    def effect_variance(self) -> np.ndarray:
        """The variance of the area effect, on the scale of the link."""
        family, cavities = self.lead.areas.family, self.lead.cavities
        precision = family.precision(self.centre, cavities.nu) - family.v2
        return cavities.p / (precision * family.variance(self.centre))

    @cached_property
    def signal(self) -> np.ndarray:
        """The variance of the true value about its prediction, on the scale of the link.

        It has a floor, or a model with no area effects would find every departure large.
        """
        floor = _SLIGHTEST_VARIANCE * np.quantile(self.noise, 0.25)
        return np.maximum(self.lead.cavities.variance + self.effect_variance, floor)

    @cached_property
    def design(self) -> np.ndarray:
        """The columns whose coefficients were fitted."""
        return self.lead.areas.design

    @cached_property
    def gain(self) -> np.ndarray:
        """How far `level` moves for a unit of error in the linear predictor."""
        return 1 / np.sqrt(self.noise + self.signal)

    @cached_property
    def absorbed(self) -> np.ndarray:
        """An orthonormal basis of the patterns in `level` that the coefficients take up."""
        return span(unit(self.design * self.gain[:, None]))

    @cached_property
    def prediction(self) -> np.ndarray:
        """The linear predictor, cleared of the trace that leaving a row out leaves in it."""
        cavities = self.lead.cavities
        if self.lead.areas.structure.terms and cavities.mean.var() > cavities.variance.mean():
            return cavities.mean
        weight = 1 / np.sqrt(cavities.variance + np.median(cavities.variance) + 1e-300)
        weight /= weight.max()
        fitted = np.linalg.lstsq(self.design * weight[:, None], cavities.mean * weight)[0]
        return self.design @ fitted

    @cached_property
    def posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and variance at the fitted parameters, on the user's scale."""
        parts, densities = zip(*(with_own_data(*each[:2]) for each in self.forecasts), strict=True)
        shares = np.exp(densities - np.max(densities, axis=0))
        shares *= np.array([[each.weight + 1e-300] for each in self.forecasts])
        return Mixture(parts, shares / shares.sum(axis=0)).moments


def _responses(areas: Areas, index: np.ndarray) -> Areas:
    """Cut down what a forecast reads. Labels, covariates and structure stay whole."""
    if len(index) == len(areas.z):
        return areas
    hidden, scale = areas.censoring, areas.rescaling
    return replace(
        areas,
        z=areas.z[index],
        n=areas.n[index],
        design=areas.design[index],
        censoring=hidden and hidden._replace(low=hidden.low[index], high=hidden.high[index]),
        rescaling=scale and Rescaling(*(each[index] for each in scale)),
    )


def row_name(areas: Areas, row: int) -> str:
    """Return a row's label or id, with its time."""
    label, names = areas.labels[row], areas.display.names
    area, *time = label if isinstance(label, tuple) else (label,)
    return " ".join(map(str, [area if names is None else names[row], *time]))
