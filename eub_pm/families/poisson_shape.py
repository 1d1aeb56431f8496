"""The Poisson-gamma family with a constant shape, as in R's glm.nb and SpatialEpi::eBayes."""

from __future__ import annotations

from eub_pm.families.ops import Value
from eub_pm.families.poisson import Poisson


class PoissonShape(Poisson):
    """The slab is Gamma(ν, rate ν/m), with variance m²/ν, so `nu` is the shape."""

    name = "poisson_shape"
    label = "constant-shape Poisson-gamma"

    def precision(self, mean: Value, nu: Value) -> Value:
        return nu / mean
