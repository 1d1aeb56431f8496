"""A row whose linear predictor is uncertain: its prior given the others, and its pieces."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from eub_pm.families import Family
from eub_pm.families.kernel.cellwise import cellwise
from eub_pm.families.kernel.moments import moments
from eub_pm.families.ops import along_last, within
from eub_pm.families.transforms import Transform
from eub_pm.posterior.pieces import NearNormals, Pieces, Slabs, by_quadrature, normal_rule, pooled

_PRIOR_NODES = 7
_TINY = 1e-300
_LEAST_PRECISION_SHARE = 1e-9
"""Keeps a beta slab's precision positive where rounding gives it the greatest possible variance."""
_WIDEST_MATCHED = 1.5
"""Beyond this spread on the link's scale, a piece's moments depend too much on its tail."""
_CLOSE_ENOUGH = 2e-6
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
        return Cavities(*[along_last(field, rows) for field in self])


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
    shapes = Shapes.of(family, no_data, no_data, cavities.nu, cavities.p, both, weight)
    return pieces_of(family, shapes, transform)


class Shapes(NamedTuple):
    """What quadrature nodes say of each row's mean under the spike and under the slab.

    Under the slab it varies with the linear predictor and, given that, by the conjugate law. Its
    shape is that of the first, `effect`, or of the second, `slabs`, in the shares of its variance.
    """

    r: np.ndarray
    """The probability of the slab."""
    spike: NearNormals
    effect: NearNormals
    """In a linear family, the linear predictor under the slab."""
    slabs: Slabs
    variance: np.ndarray
    """That of the mean under the slab."""
    synthetic: np.ndarray

    @classmethod
    def of(
        cls,
        family: Family,
        z: np.ndarray,
        n: np.ndarray,
        nu: np.ndarray,
        r: np.ndarray,
        eta: np.ndarray,
        weight: np.ndarray,
    ) -> Shapes:
        """Sum over (2, nodes, rows) linear predictors, under the slab and then the spike."""
        eta = within(eta, family.eta_limit)
        slab_eta, spike_eta = eta
        slab_weight, spike_weight = weight
        at_nodes = moments(family, family.direct(z, n), n, slab_eta, nu, 1.0)
        mean, between = pooled(slab_weight, at_nodes.slab_mean, 0.0)
        conjugate = (slab_weight * at_nodes.variance).sum(axis=0)
        variance = between + conjugate + _TINY
        relative = family.variance(mean) / variance + _TINY
        precision = np.maximum(relative + family.v2, _LEAST_PRECISION_SHARE * relative)
        spike = _near_normal(1 - r, spike_weight, spike_eta)
        synthetic = (np.stack([r, 1 - r]) * (weight * family.mean(eta)).sum(axis=1)).sum(axis=0)
        if family.linear:
            # The conjugate law is normal too, so one slab holds both kinds of variance.
            effect = _near_normal(r, slab_weight, slab_eta)
            slabs = Slabs(r[None], mean[None], precision[None])
            return cls(r, spike, effect, slabs, variance, synthetic)
        with np.errstate(all="ignore"):
            on_link = conjugate / family.variance(mean) ** 2
            effect = _near_normal(r, slab_weight, family.link(at_nodes.slab_mean), on_link)
            share = np.where(effect.spread[0] < _WIDEST_MATCHED, (between / variance) ** 2, 0.0)
        # Where it has no share, any finite shape will do.
        pairs: Any = zip(effect[1:], spike[1:], strict=True)
        effect = NearNormals((r * share)[None], *(np.where(share > 0, *pair) for pair in pairs))
        slabs = Slabs((r * (1 - share))[None], mean[None], precision[None])
        return cls(r, spike, effect, slabs, variance, synthetic)


def pieces_of(family: Family, shapes: Shapes, transform: Transform) -> Pieces:
    """Return a few smooth pieces with the mean and variance of the quadrature nodes."""
    r, spike, effect, slabs, variance, synthetic = shapes
    if family.linear:
        synthetic = r * transform.moments(effect.centre[0], effect.spread[0] ** 2)[0]
        synthetic += (1 - r) * transform.moments(spike.centre[0], spike.spread[0] ** 2)[0]
        return Pieces(family, spike._replace(skew=None), slabs, synthetic, r, transform)
    with np.errstate(all="ignore"):
        effect = _matched(family, effect, slabs.mean[0], variance)
    normals = NearNormals(
        *(np.concatenate(np.array(pair)) for pair in zip(spike, effect, strict=True))
    )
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
    family: Family, piece: NearNormals, mean: np.ndarray, variance: np.ndarray
) -> NearNormals:
    """Stretch and shift a piece on the link's scale, until it has these moments on the mean's."""
    centre, spread, stretch = _nearer(family, piece, mean, variance)
    piece = piece._replace(centre=centre, spread=spread)
    # A stretch changes the shape of a wide piece on the mean's scale, so it is matched again.
    rows = (np.abs(stretch - 1) * spread**2 > _CLOSE_ENOUGH)[0].nonzero()[0]
    if len(rows):
        wide = NearNormals(*(along_last(field, rows) for field in piece))  # type: ignore[arg-type]
        centre[:, rows], spread[:, rows], _ = _nearer(family, wide, mean[rows], variance[rows])
    return piece


@cellwise(cell_axes=2)
def _nearer(
    family: Family, piece: NearNormals, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take one step of `_matched`. Return the new centre and spread, and the stretch."""
    own_mean, own_variance = by_quadrature(family, piece)
    stretch = np.sqrt(variance / own_variance) * family.variance(own_mean) / family.variance(mean)
    stretch = np.where(np.isnan(stretch), 1.0, stretch.clip(*_STRETCH_LIMITS))
    piece = piece._replace(spread=piece.spread * stretch)
    shift = family.link(mean) - family.link(by_quadrature(family, piece)[0])
    shift = np.where(np.isnan(shift), 0.0, within(shift, _LONGEST_SHIFT))
    return piece.centre + shift, piece.spread, stretch
