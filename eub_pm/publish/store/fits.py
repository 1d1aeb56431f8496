"""The sections of a fit: how it was made, its named parameters, and its posterior."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eub_pm._util.notes import Note
from eub_pm.engines.deferred import Deferred
from eub_pm.engines.ep.integration import Integrated
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.result import FieldIntegral, FieldMaximum, solver_of
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.importance.points import Points
from eub_pm.engines.importance.result import PlainDraws
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.engines.nuts.field_draws import FieldDraws
from eub_pm.engines.parameters import from_named, layout_of, to_named
from eub_pm.engines.stack.result import Stacked
from eub_pm.families import Family
from eub_pm.posterior.result import Result
from eub_pm.publish.store.inputs import read_model, write_model
from eub_pm.publish.store.sections import CACHE, Section, look_up, present, read
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.layout import Layout
from eub_pm.spec.problem import Problem, problem_of


class _Model(NamedTuple):
    """What gives a fit's parameters their names, and the user's families for a stack's members."""

    areas: Areas
    problem: Problem
    families: tuple[Family, ...] = ()

    @property
    def layout(self) -> Layout:
        return layout_of(self.areas, self.problem)

    def write_vectors(self, theta: np.ndarray) -> Section:
        """Name the parameters along the last axis."""
        named = to_named(self.areas, self.layout, theta)
        section = {"names": tuple(named), "values": np.stack(list(named.values()), axis=-1)}
        leading = theta[..., : -len(named)]
        coefficients, term_values = np.split(leading, [len(self.areas.basis.terms)], axis=-1)
        blocks = {"coefficients": coefficients, "term_values": term_values}
        return section | {name: block for name, block in blocks.items() if block.size}

    def read_vectors(self, section: Section) -> np.ndarray:
        return read(self._joined, section)

    def _joined(
        self,
        *,
        names: tuple[str, ...],
        values: np.ndarray,
        coefficients: np.ndarray | None = None,
        term_values: np.ndarray | None = None,
    ) -> np.ndarray:
        named = dict(zip(names, np.moveaxis(values, -1, 0), strict=True))
        leading = [block for block in (coefficients, term_values) if block is not None]
        return np.concatenate([*leading, from_named(self.areas, self.layout, named)], axis=-1)


def write_fit(result: Result) -> Section:
    """Return the section of any fit."""
    name = next(name for name, each in FIT_FORMATS.items() if each.type is type(result))
    return {
        "type": name,
        **write_model(result.areas),
        "method": result.method,
        "held_p": result.problem.p,
        "reml": result.problem.restricted,
        "seconds": result.seconds,
        "warnings": tuple(result.warnings),
        "estimates": {"beta": result.beta, "sigma": result.scales, "nu": result.nu, "p": result.p},
        "posterior": FIT_FORMATS[name].write(_Model(result.areas, result.problem), result),
    }


def read_fit(section: Section, families: Iterable[Family]) -> Result:
    """Invert `write_fit`. `families` are those of the user's own that it may need."""
    return read(_read_fit, section, tuple(families))


def _read_fit(
    families: tuple[Family, ...],
    *,
    type: str,
    declaration: Section,
    inputs: Section,
    method: str,
    held_p: float | None,
    reml: bool,
    seconds: float,
    warnings: tuple[Note | str, ...],
    posterior: Section,
    estimates: Section | None = None,
) -> Result:
    """Read a fit. `estimates` is there for other programs: it follows from the posterior."""
    form = look_up(FIT_FORMATS, "kind of fit", type)
    areas = read_model(declaration, inputs, families)
    problem = replace(problem_of(areas, held_p), restricted=reml)
    own = read(form.read, posterior, _Model(areas, problem, families))
    return form.type(
        areas=areas, problem=problem, seconds=seconds, warnings=warnings, method=method, **own
    )


def _write_maximum(model: _Model, result: Maximum) -> Section:
    return {
        "parameters": model.write_vectors(result.theta),
        "log_likelihood": result.loglik,
        "converged": result.converged,
        "trace": result.trace,
    }


def _read_maximum(
    model: _Model,
    *,
    parameters: Section,
    log_likelihood: float,
    converged: bool,
    trace: tuple[float, ...],
) -> Section:
    theta = read_only(model.read_vectors(parameters))
    return {"theta": theta, "loglik": log_likelihood, "converged": converged, "trace": trace}


def _write_empirical(model: _Model, result: MaximumLikelihood) -> Section:
    # The points behind the intervals are kept, since another processor would place them otherwise.
    points = result.points()
    return {
        "maximum": _write_maximum(model, result),
        "points_for_tables": model.write_vectors(points.few),
        "points_for_draws": model.write_vectors(points.many),
        "effective_points": points.ess,
    }


def _read_empirical(
    model: _Model,
    *,
    maximum: Section,
    points_for_tables: Section,
    points_for_draws: Section,
    effective_points: float,
) -> Section:
    few, many = map(model.read_vectors, (points_for_tables, points_for_draws))
    points = Points(few, many, effective_points)
    return read(_read_maximum, maximum, model) | {"integration": Deferred.known(points)}


