"""The priors of the parameters: the unit-free defaults of `laws`, or the user's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import DataError, check_choice
from eub_pm.engines.priors import laws
from eub_pm.families.kernel.windows import guessed
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

_SUPPORT = {"beta": (-np.inf, np.inf), "nu": (0, np.inf), "A": (0, np.inf), "p": (0, 1)}
_NU_POWER = {"nu": 1.0, "A": -1.0}


def default_centre(problem: Problem, z: np.ndarray) -> np.ndarray:
    """Return the coefficients that come nearest to giving every area the average mean."""
    family, design = problem.family, problem.design
    average = family.link(family.interior(guessed(problem.windows, z, problem.n), problem.n).mean())
    return design.sum(axis=0) * average / np.einsum("mq,mq->q", design, design)


def sized(name: str, dist: Any, terms: int) -> Any:
    """Return a copy of a user's distribution, with one entry for each term if it is beta's."""
    if name == "beta" and dist.ndim == 0:
        return stack.load("pymc.distributions.shape_utils").change_dist_size(dist, (terms,))
    return dist.owner.clone().outputs[dist.index]


@lru_cache(maxsize=32)
def _draws(name: str, dist: Any, terms: int) -> np.ndarray | None:
    """Return draws that show where a prior lies, or None for an improper one."""
    resize = stack.load("pymc.distributions.shape_utils").change_dist_size
    many = resize(sized(name, dist, terms), (2000,), expand=True)
    try:
        with np.errstate(all="ignore"):  # very vague priors overflow
            return stack.load("pymc").draw(many, random_seed=0, mode=stack.interpreter())
    except NotImplementedError:
        return None


def allows(dist: Any, value: Any) -> bool:
    """Say whether a distribution has density at `value`."""
    logp = stack.load("pymc").logp(dist, np.asarray(value, float), warn_rvs=False)
    with np.errstate(all="ignore"):
        return bool(np.isfinite(logp.eval(mode=stack.interpreter())).all())


def check_priors(priors: Mapping[str, Any], problem: Problem) -> None:
    """Refuse priors that are misnamed, of the wrong shape or support, or for a held parameter."""
    terms = problem.design.shape[1]
    for name, dist in priors.items():
        check_choice("prior", name, [n for n in _SUPPORT if n != "A" or problem.family.linear])
        if getattr(dist, "owner", None) is None or not hasattr(dist.owner.op, "ndim_supp"):
            raise DataError(
                f"The prior of {name} must be a PyMC distribution such as pm.Gamma.dist(2, 0.1), "
                f"not {dist!r}."
            )
        if (name == "p" and problem.p is not None) or (name in _NU_POWER and problem.p == 0):
            raise DataError(f"{name} is not estimated when p={problem.p:g}, so it takes no prior.")
        _check_distribution(name, dist, terms)
    if _NU_POWER.keys() <= priors.keys():
        raise DataError("A is 1 / nu: give a prior for one of them.")


@lru_cache(maxsize=32)
def _check_distribution(name: str, dist: Any, terms: int) -> None:
    draws, (low, high) = _draws(name, dist, terms), _SUPPORT[name]
    if draws is None:
        shape = tuple(sized(name, dist, terms).shape.eval(mode=stack.interpreter()).tolist())
        outside = any(allows(dist, x) for x in (low - 1, high + 1) if np.isfinite(x))
    else:
        shape = draws.shape[1:]
        outside = draws.dtype.kind != "f" or draws.min() < low or draws.max() > high
    if shape != ((terms,) if name == "beta" else ()):
        each = f", or one for each of the {terms} terms" if name == "beta" else ""
        raise DataError(f"The prior of {name} has shape {shape}; it must be one value{each}.")
    if outside:
        raise DataError(f"The prior of {name} must be continuous, within {low:g} to {high:g}.")
    logp = stack.load("pymc").logp(dist, dist.type(), warn_rvs=False)
    if stack.load("pymc.pytensorf").rvs_in_graph([logp]):
        raise DataError(
            f"The prior of {name} has a random parameter. Give it fixed numbers; for an uncertain "
            "scale, use a heavy-tailed distribution such as pm.StudentT.dist."
        )


@dataclass
class Prior:
    """The prior as importance sampling needs it, in the coordinates (γ, log ν, logit p)."""

    problem: Problem
    centre: np.ndarray
    to_beta: np.ndarray
    mean: np.ndarray
    """With `precision`, a normal stand-in for the prior of γ, used only to aim the proposal."""
    precision: np.ndarray
    landmarks: dict[int, np.ndarray] = field(default_factory=dict)
    """Values of log ν or logit p at which a user's prior has its mass."""
    custom: dict[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)

    @classmethod
    def build(
        cls, problem: Problem, z: np.ndarray, to_beta: np.ndarray, priors: Mapping[str, Any]
    ) -> Prior:
        """Combine the defaults with the user's distributions, compiling only for those."""
        centre, terms = default_centre(problem, z), len(to_beta)
        prior = cls(problem, centre, to_beta, centre, np.eye(terms) / laws.COEFFICIENT.sigma**2)
        for name, dist in priors.items():
            prior.custom[name] = _compile_logp(name, dist, terms)
            if (draws := _draws(name, dist, terms)) is None:
                continue
            if name == "beta":
                low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
                root = to_beta / ((high - low) / 2)[:, None]
                prior.mean, prior.precision = np.linalg.solve(to_beta, middle), root.T @ root
                continue
            marks = np.quantile(draws.clip(1e-100, 1e100), [0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.0])
            if name == "p":
                prior.landmarks[PLAIN.log_p] = np.log(marks / (1 - marks).clip(1e-15))
            else:
                prior.landmarks[PLAIN.log_nu] = _NU_POWER[name] * np.log(marks)
        return prior

    def of_coefficients(self, theta: np.ndarray) -> np.ndarray:
        """Return the log density of γ, up to a constant."""
        if "beta" in self.custom:
            return self.custom["beta"](theta[:, PLAIN.coefficients] @ self.to_beta.T)
        return laws.COEFFICIENT.log_density(theta[:, PLAIN.coefficients] - self.centre).sum(axis=1)

    def of_effects(self, theta: np.ndarray) -> np.ndarray:
        """Return the log density of (log ν, logit p), up to a constant."""
        return self.of_log_nu(theta[:, PLAIN.log_nu]) + self.of_logit_p(theta[:, PLAIN.log_p])

    def of_log_nu(self, log_nu: np.ndarray) -> np.ndarray:
        """Return the log density of log ν, up to a constant."""
        if self.problem.p == 0:
            return np.zeros(len(log_nu))
        for name, power in _NU_POWER.items():
            if name in self.custom:
                return self.custom[name](np.exp(power * log_nu)) + power * log_nu
        log_odds = log_nu - np.log(self.problem.typical_nu)
        density = laws.DIRECT_WEIGHT.log_density(self.problem.bounded(log_nu))
        return density + log_odds - 2 * np.logaddexp(0, log_odds)

    def of_logit_p(self, log_p: np.ndarray) -> np.ndarray:
        """Return the log density of logit p, up to a constant, at the values `log_p`."""
        if self.problem.p is not None:
            return np.zeros(len(log_p))
        given = self.custom.get("p", laws.P.log_density)(np.exp(log_p))
        return given + log_p + np.log(-np.expm1(log_p))


@lru_cache(maxsize=32)
def _compile_logp(name: str, dist: Any, terms: int) -> Callable[[np.ndarray], np.ndarray]:
    """Compile a prior's log density once, however many data sets it is used on."""
    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    dist = sized(name, dist, terms)
    values = pt.tensor(dtype="float64", shape=(None,) * (dist.ndim + 1))
    logp = pm.logp(dist, values)
    # A few calls on whole arrays are quicker in NumPy than compiling is.
    total = logp.sum(axis=1) if logp.ndim == 2 else logp
    return pm.compile([values], total, mode=stack.interpreter())
