"""Labelled draws for ArviZ."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from eub_pm._version import __version__
from eub_pm.bayes import stack
from eub_pm.bayes.mixture import coordinate
from eub_pm.bayes.priors import default_centre
from eub_pm.data.areas import Areas
from eub_pm.errors import check_count
from eub_pm.fitting.problem import COEFFICIENTS, LOG_NU, LOG_P, Problem
from eub_pm.parallel import blocks
from eub_pm.progress import announce
from eub_pm.risk.posterior import Targets, draw_from_prior, draw_means

MOST_CELLS = 20_000_000
_PER_AREA = ("chain", "draw", "area")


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


def parameters(areas: Areas, problem: Problem, theta: np.ndarray) -> Any:
    """Return the estimated parameters in the user's units, from (chains, draws, parameters)."""
    each = ("chain", "draw")
    beta = theta[..., COEFFICIENTS] @ areas.basis.to_beta.T
    variables: dict[str, Any] = {"beta": ((*each, "term"), beta)}
    if problem.p != 0:
        variables["nu"] = (each, np.exp(theta[..., LOG_NU]))
        if problem.family.linear:
            variables["A"] = (each, np.exp(-theta[..., LOG_NU]))
    if problem.p is None:
        variables["p"] = (each, np.exp(theta[..., LOG_P]))
    coords = {name: np.arange(size) for name, size in zip(each, theta.shape, strict=False)}
    return stack.load("xarray").Dataset(variables, {**coords, "term": list(areas.basis.terms)})


def assemble(
    areas: Areas,
    problem: Problem,
    theta: np.ndarray,
    contents: Contents,
    rng: np.random.Generator,
    attrs: dict[str, str],
    others: dict[str, Any] | None = None,
) -> Any:
    """Return the stack's native container for draws `theta`, with any `others` groups."""
    dataset, others = stack.load("xarray").Dataset, others or {}
    step = contents.step(theta.shape[0] * theta.shape[1] * len(areas.z))
    theta = theta[:, ::step]
    flat, posterior = theta.reshape(-1, theta.shape[-1]), parameters(areas, problem, theta)
    labels, z = coordinate(areas.labels), areas.only_sampled(areas.z)
    sampled = {"area": labels[areas.sampled]}
    # The default priors are declared on these. Without them, PyMC's predictive functions would
    # silently draw the parameters afresh from the prior.
    offset = theta[..., COEFFICIENTS] - default_centre(problem, z)
    posterior["beta_std"] = (posterior["beta"].dims, offset)
    if problem.p != 0:
        posterior["direct_weight"] = (posterior["nu"].dims, problem.bounded(theta[..., LOG_NU]))
    groups = {"posterior": posterior}

    def of_response(values: np.ndarray) -> Any:
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], **sampled}
        return dataset({"y": (_PER_AREA, values.reshape(*theta.shape[:2], -1))}, coords)

    if contents.area_draws:
        targets = Targets.of(problem, areas.z, areas.n, areas.design)
        mu, effect, logp = draw_areas(targets, flat, rng)
        for name, values in (("mu", mu), ("effect", effect)):
            posterior[name] = (_PER_AREA, values.reshape(*theta.shape[:2], -1))
        posterior.coords["area"] = labels
        if contents.log_likelihood:
            logp = areas.only_sampled(logp.T).T
            logp += areas.family.log_constant(z, problem.n)
            groups["log_likelihood"] = of_response(logp)
    if contents.posterior_predictive:
        replicated = np.empty((len(flat), len(z)))
        for rows in blocks(len(flat), 2**18 // len(z)):
            replicated[rows] = draw_from_prior(problem, flat[rows], rng)[1]
        groups["posterior_predictive"] = of_response(replicated)
    groups["observed_data"] = dataset({"y": ("area", z.copy())}, sampled)
    groups["constant_data"] = dataset({"n": ("area", problem.n.copy())}, sampled)
    for name, other in others.items():
        if name == "sample_stats":
            other = other.isel(draw=slice(None, None, step)).assign_coords(draw=posterior["draw"])
        groups[name] = other
    for each in groups.values():
        # Some samplers leave attributes that NetCDF cannot store.
        kept = {k: v for k, v in each.attrs.items() if type(v) in (str, int, float)}
        each.attrs = {**kept, **attrs, "eub_pm_version": __version__}
    return stack.container(groups)


def draw_areas(
    targets: Targets, theta: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for each row of `theta`, exact draws of means and indicators, and log densities."""
    shape = (len(theta), len(targets.z))
    mu, effect, logp = np.empty(shape), np.empty(shape, np.int8), np.empty(shape)
    for part in blocks(shape[1], 2**16 // len(theta)):
        area, logp[:, part] = targets.part(part).posterior(theta)
        mu[:, part], effect[:, part] = draw_means(targets.family, area, rng)
    return mu, effect, logp
