"""Running either way to the hierarchical posterior on validated areas."""

from __future__ import annotations

import inspect
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import DataError, check_choice, check_count, warn
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed, stream
from eub_pm.engines import idata
from eub_pm.engines.ep.conditional import draw_values
from eub_pm.engines.ep.coordinates import Sizes, variance_order
from eub_pm.engines.ep.driver import integrate_fields
from eub_pm.engines.ep.propagation import layout_of, side_designs
from eub_pm.engines.ep.scaling import contrast_scales
from eub_pm.engines.ep.structured import fields_of
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.importance import sampler as importance
from eub_pm.engines.ml.search import maximise
from eub_pm.engines.nuts import sampler as nuts
from eub_pm.engines.nuts.field_draws import FieldDraws
from eub_pm.engines.pymc_model.mixture import build_model
from eub_pm.engines.pymc_model.priors import Prior
from eub_pm.engines.pymc_model.terms import Gaussians, variable_names
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.layout import PLAIN, Layout
from eub_pm.spec.problem import Problem
from eub_pm.spec.terms.base import Field

_STEP_OPTIONS = ("target_accept", "max_treedepth", "step_scale", "nuts", "compile_kwargs")
_OWN_OPTIONS = ("model", "var_names", "return_inferencedata", "idata_kwargs", "trace")
_PRIOR_DRAWS = 500


def _peak(problem: Problem, z: np.ndarray) -> np.ndarray:
    return maximise(problem, z[None]).best.theta[0]


def _draw_prior(
    field: Field, rho: np.ndarray | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    return draw_values(field, np.empty(0, int), np.empty((count, 0)), np.ones(count), rho, rng)


def declare(areas: Areas, problem: Problem, priors: Mapping[str, Any]) -> Any:
    """Return the PyMC model, whose terms have the scales and priors that EP gives them."""
    if not areas.structure.engages:
        return build_model(areas, problem, priors)
    problem = problem.censored_as(areas)
    fields, sizes = fields_of(areas), Sizes.of(problem, areas.only_sampled(areas.z))
    gaussians = Gaussians(
        fields,
        [contrast_scales(field) for field in fields],
        variance_order([len(field.levels) for field in fields]),
        sizes.largest_sd,
        sizes.unit_nu,
        *side_designs(areas, problem),
        _draw_prior,
    )
    return build_model(areas, problem, priors, gaussians)


def _posterior(
    areas: Areas,
    problem: Problem,
    started: float,
    notes: list[str],
    method: str,
    theta: np.ndarray,
    layout: Layout,
    *details: Any,
) -> Sampled:
    for note in notes:
        warn(note)
    seconds, warnings = time.perf_counter() - started, (*areas.warnings, *notes)
    kind = FieldDraws if areas.structure.engages else Sampled
    return kind(areas, problem, seconds, warnings, method, read_only(theta), layout, *details)


def sample_areas(
    areas: Areas,
    problem: Problem,
    model: Any,
    contents: idata.Contents,
    prior_predictive: bool,
    random_seed: Seed,
    options: dict[str, Any],
) -> tuple[Sampled, Any]:
    """Run NUTS, and return the result and its idata; `Model.sample` describes the arguments."""
    started, seed, pm = time.perf_counter(), resolve_seed(random_seed), stack.load("pymc")
    known = [*inspect.signature(pm.sample).parameters, *_STEP_OPTIONS]
    known += ["thin", "area_draws", "prior_predictive", "posterior_predictive"]
    for option in options:
        check_choice("option", option, known)
        if option in _OWN_OPTIONS:
            raise DataError(
                f"sample() builds its own idata, so it does not take {option}. Choose the contents "
                "with thin and area_draws, or call pymc.sample on model.pymc_model."
            )
    for option, least in (("draws", 4), ("tune", 0), ("chains", 1)):
        check_count(option, options[option], least)

    problem = problem.censored_as(areas)
    z, to_beta = areas.only_sampled(areas.z), areas.basis.to_beta
    starts = nuts.starting_points(
        model, problem, z, to_beta, _peak(problem, z), options["chains"], stream(seed, 0)
    )
    raw = nuts.run(model, starts, seed, options)
    others = {name: stack.group(raw, name) for name in ("posterior", "sample_stats")}
    theta, layout = nuts.to_theta(others["posterior"], problem, z, to_beta), PLAIN
    if areas.structure.engages:
        theta = nuts.with_terms(others["posterior"], theta, variable_names(areas.structure))
        layout = layout_of(areas, problem, fields_of(areas))
    parameters = idata.parameters(areas, problem, layout, theta)
    diagnostics, notes = nuts.diagnose(parameters, others["sample_stats"])
    if prior_predictive:
        count = int(np.clip(idata.MOST_CELLS // len(z), 10, _PRIOR_DRAWS))
        prior = nuts.draw_prior(model, count, stream(seed, 1))
        others["prior"] = stack.group(prior, "prior")[
            [x for x in parameters if x in model.named_vars]
        ]
        others["prior_predictive"] = stack.group(prior, "prior_predictive")
    attrs = {"inference": "hierarchical Bayes by NUTS"}
    details = (seed, tuple(diagnostics.items()))
    result = _posterior(areas, problem, started, notes, "nuts", theta, layout, *details)
    return result, idata.assemble(result, layout, theta, contents, stream(seed, 2), attrs, others)


def integrate_areas(
    areas: Areas,
    problem: Problem,
    priors: Mapping[str, Any],
    draws: int,
    random_seed: Seed,
    progressbar: bool,
) -> Sampled:
    """Run importance sampling; `Model.integrate` describes the arguments."""
    started, seed = time.perf_counter(), resolve_seed(random_seed)
    draws, z = check_count("draws", draws, 50), areas.only_sampled(areas.z)
    problem = problem.censored_as(areas)
    if areas.structure.engages:
        if priors:
            raise DataError(
                "With Gaussian terms, or a formula for p or nu, integrate() uses the default "
                "priors. For priors of your own, use model.sample()."
            )
        result = integrate_fields(areas, problem, draws, seed, progressbar)
        for note in result.found.notes():
            warn(note)
        return result
    prior = Prior.build(problem, z, areas.basis.to_beta, priors)
    with one_blas_thread():
        integral = importance.integrate(
            problem, z, prior, _peak(problem, z), draws, stream(seed, 0), progressbar
        )
    details = (seed, (("pareto_k", integral.pareto_k), ("ess", integral.ess)))
    notes = importance.accuracy_notes(integral)
    return _posterior(
        areas, problem, started, notes, "integrate", integral.theta[None], PLAIN, *details
    )
