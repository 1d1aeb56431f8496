"""The PyMC model: a family's two components in a `pm.Mixture`, under the priors."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.bayes import stack
from eub_pm.bayes.priors import COEFFICIENT_SD, default_centre, sized
from eub_pm.data.areas import Areas
from eub_pm.families import Family
from eub_pm.families.ops import Value
from eub_pm.fitting.problem import Problem


def coordinate(labels: pd.Index) -> np.ndarray:
    """Return area ids in a form that NetCDF can store: numbers stay, the rest become text."""
    if labels.dtype.kind in "iuf":
        return labels.to_numpy()
    return np.array([str(label) for label in labels], dtype=object)


def _slab_logp(family: Family, z: Value, n: Value, eta: Value, nu: Value) -> Value:
    return family.log_constant(z, n) + family.slab_logp(z, n, eta, nu)


def _spike_logp(family: Family, z: Value, n: Value, eta: Value) -> Value:
    return family.log_constant(z, n) + family.spike_logp(z, n, eta)


def _draw(
    family: Family, n: Value, eta: Value, nu: Value = None, *, rng: Any = None, size: Any = None
) -> np.ndarray:
    """Draw from the slab, or from the spike if there is no ν."""
    mean = family.mean(eta if size is None else np.broadcast_to(eta, size))
    if nu is not None:
        mean = family.draw_mean(rng, mean, family.precision(mean, nu))
    return family.draw_response(rng, mean, n)


def build_model(areas: Areas, problem: Problem, priors: Mapping[str, Any]) -> Any:
    """Declare the model of the sampled areas."""
    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    family, basis, z = areas.family, areas.basis, areas.only_sampled(areas.z)
    terms = len(basis.terms)
    coords = {"area": coordinate(areas.labels)[areas.sampled], "term": basis.terms}
    with pm.Model(coords=coords, model=None) as model:

        def given(name: str, **dims: str) -> Any:
            return model.register_rv(sized(name, priors[name], terms), name, **dims)

        if "beta" in priors:
            gamma = pt.dot(np.linalg.inv(basis.to_beta), given("beta", dims="term"))
        else:
            offset = pm.Normal("beta_std", 0.0, COEFFICIENT_SD, shape=terms)
            gamma = default_centre(problem, z) + offset
            pm.Deterministic("beta", pt.dot(basis.to_beta, gamma), dims="term")

        if problem.p == 0:
            nu = pt.constant(problem.typical_nu, dtype="float64")  # unused: the slab has no weight
        elif "nu" in priors:
            nu = given("nu")
        elif "A" in priors:
            nu = pm.Deterministic("nu", 1 / given("A"))
        else:
            weight = pm.Uniform("direct_weight", 0.0, 1.0)
            nu = pm.Deterministic("nu", problem.typical_nu * (1 - weight) / weight)
        if family.linear and problem.p != 0 and "A" not in priors:
            pm.Deterministic("A", 1 / nu)

        if problem.p is not None:
            p = pt.constant(problem.p, dtype="float64")
        else:
            p = given("p") if "p" in priors else pm.Uniform("p", 0.0, 1.0)

        eta = pt.dot(problem.design, gamma)
        if np.isfinite(family.eta_limit):
            eta = pt.clip(eta, -family.eta_limit, family.eta_limit)
        n, random = pt.constant(problem.n), partial(_draw, family)
        slab = pm.CustomDist.dist(
            n, eta, nu, logp=partial(_slab_logp, family), random=random, class_name="Slab"
        )
        spike = pm.CustomDist.dist(
            n, eta, logp=partial(_spike_logp, family), random=random, class_name="Spike"
        )
        pm.Mixture("y", w=pt.stack([p, 1 - p]), comp_dists=[slab, spike], observed=z, dims="area")
    return model
