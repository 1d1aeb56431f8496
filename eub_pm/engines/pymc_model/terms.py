"""The Gaussian terms in the PyMC model, with sparse priors."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm.engines.ep.coordinates import Sizes, variance_order
from eub_pm.engines.ep.latent import fields_of
from eub_pm.engines.ep.prior_draws import draw_values
from eub_pm.engines.ep.scaling import contrast_scales
from eub_pm.engines.parameters import SideDesigns
from eub_pm.engines.priors import laws
from eub_pm.families.ops import Value
from eub_pm.spec.areas import Areas
from eub_pm.spec.problem import Problem
from eub_pm.spec.structure import Structure
from eub_pm.spec.terms.base import Field


@dataclass(frozen=True, eq=False)
class Gaussians:
    """What the PyMC model needs to know of the terms."""

    fields: Sequence[Field]
    scales: Sequence[np.ndarray]
    """The factor of each contrast that scales its component."""
    order: Sequence[int]
    """The order in which the terms take their shares of the total variance."""
    largest_sd: float
    unit_nu: float
    nu_design: np.ndarray
    p_design: np.ndarray

    @classmethod
    def of(cls, areas: Areas, problem: Problem) -> Gaussians:
        """Give the terms the scales and priors that EP gives them."""
        fields = fields_of(areas)
        sizes = Sizes.of(problem, areas.only_sampled(areas.z))
        return cls(
            fields,
            [contrast_scales(field) for field in fields],
            variance_order([len(field.levels) for field in fields]),
            sizes.largest_sd,
            sizes.unit_nu,
            *SideDesigns.of(areas, problem),
        )


def variable_names(structure: Structure) -> list[str]:
    """Name each term's variable in a way that NetCDF accepts, such as spatial_county."""
    names = [
        re.sub(r"\W+", "_", "_".join([t.kind, *t.columns])).strip("_") for t in structure.terms
    ]
    return [f"{name}_{k}" if name in names[:k] else name for k, name in enumerate(names)]


def declare_variances(gaussians: Gaussians, with_effects: bool) -> tuple[list[Value], Value]:
    """Split the total variance among the terms and, last, any area effects."""
    count = len(gaussians.order) + with_effects
    if not count:
        return [], None
    left = laws.total_sd(gaussians.largest_sd).declare("total_sd") ** 2
    variances = {}
    for place, term in enumerate(gaussians.order):
        later = count - 1 - place
        share = laws.share(later).declare(f"share_{place}") if later else 1.0
        variances[term], left = left * share, left * (1 - share)
    return [variances[term] ** 0.5 for term in sorted(variances)], left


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


def declare_terms(
    model: Any, structure: Structure, gaussians: Gaussians, sigmas: list[Value], rows: np.ndarray
) -> Value:
    """Add each term's values to the model, and return their sum in the sampled `rows`."""
    pm, pt, total = stack.load("pymc"), stack.load("pytensor.tensor"), 0.0
    if not sigmas:
        return total
    model.add_coord("gaussian_term", [term.text for term in structure.terms])
    pm.Deterministic("sigma", pt.stack(sigmas), dims="gaussian_term")
    for name, field, scale, sigma in zip(
        variable_names(structure), gaussians.fields, gaussians.scales, sigmas, strict=True
    ):
        count = len(field.levels)
        model.add_coord(f"{name}_level", [str(level) for level in field.levels])
        if (field.first == field.second).all() and not field.has_rho:
            standard = pm.Normal(f"{name}_std", shape=count)
        else:
            rho = laws.CORRELATION.declare(f"{name}_rho") if field.has_rho else pt.constant(0.5)
            # The zeros tell PyMC the length of the vector.
            standard = pm.CustomDist(
                f"{name}_std",
                rho,
                np.zeros(count),
                logp=partial(_logp, field, scale),
                random=partial(_draw, field),
                support_point=lambda rv, size, rho, zeros: zeros,
                signature="(),(k)->(k)",
            )
            if field.centred.any():
                standard = standard - _levels(field, standard)[field.component]
        values = pm.Deterministic(name, sigma * standard, dims=f"{name}_level")
        if isinstance(field.z, np.ndarray):
            total += (field.z[rows] * values).sum(axis=-1)
        else:
            total += values[field.z.indices[rows]]
    return total
