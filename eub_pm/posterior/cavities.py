"""A row whose linear predictor is uncertain: its prior given the others, and its pieces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.families import Family
from eub_pm.families.kernel.moments import moments
from eub_pm.families.ops import along_last, within
from eub_pm.families.transforms import Transform
from eub_pm.posterior.pieces import NearNormals, Pieces, Slabs, normal_moments, normal_rule, pooled

_PRIOR_NODES = 7
_TINY = 1e-300
_LEAST_PRECISION_SHARE = 1e-9
"""Keeps a beta slab's precision positive where rounding gives it the greatest possible variance."""
_WIDEST_MATCHED = 1.5
"""Beyond this spread on the link's scale, a piece's moments depend too much on its tail."""
_EXACTLY, _ROUGHLY = 2e-6, 3e-4
"""About the relative error of a piece's variance that is left to stand."""
_STRETCH_LIMITS = (0.5, 2.0)
_LONGEST_SHIFT = 9.0


class Cavities(NamedTuple):
    """Each row's prior given the other rows: a normal linear predictor, with ν and p."""

    mean: np.ndarray
    variance: np.ndarray
    nu: np.ndarray
    p: np.ndarray

    def part(self, rows: slice | np.ndarray) -> Cavities:
        """Return some rows, which run along the last axis."""
        return Cavities(*[field[..., rows] for field in self])


def prior_pieces(family: Family, cavities: Cavities, transform: Transform) -> Pieces:
    """Return the law of the true means before the rows' own data are seen."""
    if not cavities.variance.any():
        eta = cavities.mean[None].clip(-family.eta_limit, family.eta_limit)
        prior = moments(family, 0.0, 0.0, eta, cavities.nu, cavities.p[None])
        return Pieces.of(family, prior, transform)
    scores, weights = normal_rule(_PRIOR_NODES)
    eta = cavities.mean + np.sqrt(cavities.variance) * scores[:, None]
    # With no data, the linear predictor has the same law under the slab and under the spike.
    both = np.array([eta, eta])
    weight = np.broadcast_to(weights[:, None], both.shape)
    no_data = np.zeros(eta.shape[1])
    return pieces_of(family, no_data, no_data, cavities.nu, cavities.p, both, weight, transform)


def pieces_of(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    nu: np.ndarray,
    r: np.ndarray,
    eta: np.ndarray,
    weight: np.ndarray,
    transform: Transform,
    short_cuts: bool = False,
) -> Pieces:
    """Turn quadrature nodes into a few smooth pieces with the same mean and variance.

    `eta` and `weight` are (2, nodes, rows), under the slab and then under the spike, and `r` is the
    probability of the slab. Under the slab a row's mean varies with the linear predictor and, given
    that, by the conjugate law. Its shape is that of the first or the second, in the shares of its
    variance.
    """
    eta = eta.clip(-family.eta_limit, family.eta_limit)
    slab_eta, spike_eta = eta
    slab_weight, spike_weight = weight
    at_nodes = moments(family, family.direct(z, n), n, slab_eta, nu, 1.0)
    mean, between = pooled(slab_weight, at_nodes.slab_mean, 0.0)
    conjugate = (slab_weight * at_nodes.variance).sum(axis=0)
    variance = between + conjugate + _TINY
    relative = family.variance(mean) / variance + _TINY
    precision = np.maximum(relative + family.v2, _LEAST_PRECISION_SHARE * relative)
    spike = _near_normal(1 - r, spike_weight, spike_eta)
    if family.linear:
        # The conjugate law is normal too, so one slab holds both kinds of variance.
        slabs = Slabs(r[None], mean[None], precision[None])
        synthetic = r * transform.moments(*pooled(slab_weight, slab_eta, 0.0))[0]
        synthetic += (1 - r) * transform.moments(spike.centre[0], spike.spread[0] ** 2)[0]
        return Pieces(family, spike._replace(skew=None), slabs, synthetic, r, transform)
    with np.errstate(all="ignore"):
        on_link = conjugate / family.variance(mean) ** 2
        effect = _near_normal(r, slab_weight, family.link(at_nodes.slab_mean), on_link)
        share = np.where(effect.spread[0] < _WIDEST_MATCHED, (between / variance) ** 2, 0.0)
        # Where it has no share, any finite shape will do.
        effect = NearNormals(
            weight=(r * share)[None],
            centre=np.where(share > 0, effect.centre, spike.centre),
            spread=np.where(share > 0, effect.spread, spike.spread),
            skew=np.where(share > 0, np.asarray(effect.skew), np.asarray(spike.skew)),
        )
        effect = _matched(family, effect, mean, variance, _ROUGHLY if short_cuts else _EXACTLY)
    normals = NearNormals(
        *(np.concatenate(np.array(pair)) for pair in zip(spike, effect, strict=True))
    )
    slabs = Slabs((r * (1 - share))[None], mean[None], precision[None])
    synthetic = (np.array([r, 1 - r]) * (weight * family.mean(eta)).sum(axis=1)).sum(axis=0)
    return Pieces(family, normals, slabs, synthetic, r, transform)


def _near_normal(
    share: np.ndarray, weight: np.ndarray, nodes: np.ndarray, extra: np.ndarray | float = 0.0
) -> NearNormals:
    """Return one piece with the first three moments of weighted nodes, and `extra` variance."""
    centre = (weight * nodes).sum(axis=0)
    offset = nodes - centre
    squared = weight * offset * offset
    variance = squared.sum(axis=0) + extra
    spread = np.sqrt(variance)
    skew = (squared * offset).sum(axis=0) / (variance * spread + _TINY)
    return NearNormals(share[None], centre[None], spread[None], skew[None])


def _matched(
    family: Family, piece: NearNormals, mean: np.ndarray, variance: np.ndarray, error: float
) -> NearNormals:
    """Stretch and shift a piece on the link's scale, until it has these moments on the mean's."""
    piece, stretch = _nearer(family, piece, mean, variance)
    # A stretch changes the shape of a wide piece on the mean's scale, so it is matched again.
    rows = (np.abs(stretch - 1) * piece.spread**2 > error)[0].nonzero()[0]
    if len(rows):
        wide = NearNormals(*(along_last(field, rows) for field in piece))  # type: ignore[arg-type]
        wide, _ = _nearer(family, wide, mean[rows], variance[rows])
        piece.centre[:, rows], piece.spread[:, rows] = wide.centre, wide.spread
    return piece


def _nearer(
    family: Family, piece: NearNormals, mean: np.ndarray, variance: np.ndarray
) -> tuple[NearNormals, np.ndarray]:
    """Take one step of `_matched`, and return its stretch too."""
    own_mean, own_variance = normal_moments(family, piece)
    stretch = np.sqrt(variance / own_variance) * family.variance(own_mean) / family.variance(mean)
    stretch = np.where(np.isnan(stretch), 1.0, stretch.clip(*_STRETCH_LIMITS))
    piece = piece._replace(spread=piece.spread * stretch)
    shift = family.link(mean) - family.link(normal_moments(family, piece)[0])
    shift = np.where(np.isnan(shift), 0.0, within(shift, _LONGEST_SHIFT))
    return piece._replace(centre=piece.centre + shift), stretch
