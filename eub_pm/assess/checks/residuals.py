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

_FARTHEST = 4.0
"""Residuals are cut off here, so that no one row makes a pattern."""
_SLIGHTEST_VARIANCE = 0.1
"""The floor under `signal`, as a share of the sampling variance of a precise row."""
_LEAST_INFORMATION = 0.05
_ROWS_PER_GROUP, _MOST_GROUPS = 25, 20
"""How counts of a like size are grouped, to average the information that they lose."""
_NEAR_END = 1e-12
"""How close to 0 or 1 a PIT may come, so that its normal score is finite."""
_CONTINUOUS = 1e-8
"""A PIT whose step is narrower is taken as a point."""
_LARGEST_LINK = 30.0
"""A rate or share is predicted no further out, so that its variance does not vanish."""


class StepMeans(NamedTuple):
    """The means of z, |z| and z² over each row's step in the PIT, for z = Φ⁻¹(PIT)."""

    mean: np.ndarray
    size: np.ndarray
    square: np.ndarray


class Score(NamedTuple):
    """A residual with mean 0 and variance 1 under the model."""

    value: np.ndarray
    information: np.ndarray
    """Its share of the information in a continuous response: less for small or hidden counts."""


@dataclass(frozen=True, eq=False)
class Residuals:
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
    def leading(self) -> Forecast:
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
        below, upto = self.bounds.clip(_NEAR_END, 1 - _NEAR_END)
        under = ((np.array([[low], [high]]) - below) / np.maximum(upto - below, 1e-15)).clip(0, 1)
        return float(np.mean(under[1] - under[0]))

    @cached_property
    def normal_scores(self) -> StepMeans:
        """The residuals as standard normal variables.

        Averaging in place of drawing keeps the expectations exact, and leaves nothing to a seed.
        """
        ends = ops.special().ndtri(self.bounds.clip(_NEAR_END, 1 - _NEAR_END))
        density = np.exp(-0.5 * ends**2) / np.sqrt(2 * np.pi)
        # The integrals of z φ(z), |z| φ(z) and z² φ(z), up to each end of the step.
        integrals = np.array(
            [-density, np.sign(ends) * (MEAN_SIZE / 2 - density), self.bounds - ends * density]
        )
        width, point = self.bounds[1] - self.bounds[0], ends.mean(axis=0)
        means = (integrals[:, 1] - integrals[:, 0]) / np.maximum(width, _CONTINUOUS)
        return StepMeans(*np.where(width > _CONTINUOUS, means, [point, np.abs(point), point**2]))

    @cached_property
    def level(self) -> Score:
        """How far above its prediction each row lies."""
        mean, _, square = self.normal_scores
        information = self._information(square - mean**2)
        return Score(mean.clip(-_FARTHEST, _FARTHEST) / np.sqrt(information), information)

    @cached_property
    def spread(self) -> Score:
        """How much farther from its prediction each row lies than it should."""
        _, size, square = self.normal_scores
        whole = 1 - MEAN_SIZE**2  # the variance of |z|
        information = self._information((square - size**2) / whole)
        excess = np.minimum(size, _FARTHEST) - MEAN_SIZE
        return Score(excess / np.sqrt(whole * information), information)

    def _information(self, lost: np.ndarray) -> np.ndarray:
        """Average what each row's step loses over the rows with a like expected count."""
        if not self.areas.family.counts:
            return np.ones(len(self))
        groups = min(max(len(self) // _ROWS_PER_GROUP, 1), _MOST_GROUPS)
        group = (ranks(np.log(self.noise).round(6)) * groups).astype(int)
        mean = np.bincount(group, lost)[group] / np.bincount(group)[group]
        return (1 - mean).clip(_LEAST_INFORMATION, 1)

    @cached_property
    def centre(self) -> np.ndarray:
        """The prediction, on the modelled scale."""
        family = self.leading.areas.family
        limit = family.eta_limit if family.linear else min(family.eta_limit, _LARGEST_LINK)
        return family.mean(self.leading.cavities.mean.clip(-limit, limit))

    @cached_property
    def noise(self) -> np.ndarray:
        """The sampling variance, on the scale of the link."""
        areas = self.leading.areas
        return 1 / (areas.n * areas.family.variance(self.centre))

    @property
    def expected_events(self) -> np.ndarray:
        """The variance of each row's count, which says how nearly normal it is; else infinite."""
        if not self.areas.family.counts:
            return np.full(len(self), np.inf)
        return 1 / self.noise

    @cached_property
    def effect_variance(self) -> np.ndarray:
        """The variance of the area effect, on the scale of the link."""
        family, cavities = self.leading.areas.family, self.leading.cavities
        precision = family.precision(self.centre, cavities.nu) - family.v2
        return cavities.p / (precision * family.variance(self.centre))

    @cached_property
    def signal(self) -> np.ndarray:
        """The variance of the true value about its prediction, on the scale of the link.

        It has a floor, or a model with no area effects would find every departure large.
        """
        floor = _SLIGHTEST_VARIANCE * np.quantile(self.noise, 0.25)
        return np.maximum(self.leading.cavities.variance + self.effect_variance, floor)

    @cached_property
    def design(self) -> np.ndarray:
        """The columns whose coefficients were fitted."""
        return self.leading.areas.design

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
        cavities = self.leading.cavities
        if self.leading.areas.structure.terms and cavities.mean.var() > cavities.variance.mean():
            return cavities.mean
        weight = 1 / np.sqrt(cavities.variance + np.median(cavities.variance) + 1e-300)
        weight /= weight.max()
        fitted = np.linalg.lstsq(self.design * weight[:, None], cavities.mean * weight)[0]
        return self.design @ fitted

    @cached_property
    def posterior(self) -> Mixture:
        """The posterior of each row's true value, at the fitted parameters."""
        updated = [with_own_data(each.areas, each.cavities) for each in self.forecasts]
        parts, densities = zip(*updated, strict=True)
        shares = np.exp(densities - np.max(densities, axis=0))
        shares *= np.array([[each.weight + 1e-300] for each in self.forecasts])
        return Mixture(parts, shares / shares.sum(axis=0))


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
    """Return a row's label or id, with its time and strata."""
    keys, label = areas.keys, areas.labels[[row]]
    area = keys.areas(label)[0] if areas.display.names is None else areas.display.names[row]
    parts = list(area) if isinstance(area, tuple) else [area]
    parts += [label.get_level_values(name)[0] for name in keys.within]
    return " ".join(map(str, parts))
