"""The posterior of an area mean at given parameters, for arrays and PyTensor variables alike."""

from __future__ import annotations

from typing import Any, NamedTuple

from eub_pm.families import Family
from eub_pm.families.ops import Value


class Moments(NamedTuple):
    """A point mass at `synthetic`, mixed with weight `r` with a conjugate distribution."""

    eta: Value
    synthetic: Value
    r: Value
    slab_mean: Value
    slab_precision: Value
    estimate: Value
    variance: Value
    shift: Value
    """The slab's mean less the synthetic one, free of cancellation."""
    hidden: Any = None
    """Any `ranges.Hidden` cells, whose slab is a mixture that is here matched in two moments."""


def moments(family: Family, y: Value, n: Value, eta: Value, nu: Value, r: Value) -> Moments:
    """Update the prior with a direct estimate `y` of weight `n`; n = 0 leaves the prior."""
    synthetic = family.mean(eta)
    prior_precision = family.precision(synthetic, nu)
    precision = n + prior_precision
    per_precision = 1.0 / precision
    # Weighted means cannot round to outside the support, as synthetic + shift can.
    slab_mean = (n * y + prior_precision * synthetic) / precision
    estimate = r * slab_mean + (1.0 - r) * synthetic
    shift = n * (y - synthetic) * per_precision
    slab_variance = family.variance(slab_mean) / (precision - family.v2)
    variance = r * (shift * shift * (1.0 - r) + slab_variance)
    return Moments(eta, synthetic, r, slab_mean, precision, estimate, variance, shift)
