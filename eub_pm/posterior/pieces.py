"""One model's posterior of some rows, as a weighted sum of nearly normal pieces and of slabs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from eub_pm.families import Family, ops
from eub_pm.families.kernel.cellwise import cellwise
from eub_pm.families.kernel.moments import Moments
from eub_pm.families.ops import along_last, within
from eub_pm.families.transforms import IDENTITY, Transform

_MOMENT_NODES = 7
_MOST_SKEW = 1.5
_CAP = 4.5
"""How many SDs above its mean a value counts in full, when it is taken off the log scale."""
_NEGLIGIBLE = 1e-30
_TINY = 1e-300
_LEAST_BEND = 1e-8
_LARGEST_SCORE = 1e50  # its cube is still finite
_BANDWIDTH = 2.2
_WIDEST_BANDWIDTH = 0.95
"""A kernel's width, in SDs, is `_BANDWIDTH` over the cube root of the points, up to this."""
_SKEW_PENALTY = 20
_ALIKE = 1e-3
"""The squared relative spread of slabs' means, and of their variances, below which they merge."""


@cache
def normal_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Hermite nodes for the standard normal, and weights that sum to 1."""
    scores, weights = np.polynomial.hermite_e.hermegauss(count)
    return scores, weights / weights.sum()


class NearNormals(NamedTuple):
    """Pieces that are nearly normal on the scale of the link, as (pieces, rows) arrays.

    A spread of 0 is a point mass. A skew bends the normal into a shifted log-normal.
    """

    weight: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    skew: np.ndarray | None = None

    def _bend(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return g, with the mean and the signed SD of expm1(g × a standard normal)."""
        assert self.skew is not None
        g = within(self.skew, _MOST_SKEW) / 3
        g = np.where(np.abs(g) < _LEAST_BEND, _LEAST_BEND, g)
        mean = np.expm1(g * g / 2)
        return g, mean, np.copysign(np.sqrt(mean * (2 + mean)) * (1 + mean), g)

    def at(self, score: np.ndarray) -> np.ndarray:
        """Return the values whose normal score is `score`."""
        if self.skew is None:
            return self.centre + self.spread * score
        g, mean, sd = self._bend()
        return self.centre + (np.expm1(g * score) - mean) * (self.spread / sd)

    def cdf(self, theta: np.ndarray) -> np.ndarray:
        """Return each piece's probability of a value of at most `theta`."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # Only EP's pieces have a skew. The others need no compiler.
            return self._below(theta) if self.skew is None else self._skewed_below(theta)

    def _below(self, theta: np.ndarray) -> np.ndarray:
        score = (theta - self.centre) / self.spread
        if self.skew is not None:
            g, mean, sd = self._bend()
            score = np.log1p(np.maximum(mean + sd * score, -1.0)) / g
        below = ops.special().ndtr(score)
        if self.spread.all():
            return below
        return np.where(self.spread > 0, below, np.where(self.centre <= theta, 1.0, 0.0))

    @cellwise(cell_axes=2)
    def _skewed_below(self, theta: np.ndarray) -> np.ndarray:
        return self._below(theta)

    def sketch(self, run: int) -> NearNormals:
        """Merge each `run` of pieces into one with the same three moments."""
        weight, centre, spread = (_in_runs(field, run) for field in self[:3])  # type: ignore[arg-type]
        total = weight.sum(axis=0)
        share = (weight + _TINY) / (total + run * _TINY)
        mean = (share * centre).sum(axis=0)
        offset, own_variance = centre - mean, spread * spread
        variance = (share * (own_variance + offset * offset)).sum(axis=0)
        third = offset * (offset * offset + 3 * own_variance)
        if self.skew is not None:
            third += _in_runs(self.skew, run) * own_variance * spread
        sd = np.sqrt(variance)
        return NearNormals(total, mean, sd, (share * third).sum(axis=0) / (variance * sd + _TINY))

    def blurred(self) -> NearNormals:
        """Turn point masses that stand for a continuous law into normals, keeping two moments."""
        count = len(self.weight)
        if count == 1 or self.spread.any():
            return self
        share = self.weight / (self.weight.sum(axis=0) + _TINY)
        offset = self.centre - (share * self.centre).sum(axis=0)
        sd = np.sqrt((share * offset**2).sum(axis=0))
        skew = (share * (offset / (sd + _TINY)).clip(-_LARGEST_SCORE, _LARGEST_SCORE) ** 3).sum(
            axis=0
        )
        # A truly skewed law has a sharp edge, which a wide normal would spill over.
        error_of_skew = np.sqrt(6 / count)
        excess = np.maximum(np.abs(skew) - 2 * error_of_skew, 0.0)
        width = min(_WIDEST_BANDWIDTH, _BANDWIDTH / count ** (1 / 3)) / (1 + _SKEW_PENALTY * excess)
        centre = self.centre - offset * (1 - np.sqrt(1 - width**2))
        return NearNormals(self.weight, centre, np.broadcast_to(width * sd, centre.shape))


class Slabs(NamedTuple):
    """Pieces of the family's conjugate distribution, as (pieces, rows) arrays."""

    weight: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def variance(self, family: Family) -> np.ndarray:
        """Return each slab's variance."""
        return family.variance(self.mean) / (self.precision - family.v2)

    def sketch(self, family: Family, run: int) -> Slabs:
        """Merge each `run` of slabs into one with the same mean and variance."""
        weight, means = _in_runs(self.weight, run), _in_runs(self.mean, run)
        total = weight.sum(axis=0)
        share = (weight + _TINY) / (total + run * _TINY)
        mean, variance = pooled(share, means, _in_runs(self.variance(family), run))
        precision = family.variance(mean) / (variance + _TINY) + family.v2
        return Slabs(total, mean, np.maximum(precision, _TINY))

    def merged(self, family: Family) -> Slabs:
        """Put a row's weight on one slab of the same mean and variance, if its slabs are alike.

        They are when the areas are very many, and then their distribution functions set the time.
        """
        if len(self.weight) == 1:
            return self
        total = self.weight.sum(axis=0)
        with np.errstate(all="ignore"):
            share = self.weight / total
            inner = self.variance(family)
            mean, between = pooled(share, self.mean, 0.0)
            typical, scatter = pooled(share, inner, 0.0)
            alike = (between < _ALIKE * typical) & (scatter < _ALIKE * typical**2)
            precision = family.variance(mean) / (typical + between) + family.v2
        if not alike.any():
            return self
        merged = Slabs(*(np.array(field) for field in np.broadcast_arrays(*self)))
        merged.weight[1:, alike] = 0.0
        for field, value in zip(merged, (total, mean, precision), strict=True):
            field[0, alike] = value[alike]
        return merged


