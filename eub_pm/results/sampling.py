"""Running either way to the hierarchical posterior on validated areas."""

from __future__ import annotations

import inspect
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from eub_pm.bayes import idata, importance, nuts, stack
from eub_pm.bayes.priors import Prior
from eub_pm.data.areas import Areas, read_only
from eub_pm.errors import DataError, check_choice, check_count, warn
from eub_pm.fitting.problem import Problem
from eub_pm.fitting.search import maximise
from eub_pm.parallel import Seed, one_blas_thread, resolve_seed, stream
from eub_pm.results.hierarchical import Posterior

_STEP_OPTIONS = ("target_accept", "max_treedepth", "step_scale", "nuts", "compile_kwargs")
_OWN_OPTIONS = ("model", "var_names", "return_inferencedata", "idata_kwargs", "trace")
_PRIOR_DRAWS = 500


def _peak(problem: Problem, z: np.ndarray) -> np.ndarray:
    return maximise(problem, z[None]).best.theta[0]


def _posterior(
    areas: Areas,
    problem: Problem,
    started: float,
    notes: list[str],
    theta: np.ndarray,
    *details: Any,
) -> Posterior:
    for note in notes:
        warn(note)
    seconds = time.perf_counter() - started
    return Posterior(areas, problem, seconds, (*areas.warnings, *notes), read_only(theta), *details)


def sample_areas(
    areas: Areas,
    problem: Problem,
    model: Any,
    contents: idata.Contents,
    prior_predictive: bool,
    random_seed: Seed,
    options: dict[str, Any],
) -> Posterior:
    """Run NUTS; `Model.sample` describes the arguments."""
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

    z, to_beta = areas.only_sampled(areas.z), areas.basis.to_beta
    starts = nuts.starting_points(
        model, problem, z, to_beta, _peak(problem, z), options["chains"], stream(seed, 0)
    )
    raw = nuts.run(model, starts, seed, options)
    theta = nuts.to_theta(stack.group(raw, "posterior"), problem, z, to_beta)
    others = {"sample_stats": stack.group(raw, "sample_stats")}
    parameters = idata.parameters(areas, problem, theta)
    diagnostics, notes = nuts.diagnose(parameters, others["sample_stats"])
    if prior_predictive:
        count = int(np.clip(idata.MOST_CELLS // len(z), 10, _PRIOR_DRAWS))
        prior = nuts.draw_prior(model, count, stream(seed, 1))
        others["prior"] = stack.group(prior, "prior")[list(parameters)]
        others["prior_predictive"] = stack.group(prior, "prior_predictive")
    attrs = {"inference": "hierarchical Bayes by NUTS"}
    container = idata.assemble(areas, problem, theta, contents, stream(seed, 2), attrs, others)
    details = ("nuts", seed, tuple(diagnostics.items()), container)
    return _posterior(areas, problem, started, notes, theta, *details)


def integrate_areas(
    areas: Areas,
    problem: Problem,
    priors: Mapping[str, Any],
    draws: int,
    random_seed: Seed,
    progressbar: bool,
) -> Posterior:
    """Run importance sampling; `Model.integrate` describes the arguments."""
    started, seed = time.perf_counter(), resolve_seed(random_seed)
    draws, z = check_count("draws", draws, 50), areas.only_sampled(areas.z)
    prior = Prior.build(problem, z, areas.basis.to_beta, priors)
    with one_blas_thread():
        integral = importance.integrate(
            problem, z, prior, _peak(problem, z), draws, stream(seed, 0), progressbar
        )
    details = ("integrate", seed, (("pareto_k", integral.pareto_k), ("ess", integral.ess)), None)
    notes = importance.accuracy_notes(integral)
    return _posterior(areas, problem, started, notes, integral.theta[None], *details)
