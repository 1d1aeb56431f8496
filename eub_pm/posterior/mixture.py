"""The one posterior under every column: for each row, a weighted mixture of pieces.

Every way of fitting ends in a `Mixture`. Its moments, distribution function and PITs are written
here once, so no two columns can contradict each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from eub_pm.families import ops
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.marginals import Joint, Source
from eub_pm.posterior.pieces import Pieces, pooled
from eub_pm.posterior.quantiles import Cdf, solve

_CLOSE = 4e-3
_ROUGH = 0.1
"""The errors in the normal score at which the final search and the rough one stop."""
_FARTHEST = 700.0  # exp() of more overflows
_ROUGH_PIECES = 24
_FIRST_STEPS_TO_LIMIT = 20


@dataclass(frozen=True, eq=False)
class Mixture:
    """The posterior of some rows: one model's pieces, or several models' in given shares."""

    parts: tuple[Pieces, ...]
    shares: np.ndarray
    """(parts, rows), summing to 1 in each row."""

    @classmethod
    def of(cls, pieces: Pieces) -> Mixture:
        """Wrap one model's pieces."""
        return cls((pieces,), np.ones((1, len(pieces.synthetic))))

    def _average(self, values: list[np.ndarray]) -> np.ndarray:
        return (self.shares * np.array(values)).sum(axis=0)

    @property
    def synthetic(self) -> np.ndarray:
        """Each row's expected value with no area effect."""
        return self._average([part.synthetic for part in self.parts])

    @property
    def prob_effect(self) -> np.ndarray:
        """Each row's probability of an area effect."""
        return self._average([part.prob_effect for part in self.parts]).clip(0, 1)

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and variance."""
        means, variances = np.array([part.moments() for part in self.parts]).swapaxes(0, 1)
        return pooled(self.shares, means, variances)

    @cached_property
    def smooth(self) -> Mixture:
        """The same posterior with its point masses blurred, for limits and tail probabilities."""
        parts = tuple(
            replace(part, normals=part.normals.blurred(), slabs=part.slabs.merged(part.family))
            for part in self.parts
        )
        return Mixture(parts, self.shares)

    def select(self, rows: slice | np.ndarray, step: int = 1) -> Mixture:
        """Return some rows; see `Pieces.select`."""
        return Mixture(tuple(part.select(rows, step) for part in self.parts), self.shares[:, rows])

    def cdf(self, value: np.ndarray) -> np.ndarray:
        """Return the probability that each row's mean is at most `value`."""
        return self._average([part.cdf(value) for part in self.parts])

    def quantiles(self, levels: Sequence[float]) -> list[np.ndarray]:
        """Return each row's quantile at each of `levels`."""
        return _quantiles(self, levels)

    def upward(self) -> np.ndarray:
        """Return the probability that each row's effect is upward, given that it has one."""
        below = np.zeros(self.shares.shape[1])
        total = np.zeros(self.shares.shape[1])
        for share, part in zip(self.shares, self.parts, strict=True):
            family, slabs = part.family, part.slabs
            with np.errstate(divide="ignore", invalid="ignore"):
                centre = np.clip(part.transform.threshold(part.synthetic), *family.support)
                each = family.cdf(centre, slabs.mean, slabs.precision)
            below += share * np.where(slabs.weight > 0, slabs.weight * each, 0.0).sum(axis=0)
            total += share * slabs.weight.sum(axis=0)
        return 1 - np.divide(below, total, out=np.full(len(total), 0.5), where=total > 0)

    def exceedance(self, threshold: float | np.ndarray) -> np.ndarray:
        """Return the probability that each row's mean is above `threshold`."""
        return np.clip(1 - self.smooth.cdf(np.asarray(threshold, float)), 0, 1)


class MixtureSource(Source, Protocol):
    """A `Source` whose marginals are a `Mixture`, as every engine's are."""

    def part(self, rows: slice) -> MixtureSource:
        """Return a run of the rows."""

    def mixture(self) -> Mixture:
        """Return the posterior of all its rows."""


class JointMixture(MixtureSource, Joint, Protocol):
    """One that also knows how its rows move together."""


def _quantiles(mixture: Mixture, levels: Sequence[float]) -> list[np.ndarray]:
    """Return each row's quantile at each of `levels`, on the user's scale."""
    first, *others = mixture.parts
    one_point = len(first.normals.weight) == len(first.slabs.weight) == 1
    if one_point and not others and not first.normals.spread.any():
        return [first.transform.inverse(_exact(first, q)) for q in levels]
    if all(part.transform == first.transform for part in others):
        # Quantiles pass through a transform, and are better behaved before it.
        parts = tuple(replace(part, transform=IDENTITY) for part in mixture.parts)
        modelled = mixture if first.transform is IDENTITY else Mixture(parts, mixture.shares)
        return [first.transform.inverse(found) for found in _search(modelled, levels)]
    low, high = zip(*(part.support for part in mixture.parts), strict=True)
    return [found.clip(min(low), max(high)) for found in _search(mixture, levels)]


def _exact(pieces: Pieces, q: float) -> np.ndarray:
    """Invert one point mass and one slab in closed form."""
    family, (r, mean, precision) = pieces.family, (field[0] for field in pieces.slabs)
    result = np.array(family.mean(pieces.normals.centre[0]))
    below = r * family.cdf(result, mean, precision)
    off_spike = (q < below) | (q > below + (1 - r))
    share = np.where(q < below, q, q - (1 - r))[off_spike] / r[off_spike]
    result[off_spike] = family.quantile(share, mean[off_spike], precision[off_spike])
    return result


def _rough(mixture: Mixture) -> Mixture | None:
    """Return a mixture that is nearly the same and far cheaper, if there is one."""
    if any(part.run > 1 for part in mixture.parts):
        sketches = tuple(part.sketch() if part.run > 1 else part for part in mixture.parts)
        return Mixture(sketches, mixture.shares)
    step = len(mixture.parts[0].slabs.weight) // _ROUGH_PIECES
    return mixture.select(slice(None), step) if step > 2 else None


def _search(mixture: Mixture, levels: Sequence[float]) -> list[np.ndarray]:
    """Solve on the scale of the first part's link, where no limit can leave the support."""
    family, smooth = mixture.parts[0].family, mixture.smooth
    edge = _FARTHEST if np.isfinite(family.eta_limit) else np.inf

    def cdf_of(source: Mixture) -> Cdf:
        def cdf(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
            some = source if len(rows) == source.shares.shape[1] else source.select(rows)
            if len(some.parts) == 1:
                return some.parts[0].link_cdf(x, family.mean(x))
            return some.cdf(family.mean(x))

        return cdf

    results = []
    with np.errstate(all="ignore"):
        # Distribution functions are dear, so a rough mixture finds the neighbourhood first.
        rough = _rough(smooth)
        mean, variance = mixture.moments
        reach = np.nan_to_num(np.sqrt(variance) / family.variance(mean), nan=1.0, posinf=1.0)
        reach = np.clip(reach, 1e-300, family.eta_limit / _FIRST_STEPS_TO_LIMIT)
        centre = np.clip(family.link(mean), -family.eta_limit, family.eta_limit)
        for q in levels:
            x, scale = centre + ops.special().ndtri(q) * reach, reach
            if rough is not None:
                x, scale = solve(cdf_of(rough), q, x, scale, edge, _ROUGH)
            results.append(family.mean(solve(cdf_of(smooth), q, x, scale, edge, _CLOSE).value))
    return results
