"""The one mechanism for censored counts: a range is the sum over its counts of what is known there.

As for a known count, a range's log density is given less a constant: that of its midpoint.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.families import Family
from eub_pm.families.kernel.cache import kernel
from eub_pm.families.kernel.moments import Moments, moments
from eub_pm.families.kernel.windows import Windows
from eub_pm.families.ops import TINY

_TERMS = 2**13
"""Counts × ranges in a batch, which bounds memory however wide the ranges are."""
_EDGE = 3
"""The counts at each end that are always taken one by one, since a density can be steep there."""
_SLOPES = 3
"""The likelihood kernel's, which follow the log density and r among its outputs."""


def _terms(width: float) -> int:
    return int(min(width, 2 * _EDGE + np.ceil(4 * np.sqrt(width))))


@lru_cache(maxsize=1024)
def summation_rule(width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return offsets and weights that sum a count's density over `width` consecutive counts.

    Up to 27 these are the counts themselves. Beyond, the inner ones give way to Gauss's nodes for a
    sum: no density of a count k is narrower than about √k, so 4√width of them are enough.
    """
    if _terms(width) == width:
        return np.arange(float(width)), np.ones(width)
    from scipy.linalg import eigh_tridiagonal

    inner, k = width - 2 * _EDGE, np.arange(1.0, _terms(width) - 2 * _EDGE)
    recurrence = k * np.sqrt((inner**2 - k**2) / (16 * k**2 - 4))
    nodes, vectors = eigh_tridiagonal(np.full(len(k) + 1, (width - 1) / 2), recurrence)
    edge, ones = np.arange(_EDGE), np.ones(_EDGE)
    return np.r_[edge, nodes, width - _EDGE + edge], np.r_[ones, inner * vectors[0] ** 2, ones]


def most_terms(windows: Windows | None) -> int:
    """Return the largest number of terms that the range of any censored row has."""
    return 1 if windows is None else _terms(np.nanmax(windows.high - windows.low, initial=0) + 1)


class Batch(NamedTuple):
    """Some ranges, with their terms along the first axis."""

    cells: np.ndarray
    """Where the ranges are, in the flattened array of responses."""
    counts: np.ndarray
    """(terms, ranges), or (terms, 1) if they are all alike."""
    log_weight: np.ndarray
    """Like `counts`: each term's weight in the sum, -inf where a range has fewer terms."""
    midpoint: np.ndarray

    def offset(self, family: Family, n: np.ndarray) -> np.ndarray:
        """Return what to add to the terms' log densities, which lack their constants."""
        constant = family.log_constant(self.counts, n) - family.log_constant(self.midpoint, n)
        return constant + self.log_weight


def batches(low: np.ndarray, high: np.ndarray, size: int = _TERMS) -> Iterator[Batch]:
    """Yield the ranges that are not NaN, those of like width together."""
    low, high = low.ravel(), high.ravel()
    hidden = np.flatnonzero(~np.isnan(low))
    width = (high[hidden] - low[hidden] + 1).astype(int)
    kind = np.ceil(np.log2(width)).astype(int)
    for each in np.flatnonzero(np.bincount(kind)):
        members, widths = hidden[kind == each], width[kind == each]
        for run in blocks(len(members), size // _terms(widths.max())):
            cells, own = members[run], widths[run]
            alike = np.ptp(own) == np.ptp(low[cells]) == 0
            shown = slice(1 if alike else None)
            distinct, which = np.unique(own[shown], return_inverse=True)
            offsets, weights = np.zeros((2, _terms(distinct[-1]), len(distinct)))
            for column, (nodes, weight) in enumerate(map(summation_rule, distinct.tolist())):
                offsets[: len(nodes), column], weights[: len(nodes), column] = nodes, weight
            with np.errstate(divide="ignore"):
                log_weight = np.log(weights)[:, which]
            start, stop = low[cells[shown]], high[cells[shown]]
            yield Batch(cells, start + offsets[:, which], log_weight, (start + stop) / 2)


def shares(log_terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the sum along the first axis, and each term's share of it."""
    top = log_terms.max(axis=0)
    share = np.exp(log_terms - top)
    total = share.sum(axis=0)
    share /= total
    return top + np.log(total), share


def average(share: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average (terms, ranges) values over each range's terms."""
    return np.einsum("tc,tc->c", share, values)


class Terms(NamedTuple):
    """A batch of ranges at given parameters. Arrays are (terms, ranges), but for the first two."""

    cells: np.ndarray
    logp: np.ndarray
    share: np.ndarray
    """The posterior probability of each count."""
    counts: np.ndarray
    outputs: Sequence[np.ndarray]
    """Those of the likelihood kernel at each count."""
    given: Sequence[np.ndarray]
    """Each range's n, eta and ν."""

    def posterior(self, family: Family) -> Moments:
        """Return the posterior given each count."""
        n, eta, nu = self.given
        return moments(family, family.direct(self.counts, n), n, eta, nu, self.outputs[1])

    def under(self, component: np.ndarray) -> np.ndarray:
        """Return `share` given a component, from that component's probability at each count."""
        joint = self.share * (component + TINY)
        return joint / joint.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Hidden:
    """The censored cells of a (points, rows) array, with all that fixes their posterior."""

    family: Family
    low: np.ndarray
    high: np.ndarray
    given: Sequence[np.ndarray]
    """n, eta, ν and p, in the same shape."""

    @classmethod
    def among(
        cls, family: Family, windows: Windows | None, z: np.ndarray, *given: np.ndarray
    ) -> Hidden | None:
        """Find the responses that lie in a window, given n, eta, ν and p."""
        if windows is None:
            return None
        low, high, *rest = np.broadcast_arrays(*windows.around(z), *given)
        return None if np.isnan(low).all() else cls(family, low, high, rest)

    def terms(self) -> Iterator[Terms]:
        """Run the likelihood kernel on every count of every range."""
        compiled = kernel(self.family, "censored_likelihood")
        given = [np.ravel(each) for each in self.given]
        for batch in batches(self.low, self.high):
            n, eta, nu, p = (each[batch.cells] for each in given)
            counts = batch.counts + np.zeros(len(n))
            outputs = list(compiled(counts, n[None], eta[None], nu[None], p[None]))
            logp, share = shares(outputs[0] + batch.offset(self.family, n))
            yield Terms(batch.cells, logp, share, counts, outputs, (n, eta, nu))

    def likelihood(self, outputs: Sequence[np.ndarray], wanted: int) -> list[np.ndarray]:
        """Put the ranges into the first `wanted` outputs of the likelihood kernel, and return them.

        A range's score is the mean of its counts', and its Hessian their mean Hessian plus the
        covariance of their scores.
        """
        found = np.array(outputs[:wanted])
        for each in self.terms():
            r, *derivatives = (average(each.share, output) for output in each.outputs[1:wanted])
            if derivatives:
                slopes, curvatures = derivatives[:_SLOPES], derivatives[_SLOPES:]
                by_count = each.outputs[2 : 2 + _SLOPES]
                apart = [own - mean for own, mean in zip(by_count, slopes, strict=True)]
                pairs = combinations_with_replacement(apart, 2)
                for curvature, (one, other) in zip(curvatures, pairs, strict=True):
                    curvature += np.einsum("tc,tc,tc->c", each.share, one, other)
            found.reshape(wanted, -1)[:, each.cells] = [each.logp, np.minimum(r, 1), *derivatives]
        return list(found)

    def posterior(self, area: Moments, logp: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Put the ranges into a posterior and log density that were worked out for known counts."""
        family = self.family
        names = ("r", "slab_mean", "slab_precision", "estimate", "variance", "shift")
        found = np.array(np.broadcast_arrays(logp, *(getattr(area, name) for name in names)))
        for each in self.terms():
            own = each.posterior(family)
            r, slab = np.minimum(average(each.share, own.r), 1.0), each.under(own.r)
            mean, shift = average(slab, own.slab_mean), average(slab, own.shift)
            within = family.variance(own.slab_mean) / (own.slab_precision - family.v2)
            spread = average(slab, within + (own.shift - shift) ** 2)
            found.reshape(len(found), -1)[:, each.cells] = [
                each.logp,
                r,
                mean,
                family.variance(mean) / (spread + TINY) + family.v2,
                r * mean + (1 - r) * own.synthetic,
                r * (shift * shift * (1 - r) + spread),
                shift,
            ]
        return area._replace(**dict(zip(names, found[1:], strict=True)), hidden=self), found[0]

    def drawn(self, area: Moments, rng: np.random.Generator) -> Moments:
        """Draw a count in each range given an area effect, and return the slabs at those counts."""
        mean, precision = area.slab_mean.copy(), area.slab_precision.copy()
        for each in self.terms():
            own, ranges = each.posterior(self.family), np.arange(len(each.cells))
            below = each.under(own.r).cumsum(axis=0)
            chosen = (below < rng.random(len(ranges)) * below[-1]).sum(axis=0)
            mean.flat[each.cells] = own.slab_mean[chosen, ranges]
            precision.flat[each.cells] = own.slab_precision
        return area._replace(slab_mean=mean, slab_precision=precision, hidden=None)
