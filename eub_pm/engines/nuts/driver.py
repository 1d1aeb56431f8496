"""Running NUTS on validated areas."""

from __future__ import annotations

import inspect
import time
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import DataError, check_choice, check_count
from eub_pm._util.parallel import Stream, stream
from eub_pm.engines import idata
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.importance.result import PlainDraws
from eub_pm.engines.ml.search import peak
from eub_pm.engines.nuts import sampler
from eub_pm.engines.nuts.field_draws import FieldDraws
from eub_pm.engines.parameters import layout_of
from eub_pm.engines.pymc_model.terms import variable_names
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.problem import Problem

_STEP_OPTIONS = ("target_accept", "max_treedepth", "step_scale", "nuts", "compile_kwargs")
_CONTENT_OPTIONS = ("thin", "area_draws", "prior_predictive", "posterior_predictive")
_REFUSED_OPTIONS = ("model", "var_names", "return_inferencedata", "idata_kwargs", "trace")
_LEAST = {"draws": 4, "tune": 0, "chains": 1}
_PRIOR_DRAWS = (10, 500)
"""The fewest and the most. Between them, as many as fit in memory."""


def _check_options(options: dict[str, Any]) -> None:
    of_pymc = inspect.signature(stack.load("pymc").sample).parameters
    for option in options:
        check_choice("option", option, [*of_pymc, *_STEP_OPTIONS, *_CONTENT_OPTIONS])
        if option in _REFUSED_OPTIONS:
            raise DataError(
                f"sample() builds its own idata, so it does not take {option}. Choose the contents "
                "with thin and area_draws, or call pymc.sample on model.pymc_model."
            )
    for option, least in _LEAST.items():
        check_count(option, options[option], least)


def run_nuts(
    areas: Areas,
    problem: Problem,
    model: Any,
    contents: idata.Contents,
    prior_predictive: bool,
    seed: int,
    options: dict[str, Any],
) -> tuple[Sampled, Any]:
    """Return the result and its container for ArviZ; `Model.sample` describes the arguments."""
    started = time.perf_counter()
    _check_options(options)
    z, to_beta = areas.only_sampled(areas.z), areas.basis.to_beta
    rng = stream(seed, Stream.PARAMETERS)
    starts = sampler.starting_points(
        model, problem, z, to_beta, peak(problem, z), options["chains"], rng
    )
    raw = sampler.run(model, starts, seed, options)
    groups = {name: stack.group(raw, name) for name in ("posterior", "sample_stats")}

    theta = sampler.to_theta(groups["posterior"], problem, z, to_beta)
    if not areas.structure.is_plain:
        theta = sampler.with_terms(groups["posterior"], theta, variable_names(areas.structure))
    layout = layout_of(areas, problem)
    parameters = idata.parameters(areas, problem, layout, theta)
    diagnostics, notes = sampler.diagnose(parameters, groups["sample_stats"])
    if prior_predictive:
        count = int(np.clip(idata.MOST_CELLS // len(z), *_PRIOR_DRAWS))
        prior = sampler.draw_prior(model, count, stream(seed, Stream.PRIOR))
        declared = [name for name in parameters if name in model.named_vars]
        groups["prior"] = stack.group(prior, "prior")[declared]
        groups["prior_predictive"] = stack.group(prior, "prior_predictive")

    kind = PlainDraws if areas.structure.is_plain else FieldDraws
    result = kind(
        areas,
        problem,
        seconds=time.perf_counter() - started,
        warnings=(*areas.warnings, *notes),
        method="nuts",
        chains=read_only(theta),
        layout=layout,
        random_seed=seed,
        accuracy=tuple(diagnostics.items()),
    )
    attrs = {"inference": "hierarchical Bayes by NUTS"}
    rng = stream(seed, Stream.AREAS)
    return result, idata.assemble(result, layout, theta, contents, rng, attrs, groups)
