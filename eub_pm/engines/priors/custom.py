"""The priors of the parameters: the unit-free defaults of `laws`, or the user's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import DataError, check_choice
from eub_pm.engines.parameters import layout_of, parameter_groups
from eub_pm.engines.priors import laws
from eub_pm.families.kernel.windows import guessed
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

_REAL, _POSITIVE, _UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
_SUPPORT = {
    "beta": _REAL,
    "nu": _POSITIVE,
    "A": _POSITIVE,
    "p": _UNIT,
    "total_sd": _POSITIVE,
    "sigma": _POSITIVE,
    "rho": _UNIT,
}
"""By the kind of parameter: its name, less any term in brackets."""
_NU_POWER = {"nu": 1.0, "A": -1.0}
_DRAWS = 2000
_ONE_SD = (0.16, 0.5, 0.84)
_LANDMARKS = (0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.0)
"""The quantiles of a user's prior that get a node of the first grid."""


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
    many = resize(sized(name, dist, terms), (_DRAWS,), expand=True)
    try:
        with np.errstate(all="ignore"):  # very vague priors overflow
            return stack.load("pymc").draw(many, random_seed=0, mode=stack.interpreter())
    except NotImplementedError:
        return None


def register(name: str, dist: Any, terms: int = 1, **dims: str) -> Any:
    """Add a variable with a user's distribution to the current PyMC model."""
    model = stack.load("pymc").modelcontext(None)
    return model.register_rv(sized(name, dist, terms), name, **dims)


def allows(dist: Any, value: Any) -> bool:
    """Say whether a distribution has density at `value`."""
    logp = stack.load("pymc").logp(dist, np.asarray(value, float), warn_rvs=False)
    with np.errstate(all="ignore"):
        return bool(np.isfinite(logp.eval(mode=stack.interpreter())).all())


def _unspaced(name: str) -> str:
    return "".join(name.split())


def prior_of_term(priors: Mapping[str, Any], kind: str, term: str) -> Any | None:
    """Return the user's prior of a term's "sigma" or "rho": its own, or else that for all terms."""
    by_name = {_unspaced(name): dist for name, dist in priors.items()}
    return by_name.get(_unspaced(f"{kind}[{term}]"), by_name.get(kind))


def _names(areas: Areas, problem: Problem) -> list[str]:
    """List what takes a prior, under the names that a summary uses."""
    names = ["beta", "nu", "p"]
    if problem.family.linear:
        names.append("A")
    if not areas.structure.is_plain:
        names.append("total_sd")
    layout = layout_of(areas, problem)
    for group in parameter_groups(areas, layout, np.zeros(layout.size)):
        if group.kind in _SUPPORT:
            names += [group.kind, *group.by_name()]
    return names


def check_priors(priors: Mapping[str, Any], problem: Problem, areas: Areas) -> None:
    """Refuse priors that are misnamed, of the wrong shape or support, or that would be unused."""
    known, seen = _names(areas, problem), set()
    for name, dist in priors.items():
        if areas.structure.is_plain and name in ("total_sd", "sigma", "rho"):
            raise DataError(
                f"{name} describes Gaussian terms, and the formula has none. The area effects "
                "take a prior for nu."
            )
        if _unspaced(str(name)) not in map(_unspaced, known):
            check_choice("prior", name, known)
        if _unspaced(name) in seen:
            raise DataError(f"{name} is given two priors. Keep one.")
        seen.add(_unspaced(name))
        if getattr(dist, "owner", None) is None or not hasattr(dist.owner.op, "ndim_supp"):
            raise DataError(
                f"The prior of {name} must be a PyMC distribution such as pm.Gamma.dist(2, 0.1), "
                f"not {dist!r}."
            )
        if (name == "p" and problem.p is not None) or (name in _NU_POWER and problem.p == 0):
            raise DataError(f"{name} is not estimated when p={problem.p:g}, so it takes no prior.")
        _check_distribution(name, dist, problem.design.shape[1])
    if _NU_POWER.keys() <= priors.keys():
        raise DataError("A is 1 / nu: give a prior for one of them.")
    if "total_sd" in priors and not effects_share_the_total(priors, problem):
        terms = areas.structure.terms
        if all(prior_of_term(priors, "sigma", term.text) is not None for term in terms):
            raise DataError(
                "total_sd is shared among the terms and area effects that have no prior of their "
                "own, and there is none left. Leave total_sd out, or one of the others."
            )


def effects_share_the_total(priors: Mapping[str, Any], problem: Problem) -> bool:
    """Say whether the area effects take their variance as a share of `total_sd`."""
    return problem.p != 0 and not _NU_POWER.keys() & priors.keys()


@lru_cache(maxsize=32)
def _check_distribution(name: str, dist: Any, terms: int) -> None:
    draws, (low, high) = _draws(name, dist, terms), _SUPPORT[name.partition("[")[0].strip()]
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


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior as importance sampling needs it, in the coordinates (γ, log ν, logit p)."""

    problem: Problem
    centre: np.ndarray
    to_beta: np.ndarray
    mean: np.ndarray
    """With `precision`, a normal stand-in for the prior of γ, used only to aim the proposal."""
    precision: np.ndarray
    landmarks: dict[int, np.ndarray]
    """Values of log ν or logit p at which a user's prior has its mass."""
    custom: dict[str, Callable[[np.ndarray], np.ndarray]]

    @classmethod
    def build(
        cls, problem: Problem, z: np.ndarray, to_beta: np.ndarray, priors: Mapping[str, Any]
    ) -> Prior:
        """Combine the defaults with the user's distributions, compiling only for those."""
        centre, terms = default_centre(problem, z), len(to_beta)
        mean, precision = centre, np.eye(terms) / laws.COEFFICIENT.sigma**2
        landmarks, custom = {}, {}
        for name, dist in priors.items():
            custom[name] = _compile_logp(name, dist, terms)
            if (draws := _draws(name, dist, terms)) is None:
                continue
            if name == "beta":
                low, middle, high = np.quantile(draws, _ONE_SD, axis=0)
                root = to_beta / ((high - low) / 2)[:, None]
                mean, precision = np.linalg.solve(to_beta, middle), root.T @ root
                continue
            # Very vague priors give draws that round to the ends of their range.
            marks = np.quantile(draws.clip(1e-100, 1e100), _LANDMARKS)
            if name == "p":
                landmarks[PLAIN.log_p] = np.log(marks / (1 - marks).clip(1e-15))
            else:
                landmarks[PLAIN.log_nu] = _NU_POWER[name] * np.log(marks)
        return cls(problem, centre, to_beta, mean, precision, landmarks, custom)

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
