"""From the process behind an area to the value among its own N people.

The k people of the sample are known. The mean of the other N − k is the model's mean plus the noise
of that many people, so that the population's value is

    f × direct + (1 − f) × (mean + noise),    f = k / N.

A stack adds each member's own noise, on that member's scale, and then the sample once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eub_pm.families import Family
from eub_pm.families.transforms import IDENTITY, Transform
from eub_pm.posterior.columns import Columns
from eub_pm.posterior.marginals import Drawn, Joint, Marginals, Sampler, Source
from eub_pm.posterior.mixture import JointMixture, Mixture, MixtureSource
from eub_pm.posterior.pieces import NearNormals, Pieces, Slabs, normal_moments
from eub_pm.spec.areas import Areas, tables_to_estimate

_FEWEST_UNSEEN = 1 + 1e-6
"""One person's share is 0 or 1, which a beta distribution reaches only in the limit."""
_NOTICEABLE = 0.05
"""Noise with a smaller share of a piece's variance than this leaves the piece's shape alone."""
_TINY = 1e-300


class Seen(NamedTuple):
    """What the sample has settled of each row."""

    fraction: np.ndarray
    direct: np.ndarray
    """0 where the fraction is."""
    whole_people: np.ndarray
    """N where the value is a whole count over N, and otherwise NaN."""

    def part(self, rows: slice) -> Seen:
        """Return a run of the rows."""
        return Seen(*(field[rows] for field in self))

    def finish(self, unseen_mean: np.ndarray) -> np.ndarray:
        """Return the population's value, given the mean of the people outside the sample."""
        return self.fraction * self.direct + (1 - self.fraction) * unseen_mean


class Unseen(NamedTuple):
    """The people outside the sample, in each row."""

    people: np.ndarray
    """Infinite where the population is not known."""
    variance: np.ndarray
    """For the normal family, that of their mean on the modelled scale."""
    shift: np.ndarray
    """The mean of that noise, which keeps it from moving the mean on the user's scale."""

    def part(self, rows: slice) -> Unseen:
        """Return a run of the rows."""
        return Unseen(*(field[rows] for field in self))


def is_finite(fitted: Areas) -> bool:
    """Tell whether a model knows both its populations and its sample sizes."""
    return fitted.population is not None and fitted.sample_size is not None


def _sizes(fitted: Areas, areas: Areas) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's population, and how many of those people's values are known."""
    population = np.full(len(areas.z), np.inf)
    if areas.population is not None:
        # A row with nobody in it has no value of its own, so it keeps the model's mean.
        population = np.where(areas.population > 0, areas.population, np.inf)
    known = np.zeros(len(areas.z))
    if areas is fitted and areas.sample_size is not None:
        is_shown = areas.sampled & ~areas.censored
        known = np.where(is_shown, np.nan_to_num(areas.sample_size), 0.0)
    return population, np.minimum(known, population)


def _seen(fitted: Areas, areas: Areas) -> Seen:
    population, known = _sizes(fitted, areas)
    direct = np.where(known > 0, areas.direct, 0.0)
    whole_people = np.full(len(known), np.nan)
    if fitted.family.counts:
        counts = np.array([np.where(np.isinf(population), 0.5, population), known, direct * known])
        is_whole = np.isclose(counts, counts.round(), rtol=0, atol=1e-6).all(axis=0)
        whole_people = np.where(is_whole, population, np.nan)
    return Seen(known / population, direct, whole_people)


def _unseen(fitted: Areas, areas: Areas) -> Unseen:
    population, known = _sizes(fitted, areas)
    people = np.maximum(population - known, _FEWEST_UNSEEN)
    if fitted.family.counts:
        return Unseen(people, np.zeros(len(people)), np.zeros(len(people)))
    assert fitted.sample_size is not None
    sample_size, precision, level = map(
        fitted.only_sampled, (fitted.sample_size, fitted.n, fitted.z)
    )
    usual_variance = np.average(sample_size / precision, weights=sample_size)
    has_own = known > 0
    own_variance = known / np.where(has_own, areas.n, 1.0)
    variance = np.where(has_own, own_variance, usual_variance) / people
    if fitted.pooled and fitted.transform.name == "log":
        variance = np.maximum(variance, np.log1p(_squared_cv(fitted) / people))
    shift = np.zeros(len(people))
    if (scale := fitted.transform) is not IDENTITY:
        level = np.where(has_own, areas.z, np.median(level))
        shift = np.nan_to_num(level - scale.forward(scale.moments(level, variance)[0]))
    return Unseen(people, variance, shift)


def _squared_cv(fitted: Areas) -> float:
    """Estimate one unit's squared coefficient of variation, from all the samples together.

    The pooled variance on the log scale is a mean of each sample's own. That suits the scatter of
    small samples, which mostly miss the far tail. The many people outside a sample include it.
    """
    assert fitted.population is not None
    assert fitted.sample_size is not None
    usable = (fitted.sample_size > 1) & (fitted.sample_size < fitted.population)
    usable &= ~np.isnan(fitted.direct_se)
    if not usable.any():
        return 0.0
    k, population = fitted.sample_size[usable], fitted.population[usable]
    variance = fitted.direct_se[usable] ** 2 / (1 - k / population)
    square = fitted.direct[usable] ** 2
    # An estimate's square exceeds the mean's by its variance, on average. The floor keeps a very
    # noisy estimate from counting for nothing.
    squared_mean = np.maximum(square - variance, square / k)
    return float((k - 1) @ (k * variance) / ((k - 1) @ squared_mean))


def with_noise(
    source: JointMixture, fitted: Areas, new: Areas | None, with_fitted: bool = False
) -> JointMixture:
    """Turn the posterior of the model's means into that of the people outside the sample."""
    if not is_finite(fitted):
        return source
    parts = [_unseen(fitted, areas) for areas in tables_to_estimate(fitted, new, with_fitted)]
    unseen = Unseen(*map(np.concatenate, zip(*parts, strict=True)))
    return _JointNoisy(source, unseen, fitted.family, fitted.transform)


