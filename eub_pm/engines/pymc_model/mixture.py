"""The PyMC model: a family's two components in a `pm.Mixture`, under the priors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util import pymc_versions as stack
from eub_pm.engines.priors import laws
from eub_pm.engines.priors.custom import default_centre, sized
from eub_pm.engines.pymc_model.terms import Gaussians, declare_terms, declare_variances
from eub_pm.families.ops import Value
from eub_pm.spec.areas import Areas
from eub_pm.spec.problem import Problem


def coordinate(labels: pd.Index) -> np.ndarray:
    """Return area ids in a form that NetCDF can store: numbers stay, the rest become text."""
    if labels.dtype.kind in "iuf":
        return labels.to_numpy()
    return np.array([str(label) for label in labels], dtype=object)


def _product(matrix: np.ndarray, vector: Value) -> Value:
    # Not pt.dot, which on PyTensor 2 warns, and is slower, where it finds no BLAS to link to.
    return (vector * matrix).sum(axis=-1)


def _sloped(name: str, design: np.ndarray) -> Value:
    return _product(design, laws.SLOPE.declare(name, shape=design.shape[1]))


def declare(areas: Areas, problem: Problem, priors: Mapping[str, Any]) -> Any:
    """Return the PyMC model of the sampled areas."""
    from eub_pm.engines.pymc_model.components import components

    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    family, basis, z = areas.family, areas.basis, areas.only_sampled(areas.z)
    terms, problem = len(basis.terms), problem.censored_as(areas)
    gaussians = Gaussians.of(areas, problem) if areas.structure.engages else None
    coords = {"area": coordinate(areas.labels)[areas.sampled], "term": basis.terms}
    with pm.Model(coords=coords, model=None) as model:

        def given(name: str, **dims: str) -> Any:
            return model.register_rv(sized(name, priors[name], terms), name, **dims)

        if "beta" in priors:
            gamma = _product(np.linalg.inv(basis.to_beta), given("beta", dims="term"))
        else:
            offset = laws.COEFFICIENT.declare("beta_std", shape=terms)
            gamma = default_centre(problem, z) + offset
            pm.Deterministic("beta", _product(basis.to_beta, gamma), dims="term")

        eta, variance = _product(problem.design, gamma), None
        if gaussians is not None:
            shares_total = problem.p != 0 and not {"nu", "A"} & priors.keys()
            sigmas, variance = declare_variances(gaussians, shares_total)
            rows = np.flatnonzero(areas.sampled)
            eta += declare_terms(model, areas.structure, gaussians, sigmas, rows)

        # Users see the order of the variables in gradients and traces: ν comes before p.
        nu: Any = None
        if problem.p == 0:
            nu = pt.constant(problem.typical_nu, dtype="float64")  # unused: the slab has no weight
        elif "nu" in priors:
            nu = given("nu")
        elif "A" in priors:
            nu = pm.Deterministic("nu", 1 / given("A"))
        elif gaussians is None:
            weight = laws.DIRECT_WEIGHT.declare("direct_weight")
            nu = pm.Deterministic("nu", problem.typical_nu * (1 - weight) / weight)
        if problem.p is not None:
            p = pt.constant(problem.p, dtype="float64")
        else:
            p = given("p") if "p" in priors else laws.P.declare("p")
        if gaussians is not None and nu is None:
            nu = pm.Deterministic("nu", p * gaussians.unit_nu / variance)
        if family.linear and problem.p != 0 and "A" not in priors:
            pm.Deterministic("A", 1 / nu)

        if gaussians is not None and gaussians.nu_design.size:
            nu = nu * pt.exp(_sloped("nu_slope_std", areas.only_sampled(gaussians.nu_design)))
        if gaussians is not None and gaussians.p_design.size:
            odds = pt.exp(_sloped("p_slope_std", areas.only_sampled(gaussians.p_design)))
            p = p * odds / (1 - p + p * odds)
        if np.isfinite(family.eta_limit):
            eta = pt.clip(eta, -family.eta_limit, family.eta_limit)
        slab_and_spike = components(family, pt.constant(problem.n), eta, nu, problem.windows)
        pm.Mixture("y", pt.stack([p, 1 - p], axis=-1), slab_and_spike, observed=z, dims="area")
    return model


def fingerprint(model: Any) -> tuple[Any, ...]:
    """Return what makes up a PyMC model's density, to tell later whether it was edited."""
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    return (*model.basic_RVs, *model.potentials, *observed)