def _in_runs(field: np.ndarray, run: int) -> np.ndarray:
    """View (pieces, rows) as (places in a run, runs, rows)."""
    return field.reshape(-1, run, field.shape[-1]).swapaxes(0, 1)


def spliced(
    fields: Sequence[np.ndarray], ranges: Sequence[tuple[np.ndarray, Sequence[np.ndarray]]]
) -> list[np.ndarray]:
    """Give censored cells a piece for each count, along a new first axis.

    `fields` are those of `NearNormals` or `Slabs`. Each of `ranges` has flat positions along their
    last axis, and (counts, ..., positions) fields for those. Pieces left over get no weight.
    """
    depth = max(len(own[0]) for _, own in ranges)
    found = [np.repeat(field[None], depth, axis=0) for field in fields]
    found[0][1:] = 0.0
    for cells, own in ranges:
        for field, values in zip(found, own, strict=True):
            field[: len(own[0]), ..., cells] = values
    return found


def _slabs(family: Family, area: Moments, share: np.ndarray) -> Slabs:
    """Return the slabs of (points, rows) posteriors, where the points have weights `share`."""
    fields = np.broadcast_arrays(area.r, area.slab_mean, area.slab_precision)
    if area.hidden is None:
        return Slabs(share * fields[0], *fields[1:])
    ranges = []
    for each in area.hidden.terms():
        own = each.posterior(family)
        ranges.append((each.cells, (each.share * own.r, own.slab_mean, own.slab_precision)))
    flat = spliced([field.ravel() for field in fields], ranges)
    weight, *rest = (field.reshape(-1, *area.r.shape) for field in flat)
    return Slabs(*(field.reshape(-1, area.r.shape[1]) for field in (share * weight, *rest)))


