"""Labelled draws for ArviZ."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import check_count
from eub_pm._util.parallel import blocks
from eub_pm._util.progress import announce
from eub_pm._util.version import __version__
from eub_pm.engines.ep.latent import fields_of
from eub_pm.engines.given_parameters import ConditionalRows, draw_means
from eub_pm.engines.parameters import parameter_groups
from eub_pm.engines.priors.custom import default_centre
from eub_pm.engines.pymc_model.mixture import coordinate
from eub_pm.engines.pymc_model.terms import variable_names
from eub_pm.posterior.loo import log_constants
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import Layout
from eub_pm.spec.problem import Problem

MOST_CELLS = 20_000_000
"""Draws × rows in one variable, unless the user sets `thin`."""
_CELLS, _REPLICATED_CELLS = 2**16, 2**18
"""Draws × rows in one batch."""
_PER_AREA = ("chain", "draw", "area")
_MIDPOINTS = "A censored count is the midpoint of its range."
_FURTHER = {
    "sigma": ("sigma", "gaussian_term"),
    "rho": ("rho", "serial_term"),
    "log nu": ("nu_slope", "nu_term"),
    "logit p": ("p_slope", "p_term"),
}


@dataclass(frozen=True)
class Contents:
    """What to keep in a container besides the parameters."""

    thin: int | None = None
    area_draws: bool = True
    posterior_predictive: bool = False
    log_likelihood: bool = True

    def __post_init__(self) -> None:
        if self.thin is not None:
            check_count("thin", self.thin, 1)

    def step(self, cells: int) -> int:
        """Return the thinning to apply to per-area variables of `cells` numbers."""
        if self.thin or cells <= MOST_CELLS or not (self.area_draws or self.posterior_predictive):
            return self.thin or 1
        step = math.ceil(cells / MOST_CELLS)
        announce(f"Keeping one draw in {step} in idata to save memory; set thin= to change that.")
        return step


class AreaDraws(NamedTuple):
    """(draws, rows) means on the user's scale, free of `per`, and whether each has an effect."""

    means: np.ndarray
    effect: np.ndarray


def parameters(areas: Areas, problem: Problem, layout: Layout, theta: np.ndarray) -> Any:
    """Return the estimated parameters in the user's units, from (chains, draws, parameters)."""
    each, terms = ("chain", "draw"), list(areas.basis.terms)
    coords = {name: np.arange(size) for name, size in zip(each, theta.shape, strict=False)}
    coords["term"] = np.array(terms, dtype=object)
    beta = theta[..., : len(terms)] @ areas.basis.to_beta.T
    variables: dict[str, Any] = {"beta": ((*each, "term"), beta)}
    for group in parameter_groups(areas, layout, theta):
        variable, dimension = _FURTHER[group.kind]
        variables[variable] = ((*each, dimension), group.values)
        coords[dimension] = np.array(group.terms, dtype=object)
    if problem.p != 0:
        variables["nu"] = (each, np.exp(theta[..., layout.log_nu]))
        if problem.family.linear:
            variables["A"] = (each, np.exp(-theta[..., layout.log_nu]))
    if problem.p is None:
        variables["p"] = (each, np.exp(theta[..., layout.log_p]))
    return stack.load("xarray").Dataset(variables, coords)


def _add_latent(
    posterior: Any, result: Result, theta: np.ndarray, layout: Layout
) -> ConditionalRows:
    """Add what PyMC's model is declared on, and each term's values; return the rows.

    Without the former, PyMC's predictive functions would silently draw afresh from the prior.
    """
    areas, problem, q = result.areas, result.problem, len(result.areas.basis.terms)
    offset = theta[..., :q] - default_centre(problem, result.z)
    posterior["beta_std"] = (posterior["beta"].dims, offset)
    if problem.p != 0:
        weight = problem.bounded(theta[..., layout.log_nu])
        posterior["direct_weight"] = (posterior["nu"].dims, weight)
    fields, start = fields_of(areas), q
    for name, field in zip(variable_names(areas.structure), fields, strict=True):
        values = theta[..., start : (start := start + len(field.levels))]
        posterior[name] = (("chain", "draw", f"{name}_level"), values)
        posterior.coords[f"{name}_level"] = coordinate(field.levels)
    return ConditionalRows.of(problem, [areas], fields)