def with_sample(
    source: Joint, fitted: Areas, new: Areas | None, with_fitted: bool = False
) -> Joint:
    """Turn the posterior of the people outside the sample into that of everybody."""
    if not is_finite(fitted):
        return source
    parts = [_seen(fitted, areas) for areas in tables_to_estimate(fitted, new, with_fitted)]
    return _JointFinished(source, Seen(*map(np.concatenate, zip(*parts, strict=True))))


def as_published(source: JointMixture, fitted: Areas, new: Areas | None) -> Joint:
    """Take one model's posterior through both steps."""
    return with_sample(with_noise(source, fitted, new), fitted, new)


def finished_columns(columns: Columns, fitted: Areas, new: Areas | None) -> Columns:
    """Do the same to a plug-in estimate and the parts of its CMSE."""
    if not is_finite(fitted):
        return columns
    areas = fitted if new is None else new
    seen, unseen = _seen(fitted, areas), _unseen(fitted, areas)
    mean = columns["estimate"]
    if fitted.family.counts:
        spread = columns.get("posterior_var", 0.0)
        noise = (fitted.family.variance(mean) + fitted.family.v2 * spread).clip(0) / unseen.people
    else:
        level = fitted.transform.forward(mean) + unseen.shift
        noise = fitted.transform.moments(level, unseen.variance)[1]
    weight = (1 - seen.fraction) ** 2
    finished = {"estimate": seen.finish(mean)}
    for name in columns.keys() & {"posterior_var", "cmse", "r1"}:
        finished[name] = weight * (columns[name] + noise)
    for name in columns.keys() & {"r2", "b"}:
        finished[name] = weight * columns[name]
    return columns | finished


@dataclass(frozen=True, eq=False)
class _Noisy:
    """The mean of the people outside the sample."""

    source: MixtureSource
    unseen: Unseen
    family: Family
    transform: Transform

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    def part(self, rows: slice) -> _Noisy:
        return _Noisy(self.source.part(rows), self.unseen.part(rows), self.family, self.transform)

    def mixture(self) -> Mixture:
        mixture = self.source.mixture()
        widen = _with_binomial_noise if self.family.counts else _with_normal_noise
        return Mixture(tuple(widen(part, self.unseen) for part in mixture.parts), mixture.shares)