@dataclass(frozen=True, eq=False)
class Pieces:
    """One model's posterior of some rows. Its methods speak the user's scale.

    The weights of a row's normals and slabs together sum to 1.
    """

    family: Family
    normals: NearNormals
    slabs: Slabs
    synthetic: np.ndarray
    """The expected value with no area effect, on the user's scale."""
    prob_effect: np.ndarray
    transform: Transform = IDENTITY
    run: int = 1
    """So many pieces in a row are one smooth piece at several values of the parameters. If more
    than one, limits need be found only to about 0.001 SD."""

    @classmethod
    def of(
        cls,
        family: Family,
        area: Moments,
        transform: Transform = IDENTITY,
        weight: np.ndarray | None = None,
    ) -> Pieces:
        """Mix the exact posteriors at some parameter values, by default equally."""
        r = area.r
        share = np.full((len(r), 1), 1 / len(r)) if weight is None else weight
        eta = np.broadcast_to(area.eta, r.shape)
        return cls(
            family,
            NearNormals(share * (1 - r), eta, np.broadcast_to(0.0, r.shape)),
            _slabs(family, area, share),
            (share * transform.inverse(area.synthetic)).sum(axis=0),
            np.minimum((share * r).sum(axis=0), 1.0),
            transform,
        )

    def select(self, rows: slice | np.ndarray, step: int = 1) -> Pieces:
        """Return rows by position, and with a `step` a rough copy with only some of the pieces."""

        def cut(pieces: NearNormals | Slabs) -> list[np.ndarray | None]:
            kept = [None if field is None else along_last(field[::step], rows) for field in pieces]
            if step > 1:
                weight = pieces.weight[::step, rows] + _TINY
                kept[0] = weight * (pieces.weight[:, rows].sum(axis=0) / weight.sum(axis=0))
            return kept

        return replace(
            self,
            normals=NearNormals(*cut(self.normals)),  # type: ignore[arg-type]
            slabs=Slabs(*cut(self.slabs)),  # type: ignore[arg-type]
            synthetic=self.synthetic[rows],
            prob_effect=self.prob_effect[rows],
        )

    def sketch(self) -> Pieces:
        """Return a rough copy that has one piece for each run."""
        normals, slabs = self.normals.sketch(self.run), self.slabs.sketch(self.family, self.run)
        return replace(self, normals=normals, slabs=slabs)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mean and variance."""
        family, slabs = self.family, self.slabs
        inner = slabs.variance(family)
        pairs = normal_moments(family, self.normals), (slabs.mean, inner)
        means, variances = map(np.concatenate, zip(*pairs, strict=True))
        weight = np.concatenate([self.normals.weight, slabs.weight])
        if self.transform is IDENTITY or len(slabs.weight) == 1:
            means, variances = self.transform.moments(means, variances)
        else:
            # Over an uncertain variance exp() has no mean, and the widest piece would set it.
            centre, spread = pooled(weight, means, variances)
            share = slabs.weight / (slabs.weight.sum(axis=0) + _TINY)
            of_slabs = (share * (inner + (slabs.mean - centre) ** 2)).sum(axis=0)
            cap = centre + _CAP * np.sqrt(np.maximum(spread, of_slabs))
            means, variances = self.transform.capped_moments(means, variances, cap)
        mean, variance = pooled(weight, means, variances)
        return mean.clip(*self.support), variance

    @property
    def support(self) -> tuple[float, float]:
        """The range of the user's scale."""
        return self.family.support if self.transform is IDENTITY else self.transform.support

    def cdf(self, value: np.ndarray) -> np.ndarray:
        """Return the probability that each row's mean is at most `value`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.clip(self.transform.threshold(value), *self.family.support)
            return self.link_cdf(self.family.link(mean), mean)

    def link_cdf(self, theta: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Return `cdf` at a point given both on the link's scale and on the modelled one."""
        normals, slabs, total = self.normals, self.slabs, np.zeros(len(self.synthetic))
        if normals.weight.any():
            total += (normals.weight * normals.cdf(theta)).sum(axis=0)
        used = slabs.weight > _NEGLIGIBLE
        cdf = self.family.cdf_quickly if self.run > 1 else self.family.cdf
        if 2 * np.count_nonzero(used) < used.size:
            below, at = np.zeros(used.shape), np.broadcast_to(mean, used.shape)[used]
            below[used] = cdf(at, slabs.mean[used], slabs.precision[used])
        else:
            below = cdf(mean, slabs.mean, slabs.precision)
        total += (slabs.weight * below).sum(axis=0)
        return total

    def response_cdf(self, z: np.ndarray, n: np.ndarray, nodes: int = 12) -> np.ndarray:
        """Return the probability of a response of at most `z`, if the mean follows these pieces.

        As a function of the true mean μ, the family's `response_cdf` is the upper tail of a
        conjugate variable G (the identity behind exact Poisson and binomial intervals), so this is
        P(μ < G). Averaging over the narrower of μ and G keeps the integrand smooth; over the
        wider it would be a step.
        """
        family, (scores, weights) = self.family, normal_rule(nodes)
        q = ops.special().ndtr(scores).clip(max=1 - 1e-16)[:, None]
        g_precision = n - family.v2
        g_mean = family.direct(z + family.counts, g_precision)
        inside = (g_mean > family.support[0]) & (g_mean < family.support[1])
        total = (g_mean >= family.support[1]).astype(float)

        def g(rows: np.ndarray) -> np.ndarray:
            return family.quantile(q, g_mean[rows], g_precision[rows])

        for weight, mean, precision in zip(*self.slabs, strict=True):
            used, narrow = inside & (weight > 0), precision >= g_precision
            rows = used & narrow
            mu = family.quantile(q, mean[rows], precision[rows])
            total[rows] += weight[rows] * (weights @ family.response_cdf(z[rows], n[rows], mu))
            rows = used & ~narrow
            total[rows] += weight[rows] * (
                weights @ family.cdf(g(rows), mean[rows], precision[rows])
            )
        for k, weight in enumerate(self.normals.weight):

            def normal(rows: np.ndarray, k: int = k) -> NearNormals:
                return NearNormals(*(None if f is None else f[k, rows] for f in self.normals))  # type: ignore[arg-type]

            steepness = family.variance(family.mean(self.normals.centre[k])) * g_precision
            used, narrow = inside & (weight > 0), self.normals.spread[k] ** 2 * steepness <= 1
            rows = used & narrow
            mu = _mean(family, normal(rows).at(scores[:, None]))
            total[rows] += weight[rows] * (weights @ family.response_cdf(z[rows], n[rows], mu))
            rows = used & ~narrow
            with np.errstate(divide="ignore"):
                total[rows] += weight[rows] * (weights @ normal(rows).cdf(family.link(g(rows))))
        return total.clip(0, 1)


