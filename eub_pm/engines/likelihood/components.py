"""The log densities of slab and spike, each at a linear predictor of its own.

Arrays with a leading axis of two hold the slab, then the spike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.families import Family
from eub_pm.families.kernel.cache import kernel

SLAB, SPIKE = 0, 1

_LARGEST_LOG_RATIO = 600.0  # exp() of much more overflows


class Components(NamedTuple):
    """Each log density less its constant, with its derivatives in η: (2, nodes, rows)."""

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    by_nu: np.ndarray
    """The slab's first and second derivatives in log ν."""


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
    family: Family, z: np.ndarray, n: np.ndarray, eta: np.ndarray, nu: np.ndarray
) -> Components:
    """Evaluate both at (2, nodes, rows) linear predictors."""
    found = kernel(family, "components")(z[None], n[None], eta[SLAB], eta[SPIKE], nu[None])
    return Components(found[:2], found[2:4], found[4:6], found[6:])
