"""The Gaussian terms in the PyMC model, with sparse priors."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm.engines.ep.coordinates import Sizes, variance_order
from eub_pm.engines.ep.latent import fields_of
from eub_pm.engines.ep.prior_draws import draw_values
from eub_pm.engines.ep.scaling import contrast_scales
from eub_pm.engines.priors import laws
from eub_pm.engines.priors.custom import effects_share_the_total, prior_of_term, register
from eub_pm.families.ops import Value
from eub_pm.spec.areas import Areas
from eub_pm.spec.problem import Problem
from eub_pm.spec.structure import Structure
from eub_pm.spec.terms.base import Field


class TermsPrior(NamedTuple):
    """What the Gaussian terms add to the PyMC model."""

    predictor: Value
    """Their sum in the rows asked for."""
    effect_variance: Value | None
    """The area effects' share of the total variance, if they have one."""


def variable_names(structure: Structure) -> list[str]:
    """Name each term's variable in a way that NetCDF accepts, such as spatial_county."""
    names: list[str] = []
    for position, term in enumerate(structure.terms):
        words = [term.kind, *term.columns]
        if term.by:
            words += ["by", *term.by]
        name = re.sub(r"\W+", "_", "_".join(words)).strip("_")
        names.append(f"{name}_{position}" if name in names else name)
    return names


def _declare_variances(
    areas: Areas, problem: Problem, priors: Mapping[str, Any], fields: Sequence[Field]
) -> tuple[list[Value], Value | None]:
    """Return each term's σ, and the variance that is left for the area effects.

    Whatever has no prior of its own takes a share of the total, as under EP.
    """
    sigmas, names = {}, variable_names(areas.structure)
    for k, term in enumerate(areas.structure.terms):
        if (own := prior_of_term(priors, "sigma", term.text)) is not None:
            sigmas[k] = register(f"{names[k]}_sigma", own)
    sharing = [k for k in variance_order(fields) if k not in sigmas]
    with_effects = effects_share_the_total(priors, problem)
    left = None
    if count := len(sharing) + with_effects:
        if "total_sd" in priors:
            left = register("total_sd", priors["total_sd"]) ** 2
        else:
            largest = Sizes.of(problem, areas.only_sampled(areas.z)).largest_sd
            left = laws.total_sd(largest).declare("total_sd") ** 2
        for place, k in enumerate(sharing):
            later = count - 1 - place
            share = laws.share(later).declare(f"share_{place}") if later else 1.0
            sigmas[k] = (left * share) ** 0.5
            left = left * (1 - share)
    return [sigmas[k] for k in range(len(fields))], left if with_effects else None


def _levels(field: Field, values: Value) -> Value:
    """Return the mean of each component, and then a zero for values that have none."""
    pt, members = stack.load("pytensor.tensor"), np.flatnonzero(field.centred)
    label = field.component[members]
    sizes = np.r_[np.bincount(label), 1]
    return pt.inc_subtensor(pt.zeros(len(sizes))[label], values[members]) / sizes


def _logp(field: Field, scale: np.ndarray, values: Value, rho: Value, _: Value) -> Value:
    a, b = field.weights(rho)
    contrasts = scale * (a * values[field.first] + b * values[field.second])
    logp = field.log_root_determinant(rho) - 0.5 * (contrasts**2).sum()
    if field.centred.any():
        # The level of a component is subtracted again, so any proper prior on it will do.
        sizes = np.bincount(field.component[field.centred])
        logp -= 0.5 * (sizes * _levels(field, values)[:-1] ** 2).sum()
    return logp


def _draw(field: Field, rho: Any, _: Any, *, rng: Any = None, size: Any = None) -> np.ndarray:
    count = int(np.prod(size or ()))
    rhos = np.broadcast_to(rho, count) if field.has_rho else None
    values = draw_values(field, np.empty(0, int), np.empty((count, 0)), np.ones(count), rhos, rng)
    return values.reshape(*(size or ()), -1)


def _declare_standard(name: str, field: Field, prior_of_rho: Any | None) -> Value:
    """Declare a term's values at σ = 1."""
    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    count = len(field.levels)
    if (field.first == field.second).all() and not field.has_rho:
        return pm.Normal(f"{name}_std", shape=count)
    if not field.has_rho:
        rho = pt.constant(0.5)  # unused
    elif prior_of_rho is None:
        rho = laws.CORRELATION.declare(f"{name}_rho")
    else:
        rho = register(f"{name}_rho", prior_of_rho)
    # The zeros tell PyMC the length of the vector.
    values = pm.CustomDist(
        f"{name}_std",
        rho,
        np.zeros(count),
        logp=partial(_logp, field, contrast_scales(field)),
        random=partial(_draw, field),
        support_point=lambda rv, size, rho, zeros: zeros,
        signature="(),(k)->(k)",
    )
    return values - _levels(field, values)[field.component] if field.centred.any() else values


def declare_terms(
    areas: Areas, problem: Problem, priors: Mapping[str, Any], rows: np.ndarray
) -> TermsPrior:
    """Add each term's σ and values to the current model, with the scales that EP gives them."""
    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    model, terms, fields = pm.modelcontext(None), areas.structure.terms, fields_of(areas)
    sigmas, effect_variance = _declare_variances(areas, problem, priors, fields)
    if terms:
        model.add_coord("gaussian_term", [term.text for term in terms])
        pm.Deterministic("sigma", pt.stack(sigmas), dims="gaussian_term")
    predictor = 0.0
    for name, term, field, sigma in zip(
        variable_names(areas.structure), terms, fields, sigmas, strict=True
    ):
        model.add_coord(f"{name}_level", [str(level) for level in field.levels])
        standard = _declare_standard(name, field, prior_of_term(priors, "rho", term.text))
        values = pm.Deterministic(name, sigma * standard, dims=f"{name}_level")
        if isinstance(field.z, np.ndarray):
            predictor += (field.z[rows] * values).sum(axis=-1)
        else:
            predictor += values[field.z.indices[rows]]
    return TermsPrior(predictor, effect_variance)
