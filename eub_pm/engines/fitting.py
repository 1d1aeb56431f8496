"""What `Model.fit`, `integrate` and `sample` run. `Model` describes their arguments.

=============  ==================================  =================================
Method         Independent areas                   Gaussian terms, or p and ν by row
=============  ==================================  =================================
`fit`          `ml.driver.maximise_likelihood`     `ep.driver.fit_fields`
`integrate`    `importance.driver.integrate_plain` `ep.driver.integrate_fields`
`sample`       `nuts.driver.run_nuts`              the same
=============  ==================================  =================================

The engines put their doubts in the result's `warnings`, and those are issued here.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from eub_pm._util.errors import DataError, check_choice, check_count, warn
from eub_pm._util.notes import Note
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed
from eub_pm.engines import censoring
from eub_pm.engines.ep.driver import fit_fields, integrate_fields
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.idata import Contents
from eub_pm.engines.importance.driver import integrate_plain
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.ml.driver import MAX_ITER, maximise_likelihood
from eub_pm.engines.ml.search import peak
from eub_pm.engines.nuts.driver import run_nuts
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas
from eub_pm.spec.problem import Problem

R = TypeVar("R", bound=Result)

_FEWEST_DRAWS = 50


def fit_areas(
    areas: Areas,
    problem: Problem,
    method: str = "accelerated",
    reml: bool = False,
    max_iter: int | None = None,
    draws: int = 5000,
    random_seed: Seed = None,
    progressbar: bool = True,
    cautions: Sequence[Note | str] = (),
) -> Maximum:
    """Estimate the parameters by empirical Bayes. The result keeps `cautions` as warnings."""
    check_choice("method", method, MAX_ITER)
    limit = MAX_ITER[method] if max_iter is None else check_count("max_iter", max_iter, 1)
    censoring.refuse_if_no_maximum(areas)
    if cautions:
        areas = replace(areas, warnings=(*areas.warnings, *cautions))
    problem = problem.censored_as(areas)
    if areas.structure.is_plain:
        return _finished(
            maximise_likelihood(
                areas, problem, method, reml, limit, draws, random_seed, progressbar
            )
        )
    if reml or method != "accelerated":
        option = "reml=True (--reml)" if reml else f"method={method!r}"
        raise DataError(
            f"{option} cannot apply to a model with Gaussian terms, or with a formula for p or "
            "nu. That is fitted by expectation propagation with EM steps, which integrates the "
            "coefficients out as REML does. Leave the option out."
        )
    return _finished(fit_fields(areas, problem, limit, progressbar))


def integrate_areas(
    areas: Areas,
    problem: Problem,
    priors: Mapping[str, Any],
    draws: int,
    random_seed: Seed,
    progressbar: bool,
) -> Sampled:
    """Compute the hierarchical Bayes posterior without MCMC."""
    seed = resolve_seed(random_seed)
    draws = check_count("draws", draws, _FEWEST_DRAWS)
    problem = problem.censored_as(areas)
    if areas.structure.is_plain:
        with one_blas_thread():
            start = peak(problem, areas.only_sampled(areas.z))
        return _finished(integrate_plain(areas, problem, priors, start, draws, seed, progressbar))
    if priors:
        raise DataError(
            "With Gaussian terms, or a formula for p or nu, integrate() uses the default "
            "priors. For priors of your own, use model.sample()."
        )
    return _finished(integrate_fields(areas, problem, draws, seed, progressbar))


def sample_areas(
    areas: Areas,
    problem: Problem,
    model: Any,
    contents: Contents,
    prior_predictive: bool,
    random_seed: Seed,
    options: dict[str, Any],
) -> tuple[Sampled, Any]:
    """Sample the PyMC `model`, and return the result with its container for ArviZ."""
    seed = resolve_seed(random_seed)
    problem = problem.censored_as(areas)
    result, container = run_nuts(areas, problem, model, contents, prior_predictive, seed, options)
    return _finished(result), container


def _finished(result: R) -> R:
    """Add the doubts that hold on every engine, and issue the warnings that fitting has raised."""
    if doubts := censoring.doubts(result):
        result = replace(result, warnings=(*result.warnings, *doubts))
    for note in result.warnings[len(result.areas.warnings) :]:
        warn(note)
    return result
