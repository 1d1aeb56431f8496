"""The PyMC model: a family's two components in a `pm.Mixture`, under the priors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.bayes import stack
from eub_pm.bayes.components import components
from eub_pm.bayes.priors import COEFFICIENT_SD, default_centre, sized
from eub_pm.data.areas import Areas
from eub_pm.families.ops import Value
from eub_pm.fitting.problem import Problem


def coordinate(labels: pd.Index) -> np.ndarray:
    """Return area ids in a form that NetCDF can store: numbers stay, the rest become text."""
    if labels.dtype.kind in "iuf":
        return labels.to_numpy()
    return np.array([str(label) for label in labels], dtype=object)


def _product(matrix: np.ndarray, vector: Value) -> Value:
    # Not pt.dot, which on PyTensor 2 warns, and is slower, where it finds no BLAS to link to.
    return (vector * matrix).sum(axis=-1)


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
            gamma = _product(np.linalg.inv(basis.to_beta), given("beta", dims="term"))
        else:
            offset = pm.Normal("beta_std", 0.0, COEFFICIENT_SD, shape=terms)
            gamma = default_centre(problem, z) + offset
            pm.Deterministic("beta", _product(basis.to_beta, gamma), dims="term")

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

        eta = _product(problem.design, gamma)
        if np.isfinite(family.eta_limit):
            eta = pt.clip(eta, -family.eta_limit, family.eta_limit)
        slab_and_spike = components(family, pt.constant(problem.n), eta, nu)
        pm.Mixture("y", pt.stack([p, 1 - p]), slab_and_spike, observed=z, dims="area")
    return model
