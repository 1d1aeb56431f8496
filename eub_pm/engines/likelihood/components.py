"""The log densities of slab and spike, each at a linear predictor of its own.

Arrays with a leading axis of two hold the slab, then the spike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.families import Family
from eub_pm.families.kernel.cache import kernel
from eub_pm.families.ops import within

SLAB, SPIKE = 0, 1

_LARGEST_LOG_RATIO = 600.0  # exp() of much more overflows


class Components(NamedTuple):
    """Each log density less its constant, and its derivatives in η or log ν: (nodes, rows)."""

    slab: np.ndarray
    spike: np.ndarray
    slab_slope: np.ndarray
    spike_slope: np.ndarray
    slab_curvature: np.ndarray
    spike_curvature: np.ndarray
    by_nu: np.ndarray
    by_nu_twice: np.ndarray


def _over_the_larger(log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    top = np.maximum(*log_density)
    return top, np.exp(np.maximum(log_density - top, -_LARGEST_LOG_RATIO))


def mix(log_density: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mixture's log density, and each component's density over the mixture's."""
    top, ratios = _over_the_larger(log_density)
    rest = 1 - p
    total = p * ratios[SLAB] + rest * ratios[SPIKE]
    mixed = top + np.log(total)
    if not (p * rest).all():
        mixed = np.where(p == 1, log_density[SLAB], np.where(p == 0, log_density[SPIKE], mixed))
    return mixed, ratios / total


def summed_mix(log_density: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Return the mixture's log density of all rows together, at each of several values of p."""
    top, (slab, spike) = _over_the_larger(log_density[..., None, :])
    return top.sum(axis=-1) + np.log(p * slab + (1 - p) * spike).sum(axis=-1)


def components(
    family: Family, z: np.ndarray, n: np.ndarray, eta: np.ndarray, nu: np.ndarray, plain: bool
) -> Components:
    """Evaluate both at (2, nodes, rows) linear predictors.

    Two kernels give the same numbers. A `plain` model, with no Gaussian term and no formula for p
    or ν, takes the one that its fit has compiled already, which needs all rows to share their ν.
    """
    if not np.abs(eta).max(initial=0) <= family.eta_limit:
        eta = within(eta, family.eta_limit)
    if plain and (nu == nu[0]).all():
        return _from_the_mixture(family, z, n, eta, nu[0])
    both = kernel(family, "components")
    return Components(*both(z[None], n[None], eta[SLAB], eta[SPIKE], nu[None]))


def _from_the_mixture(
    family: Family, z: np.ndarray, n: np.ndarray, eta: np.ndarray, nu: float
) -> Components:
    """Take the slab from the mixture at p = 1, and the spike from it at p = 0."""
    p = np.repeat([[1.0], [0.0]], eta.shape[1], axis=0)
    found = kernel(family, "likelihood")(
        np.tile(z, (len(p), 1)), n[None], eta.reshape(-1, len(z)), np.full(p.shape, nu), p
    )
    value, _, slope, by_nu, _, curve, _, _, twice_nu, *_ = (x.reshape(eta.shape) for x in found)
    return Components._make([*value, *slope, *curve, by_nu[SLAB], twice_nu[SLAB]])