def _mean(family: Family, theta: np.ndarray) -> np.ndarray:
    return family.mean(within(theta, family.eta_limit))


def normal_moments(family: Family, normals: NearNormals) -> tuple[np.ndarray, np.ndarray]:
    """Return each normal's mean and variance on the modelled scale."""
    if family.linear or not normals.spread.any():
        return _mean(family, normals.centre), normals.spread**2
    return by_quadrature(family, normals)


@cellwise(cell_axes=2)
def by_quadrature(family: Family, normals: NearNormals) -> tuple[np.ndarray, np.ndarray]:
    """Return `normal_moments`, whatever the family and the spreads."""
    scores, weights = (each[:, None, None] for each in normal_rule(_MOMENT_NODES))
    values = _mean(family, normals.at(scores))
    mean = (weights * values).sum(axis=0)
    return mean, (weights * (values - mean) ** 2).sum(axis=0)


def pooled(
    weight: np.ndarray, means: np.ndarray, variances: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of a mixture whose members run along the first axis."""
    used = weight > 0  # a member with no weight may have overflowed
    if used.all():
        mean = (weight * means).sum(axis=0)
        return mean, (weight * (variances + (means - mean) ** 2)).sum(axis=0)
    mean = (weight * np.where(used, means, 0.0)).sum(axis=0)
    return mean, (weight * np.where(used, variances + (means - mean) ** 2, 0.0)).sum(axis=0)