@dataclass(frozen=True, eq=False)
class _JointNoisy(_Noisy):
    source: JointMixture

    def sampler(self, count: int) -> Sampler:
        unseen, of_source = self.unseen, self.source.sampler(count)
        is_known = np.isfinite(unseen.people)
        people = np.where(is_known, unseen.people, 1).round().astype(np.int64)

        def draw(numbers: np.ndarray, rng: np.random.Generator) -> Drawn:
            means, effect = of_source(numbers, rng)
            if self.family.counts:
                noisy = self.family.draw_response(rng, means, people) / people
            else:
                noise = unseen.shift + np.sqrt(unseen.variance) * rng.standard_normal(means.shape)
                with np.errstate(divide="ignore"):
                    noisy = self.transform.inverse(self.transform.forward(means) + noise)
            return np.where(is_known, noisy, means), effect

        return draw


def _with_normal_noise(pieces: Pieces, unseen: Unseen) -> Pieces:
    normals, slabs = pieces.normals.blurred(), pieces.slabs
    normals = normals._replace(
        centre=normals.centre + unseen.shift, spread=np.sqrt(normals.spread**2 + unseen.variance)
    )
    precision = 1 / (1 / slabs.precision + unseen.variance)
    slabs = Slabs(slabs.weight, slabs.mean + unseen.shift, precision)
    return replace(pieces, normals=normals, slabs=slabs)


def _with_binomial_noise(pieces: Pieces, unseen: Unseen) -> Pieces:
    """Give each piece the mean and variance of the share among `unseen.people`, as a beta law."""
    family, normals, slabs = pieces.family, pieces.normals.blurred(), pieces.slabs

    def noise(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return (family.variance(mean) + family.v2 * variance).clip(0) / unseen.people

    def as_slabs(weight: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> Slabs:
        precision = family.variance(mean) / (variance + noise(mean, variance) + _TINY) + family.v2
        return Slabs(*np.broadcast_arrays(weight, mean, precision.clip(_TINY)))

    mean, variance = normal_moments(family, normals)
    is_reshaped = noise(mean, variance) > _NOTICEABLE * variance
    stretch = np.sqrt(1 + np.where(is_reshaped, 0, noise(mean, variance) / (variance + _TINY)))
    kept = NearNormals(
        normals.weight * ~is_reshaped, normals.centre, normals.spread * stretch, normals.skew
    )
    reshaped = as_slabs(normals.weight * is_reshaped, mean, variance)
    widened = as_slabs(slabs.weight, slabs.mean, slabs.variance(family))
    joined = Slabs(*map(np.concatenate, zip(widened, reshaped, strict=True)))
    return replace(pieces, normals=kept, slabs=joined)


@dataclass(frozen=True, eq=False)
class _Finished:
    """The population's own value."""

    source: Source
    seen: Seen

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    def part(self, rows: slice) -> _Finished:
        return _Finished(self.source.part(rows), self.seen.part(rows))

    def mixture(self) -> Marginals:
        return _FinishedMarginals(self.source.mixture(), self.seen)


@dataclass(frozen=True, eq=False)
class _JointFinished(_Finished):
    source: Joint

    def sampler(self, count: int) -> Sampler:
        of_source = self.source.sampler(count)

        def draw(numbers: np.ndarray, rng: np.random.Generator) -> Drawn:
            means, effect = of_source(numbers, rng)
            return self.seen.finish(means), effect

        return draw


@dataclass(frozen=True, eq=False)
class _FinishedMarginals:
    """Where the value is a count over N, the smooth law is rounded to the nearest count."""

    unseen: Marginals
    seen: Seen

    @property
    def synthetic(self) -> np.ndarray:
        return self.unseen.synthetic

    @property
    def prob_effect(self) -> np.ndarray | None:
        return self.unseen.prob_effect

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self.unseen.moments
        return self.seen.finish(mean), (1 - self.seen.fraction) ** 2 * variance

    def quantiles(self, levels: Sequence[float]) -> list[np.ndarray]:
        people = self.seen.whole_people
        values = map(self.seen.finish, self.unseen.quantiles(levels))
        return [np.where(np.isnan(people), x, (x * people).round() / people) for x in values]

    def exceedance(self, threshold: float | np.ndarray) -> np.ndarray:
        seen, people = self.seen, self.seen.whole_people
        halfway_to_next_count = (np.floor(threshold * people + 1e-9) + 0.5) / people
        cut = np.where(np.isnan(people), threshold, halfway_to_next_count)
        is_census = seen.fraction >= 1
        rest = np.where(is_census, 1.0, 1 - seen.fraction)
        above = self.unseen.exceedance((cut - seen.fraction * seen.direct) / rest)
        return np.where(is_census, seen.direct > cut, above)