def _write_nodes(model: _Model, nodes: Nodes) -> Section:
    return {
        "parameters": model.write_vectors(nodes.theta),
        "weight": nodes.weight,
        "left_out_mean": nodes.mean,
        "left_out_variance": nodes.variance,
        "left_out_log_density": nodes.log_density,
        "coefficient_mean": nodes.gamma,
        "coefficient_covariance": nodes.covariance,
        **present(short_cuts=nodes.short_cuts or None),
        CACHE: {"site_precision": nodes.precision, "site_shift": nodes.shift},
    }


def _read_nodes(
    model: _Model,
    *,
    parameters: Section,
    weight: np.ndarray,
    left_out_mean: np.ndarray,
    left_out_variance: np.ndarray,
    left_out_log_density: np.ndarray,
    coefficient_mean: np.ndarray,
    coefficient_covariance: np.ndarray,
    short_cuts: bool = False,
    cache: Section | None = None,
) -> Nodes:
    sites = cache or {}
    return Nodes(
        theta=model.read_vectors(parameters),
        weight=weight,
        log_density=left_out_log_density,
        mean=left_out_mean,
        variance=left_out_variance,
        gamma=coefficient_mean,
        covariance=coefficient_covariance,
        precision=sites.get("site_precision"),
        shift=sites.get("site_shift"),
        short_cuts=bool(short_cuts),
    )


def _write_integral(model: _Model, integral: Integrated) -> Section:
    return {
        "points": _write_nodes(model, integral.nodes),
        "parameter_draws": model.write_vectors(integral.draws),
        "effective_points": integral.ess,
        "converged": integral.converged,
    }


def _read_integral(
    model: _Model,
    *,
    points: Section,
    parameter_draws: Section,
    effective_points: float,
    converged: bool,
) -> Integrated:
    nodes, draws = read(_read_nodes, points, model), model.read_vectors(parameter_draws)
    return Integrated(nodes, draws, effective_points, converged)


def _write_empirical_with_terms(model: _Model, result: FieldMaximum) -> Section:
    return {
        "maximum": _write_maximum(model, result),
        "standard_errors": model.write_vectors(result.errors),
        "at_maximum": _write_nodes(model, result.fitted),
        "integral": _write_integral(model, result.integrated()),
    }


def _read_empirical_with_terms(
    model: _Model,
    *,
    maximum: Section,
    standard_errors: Section,
    at_maximum: Section,
    integral: Section,
) -> Section:
    return read(_read_maximum, maximum, model) | {
        "layout": model.layout,
        "errors": model.read_vectors(standard_errors),
        "fitted": read(_read_nodes, at_maximum, model),
        "integration": Deferred.known(read(_read_integral, integral, model)),
        "solver": solver_of(model.areas, model.problem),
    }


def _write_draws(model: _Model, result: Sampled) -> Section:
    return {
        "chains": model.write_vectors(result.chains),
        "random_seed": result.random_seed,
        "diagnostics": result.diagnostics,
    }


def _read_draws(
    model: _Model, *, chains: Section, random_seed: int, diagnostics: Mapping[str, float]
) -> Section:
    return {
        "chains": read_only(model.read_vectors(chains)),
        "layout": model.layout,
        "random_seed": random_seed,
        "accuracy": tuple(diagnostics.items()),
    }


def _write_integrated_terms(model: _Model, result: FieldIntegral) -> Section:
    integral = _write_integral(model, result.integrated())
    return {"draws": _write_draws(model, result), "integral": integral}


def _read_integrated_terms(model: _Model, *, draws: Section, integral: Section) -> Section:
    return read(_read_draws, draws, model) | {
        "found": read(_read_integral, integral, model),
        "solver": solver_of(model.areas, model.problem),
    }


def _write_stack(model: _Model, result: Stacked) -> Section:
    return {
        "names": tuple(result.members),
        "members": tuple(map(write_fit, result.members.values())),
        "weights": result.weights,
        "findings": tuple(result.findings),
    }


def _read_stack(
    model: _Model,
    *,
    names: tuple[str, ...],
    members: tuple[Section, ...],
    weights: np.ndarray,
    findings: tuple[Note | str, ...],
) -> Section:
    fits = [read_fit(member, model.families) for member in members]
    return {
        "members": dict(zip(names, fits, strict=True)),
        "weights": weights,
        "findings": findings,
    }


class FitFormat(NamedTuple):
    """How the posterior of one kind of fit is stored."""

    type: Callable[..., Result]
    write: Callable[[_Model, Any], Section]
    read: Callable[..., Section]
    """Returns the fields that `type` has beyond those of every result."""


FIT_FORMATS = {
    "empirical_bayes": FitFormat(MaximumLikelihood, _write_empirical, _read_empirical),
    "empirical_bayes_with_terms": FitFormat(
        FieldMaximum, _write_empirical_with_terms, _read_empirical_with_terms
    ),
    "draws": FitFormat(PlainDraws, _write_draws, _read_draws),
    "draws_with_terms": FitFormat(FieldDraws, _write_draws, _read_draws),
    "integral_with_terms": FitFormat(
        FieldIntegral, _write_integrated_terms, _read_integrated_terms
    ),
    "stack": FitFormat(Stacked, _write_stack, _read_stack),
}