def assemble(
    result: Result,
    layout: Layout,
    theta: np.ndarray,
    contents: Contents,
    rng: np.random.Generator,
    attrs: dict[str, str],
    others: dict[str, Any] | None = None,
    for_areas: np.ndarray | None = None,
    drawn: AreaDraws | None = None,
) -> Any:
    """Return the stack's native container for draws `theta`, with any `others` groups.

    A "posterior" among those adds its variables. The areas are drawn at `theta`, or at the vectors
    `for_areas` if given, unless they are `drawn` already.
    """
    areas, problem, z = result.areas, result.problem, result.z
    dataset, others = stack.load("xarray").Dataset, others or {}
    step = contents.step(theta.shape[0] * theta.shape[1] * len(areas.z))
    theta = theta[:, ::step]
    flat, posterior = theta.reshape(-1, theta.shape[-1]), parameters(areas, problem, layout, theta)
    if for_areas is not None:
        flat = np.resize(for_areas, flat.shape)
    labels, rows = coordinate(areas.labels), _add_latent(posterior, result, theta, layout)
    sampled, groups = {"area": labels[areas.sampled]}, {"posterior": posterior}

    def of_response(values: np.ndarray) -> Any:
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], **sampled}
        return dataset({"y": (_PER_AREA, values.reshape(*theta.shape[:2], -1))}, coords)

    if contents.area_draws:
        own_draws, logp = _at_each_vector(rows, flat, rng if drawn is None else None)
        posterior = posterior.assign(_area_variables(areas, drawn or own_draws, theta.shape[0]))
        groups["posterior"] = posterior = posterior.assign_coords(area=labels)
        if contents.log_likelihood:
            logp = areas.only_sampled(logp.T).T
            logp += log_constants(areas)
            groups["log_likelihood"] = of_response(logp)
    if contents.posterior_predictive:
        replicated, own = np.empty((len(flat), len(z))), rows.part(areas.sampled)
        for part in blocks(len(flat), _REPLICATED_CELLS // len(z)):
            replicated[part] = own.replicate(flat[part], rng)
        groups["posterior_predictive"] = of_response(replicated)
    groups |= _data_groups(result)
    if problem.windows and contents.posterior_predictive:
        groups["posterior_predictive"]["y"].attrs["note"] = _MIDPOINTS
    for name, other in others.items():
        if name in ("posterior", "sample_stats"):
            other = other.isel(draw=slice(None, None, step)).assign_coords(draw=posterior["draw"])
        if name == "posterior":
            for variable in other.data_vars.keys() - posterior.data_vars.keys():
                # Without its coordinates, which would cut ours down to the sampled areas.
                dims = [f"sampled_{d}" if d == "area" else d for d in other[variable].dims]
                posterior[variable] = (dims, other[variable].to_numpy())
        else:
            groups[name] = other
    return _container(groups, attrs)


def _area_variables(areas: Areas, drawn: AreaDraws, chains: int) -> dict[str, Any]:
    shape = (chains, -1, len(areas.z))
    per = areas.display.per
    means = drawn.means if per == 1 else drawn.means * per
    return {
        "mu": (_PER_AREA, means.reshape(shape)),
        "effect": (_PER_AREA, drawn.effect.astype(np.int8, copy=False).reshape(shape)),
    }


def of_area_draws(result: Result, drawn: AreaDraws, attrs: dict[str, str]) -> Any:
    """Return a container of the rows' means and indicators, with no parameters."""
    areas = result.areas
    variables = _area_variables(areas, drawn, chains=1)
    coords = {"chain": [0], "draw": np.arange(len(drawn.means)), "area": coordinate(areas.labels)}
    posterior = stack.load("xarray").Dataset(variables, coords)
    return _container({"posterior": posterior, **_data_groups(result)}, attrs)


def _data_groups(result: Result) -> dict[str, Any]:
    """Return the responses of the sampled rows, and what is known beside them."""
    areas, windows = result.areas, result.problem.windows
    dataset = stack.load("xarray").Dataset
    coords = {"area": coordinate(areas.labels)[areas.sampled]}
    observed = dataset({"y": ("area", result.z.copy())}, coords)
    constants = {"n": result.problem.n}
    if windows:
        constants |= {"censored_low": windows.low, "censored_high": windows.high}
        observed["y"].attrs["note"] = _MIDPOINTS
    constant = dataset({name: ("area", each.copy()) for name, each in constants.items()}, coords)
    return {"observed_data": observed, "constant_data": constant}


def _container(groups: dict[str, Any], attrs: dict[str, str]) -> Any:
    for each in groups.values():
        # Some samplers leave attributes that NetCDF cannot store.
        kept = {k: v for k, v in each.attrs.items() if type(v) in (str, int, float)}
        each.attrs = {**kept, **attrs, "eub_pm_version": __version__}
    return stack.container(groups)


def _at_each_vector(
    rows: ConditionalRows, theta: np.ndarray, rng: np.random.Generator | None
) -> tuple[AreaDraws, np.ndarray]:
    """Return exact draws of the rows at each vector, given an `rng`, and their log densities."""
    logp = np.empty((len(theta), len(rows.z)))
    shape = (0, 0) if rng is None else logp.shape
    drawn = AreaDraws(np.empty(shape), np.empty(shape, np.int8))
    for part in blocks(len(rows.z), _CELLS // len(theta)):
        area, logp[:, part] = rows.part(part).posterior(theta)
        if rng is not None:
            means, drawn.effect[:, part] = draw_means(rows.family, area, rng)
            drawn.means[:, part] = rows.transform.inverse(means)
    return drawn, logp
