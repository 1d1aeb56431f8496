"""A row whose linear predictor is uncertain: its prior given the others, and its pieces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.families import Family
from eub_pm.families.kernel.moments import moments
from eub_pm.families.transforms import Transform
from eub_pm.posterior.pieces import NearNormals, Pieces, Slabs, normal_moments, normal_rule, pooled


class Cavities(NamedTuple):
    """Each row's prior given the other rows: a normal linear predictor, with ν and p."""

    mean: np.ndarray
    variance: np.ndarray
    nu: np.ndarray
    p: np.ndarray

    def part(self, rows: slice | np.ndarray) -> Cavities:
        """Return some rows, which run along the last axis."""
        return Cavities(*(field[..., rows] for field in self))


def prior_pieces(family: Family, cavities: Cavities, transform: Transform) -> Pieces:
    """Return the law of the true means before the rows' own data are seen."""
    if not cavities.variance.any():
        eta = cavities.mean[None].clip(-family.eta_limit, family.eta_limit)
        return Pieces.of(
            family, moments(family, 0.0, 0.0, eta, cavities.nu, cavities.p[None]), transform
        )
    scores, weights = normal_rule(7)
    eta = cavities.mean + np.sqrt(cavities.variance) * scores[:, None]
    weight, nothing = np.broadcast_to(weights[:, None], (2, *eta.shape)), np.zeros(eta.shape[1])
    both = np.array([eta, eta])
    return pieces_of(family, nothing, nothing, cavities.nu, cavities.p, both, weight, transform)


def pieces_of(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    nu: np.ndarray,
    r: np.ndarray,
    eta: np.ndarray,
    weight: np.ndarray,
    transform: Transform,
) -> Pieces:
    """Turn the nodes of a `Tilted` into a few smooth pieces with the same mean and variance.

    Under the slab a row's mean varies with the linear predictor and, given that, by the conjugate
    law. Its shape is that of the first or the second, in the shares of its variance.
    """
    eta = eta.clip(-family.eta_limit, family.eta_limit)
    slab = moments(family, family.direct(z, n), n, eta[0], nu, 1.0)
    mean, between = pooled(weight[0], slab.slab_mean, 0.0)
    within = (weight[0] * slab.variance).sum(axis=0)
    variance = between + within + 1e-300
    precision = family.variance(mean) / variance + 1e-300
    precision = np.maximum(precision + family.v2, 1e-9 * precision)
    spike = _near_normal(weight[1], eta[1])
    if family.linear:
        normals = NearNormals((1 - r)[None], spike[0][None], spike[1][None])
        share = np.zeros(len(r))
        centre, spread = pooled(weight[0], eta[0], 0.0)
        synthetic = r * transform.moments(centre, spread)[0]
        synthetic += (1 - r) * transform.moments(spike[0], spike[1] ** 2)[0]
    else:
        with np.errstate(all="ignore"):
            normal = _near_normal(
                weight[0], family.link(slab.slab_mean), within / family.variance(mean) ** 2
            )
            # Beyond this spread a normal's moments are too sensitive to its tail to be matched.
            share = np.where(normal[1] < 1.5, (between / variance) ** 2, 0.0)
            normal = [
                np.where(share > 0, own, other) for own, other in zip(normal, spike, strict=True)
            ]
            for _ in range(2):
                own, scatter = normal_moments(family, NearNormals(r, *(x[None] for x in normal)))
                fit = np.sqrt(variance / scatter[0]) * family.variance(own[0])
                normal[1] = normal[1] * np.nan_to_num(fit / family.variance(mean), nan=1).clip(
                    0.5, 2
                )
                own = normal_moments(family, NearNormals(r, *(x[None] for x in normal)))[0][0]
                normal[0] = normal[0] + np.nan_to_num(family.link(mean) - family.link(own)).clip(
                    -9, 9
                )
        normals = NearNormals(
            np.array([1 - r, r * share]), *map(np.array, zip(spike, normal, strict=True))
        )
        synthetic = (np.array([r, 1 - r]) * (weight * family.mean(eta)).sum(axis=1)).sum(axis=0)
    slabs = Slabs((r * (1 - share))[None], mean[None], precision[None])
    return Pieces(family, normals, slabs, synthetic, r, transform)


def _near_normal(weight: np.ndarray, nodes: np.ndarray, extra: np.ndarray | float = 0.0) -> list:
    """Return the centre, spread and skew of weighted nodes, widened by a variance `extra`."""
    centre = (weight * nodes).sum(axis=0)
    offset = nodes - centre
    squared = weight * offset * offset
    variance = squared.sum(axis=0) + extra
    spread = np.sqrt(variance)
    return [centre, spread, (squared * offset).sum(axis=0) / (variance * spread + 1e-300)]
