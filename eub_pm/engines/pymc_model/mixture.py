"""The PyMC model: a family's two components in a `pm.Mixture`, under the priors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util import pymc_versions as stack
from eub_pm.engines.ep.coordinates import Sizes
from eub_pm.engines.parameters import SideDesigns
from eub_pm.engines.priors import laws
from eub_pm.engines.priors.custom import default_centre, register
from eub_pm.engines.pymc_model.terms import declare_terms
from eub_pm.families.kernel.compile_folder import provide_compile_folder
from eub_pm.families.ops import Value
from eub_pm.spec.areas import Areas
from eub_pm.spec.problem import Problem

SYNTHETIC = "synthetic"
"""The variable that holds every row's mean with no area effect, in the units of the table."""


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


class RowPrior(NamedTuple):
    """What the spike and the slab of some rows depend on."""

    eta: Value
    nu: Value
    p: Value


def _declare_coefficients(areas: Areas, problem: Problem, priors: Mapping[str, Any]) -> Value:
    """Declare β, and return γ."""
    pm, basis = stack.load("pymc"), areas.basis
    pm.modelcontext(None).add_coord("term", basis.terms)
    if "beta" in priors:
        beta = register("beta", priors["beta"], len(basis.terms), dims="term")
        return _product(np.linalg.inv(basis.to_beta), beta)
    offset = laws.COEFFICIENT.declare("beta_std", shape=len(basis.terms))
    gamma = default_centre(problem, areas.only_sampled(areas.z)) + offset
    pm.Deterministic("beta", _product(basis.to_beta, gamma), dims="term")
    return gamma


def _declare_effects(
    areas: Areas, problem: Problem, priors: Mapping[str, Any], variance: Value | None
) -> tuple[Value, Value]:
    """Declare ν and p, given any `variance` that the terms have left for the area effects."""
    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    # Users see the order of the variables in gradients and traces: ν comes before p.
    nu = None
    if problem.p == 0:
        nu = pt.constant(problem.typical_nu, dtype="float64")  # unused: the slab has no weight
    elif "nu" in priors:
        nu = register("nu", priors["nu"])
    elif "A" in priors:
        nu = pm.Deterministic("nu", 1 / register("A", priors["A"]))
    elif variance is None:
        weight = laws.DIRECT_WEIGHT.declare("direct_weight")
        nu = pm.Deterministic("nu", problem.typical_nu * (1 - weight) / weight)
    if problem.p is not None:
        p = pt.constant(problem.p, dtype="float64")
    else:
        p = register("p", priors["p"]) if "p" in priors else laws.P.declare("p")
    if nu is None:
        unit_nu = Sizes.of(problem, areas.only_sampled(areas.z)).unit_nu
        nu = pm.Deterministic("nu", p * unit_nu / variance)
    if problem.family.linear and problem.p != 0 and "A" not in priors:
        pm.Deterministic("A", 1 / nu)
    return nu, p


def declare_prior(
    areas: Areas, problem: Problem, priors: Mapping[str, Any], rows: np.ndarray
) -> RowPrior:
    """Add all but the responses to the current model, and return the prior of some `rows`."""
    pt, limit = stack.load("pytensor.tensor"), areas.family.eta_limit
    eta = _product(areas.design[rows], _declare_coefficients(areas, problem, priors))
    effect_variance = None
    if not areas.structure.is_plain:
        of_terms, effect_variance = declare_terms(areas, problem, priors, rows)
        eta += of_terms
    nu, p = _declare_effects(areas, problem, priors, effect_variance)
    sides = SideDesigns.of(areas, problem).part(rows)
    if sides.nu.size:
        nu = nu * pt.exp(_sloped("nu_slope_std", sides.nu))
    if sides.p.size:
        odds_ratio = pt.exp(_sloped("p_slope_std", sides.p))
        p = p * odds_ratio / (1 - p + p * odds_ratio)
    return RowPrior(pt.clip(eta, -limit, limit) if np.isfinite(limit) else eta, nu, p)


def _on_the_users_scale(areas: Areas, eta: Value) -> Value:
    return areas.display.per * areas.transform.inverse_of_tensor(areas.family.mean(eta))


def declare(areas: Areas, problem: Problem, priors: Mapping[str, Any]) -> Any:
    """Return the PyMC model, in which the sampled rows are observed."""
    provide_compile_folder()
    from eub_pm.engines.pymc_model.components import components

    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    problem, labels = problem.censored_as(areas), coordinate(areas.labels)
    with pm.Model(coords={"area": labels[areas.sampled], "row": labels}, model=None) as model:
        prior = declare_prior(areas, problem, priors, np.arange(len(labels)))
        pm.Deterministic(SYNTHETIC, _on_the_users_scale(areas, prior.eta), dims="row")
        sampled = np.flatnonzero(areas.sampled)
        eta, nu, p = (x[sampled] if x.ndim and len(sampled) < len(labels) else x for x in prior)
        slab_and_spike = components(areas.family, pt.constant(problem.n), eta, nu, problem.windows)
        z = areas.only_sampled(areas.z)
        pm.Mixture("y", pt.stack([p, 1 - p], axis=-1), slab_and_spike, observed=z, dims="area")
    return model


def fingerprint(model: Any) -> tuple[Any, ...]:
    """Return what makes up a PyMC model's density, to tell later whether it was edited."""
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    return (*model.basic_RVs, *model.potentials, *observed)
