"""Running NUTS on the PyMC model, and judging the chains."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm._util.notes import Note, Topic
from eub_pm.engines.likelihood.information import covariance
from eub_pm.engines.priors.custom import allows, default_centre
from eub_pm.engines.pymc_model.mixture import SYNTHETIC
from eub_pm.spec.layout import PLAIN, pack, without_effects
from eub_pm.spec.problem import Problem

MOST_RHAT, LEAST_ESS = 1.01, 400

_ROUGH = "The calculation was rough, so the figures and their intervals may be inaccurate."
DIVERGENCES = Topic(
    "nuts_divergences",
    "NUTS had {divergences:,} divergences, so the draws may be biased. Raise target_accept (to "
    "0.99, say), or use model.integrate().",
    _ROUGH,
)
CHAINS_DISAGREE = Topic(
    "nuts_r_hat",
    "R-hat is {r_hat:.3f}, above {limit}: the chains disagree. Raise tune and draws, or use "
    "model.integrate().",
    _ROUGH,
)
FEW_EFFECTIVE_DRAWS = Topic(
    "nuts_ess",
    "The effective sample size (ESS) is {ess:.0f}, below {limit}, so intervals are rough. Raise "
    "draws.",
    _ROUGH,
)

# How the chains' starts are scattered.
_START_ERRORS = 2.0
"""The most that a coefficient is moved, in standard errors of at most `_LARGEST_ERROR`."""
_LARGEST_ERROR = 0.5
_FARTHEST_COEFFICIENT = 10.0  # a category with no events has its maximum at infinity
_WEIGHT_RANGE = (0.05, 1 - 1e-9)
_LARGEST_P = 0.9
_SD_OF_VALUES = 0.3
_TARGET_ACCEPT = 0.9


def starting_points(
    model: Any,
    problem: Problem,
    z: np.ndarray,
    to_beta: np.ndarray,
    peak: np.ndarray,
    chains: int,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """Scatter the chains widely about the likelihood's maximum, where the priors allow it.

    PyMC's own jitter is hundreds of standard errors here, and can land on a lower mode.
    """
    errors = np.sqrt(np.diag(covariance(problem, z, peak))[PLAIN.coefficients])
    errors = errors.clip(max=_LARGEST_ERROR)
    centre = default_centre(problem, z)
    at_peak = peak[PLAIN.coefficients] - centre
    at_peak = at_peak.clip(-_FARTHEST_COEFFICIENT, _FARTHEST_COEFFICIENT)
    weight_at_peak = np.clip(problem.bounded(peak[PLAIN.log_nu]), *_WEIGHT_RANGE)
    p_at_peak = np.clip(np.exp(peak[PLAIN.log_p]) or 0.5, 0.5 / len(z), _LARGEST_P)

    def jitter(share: float) -> float:
        """Move a share by up to 1 on the logit scale."""
        return float(share / (share + (1 - share) * np.exp(rng.uniform(-1, 1))))

    def point() -> dict[str, Any]:
        offset = at_peak + errors * rng.uniform(-_START_ERRORS, _START_ERRORS, len(errors))
        weight = jitter(weight_at_peak)
        nu = problem.typical_nu * (1 - weight) / weight
        values = {
            "beta_std": offset,
            "beta": to_beta @ (centre + offset),
            "direct_weight": weight,
            "nu": nu,
            "A": 1 / nu,
            "p": jitter(p_at_peak),
        }
        for rv in model.free_RVs:
            if rv.name.endswith("_std") and rv.name not in values and None not in rv.type.shape:
                values[rv.name] = rng.normal(0, _SD_OF_VALUES, tuple(map(int, rv.type.shape)))
        ours = (rv for rv in model.free_RVs if rv.name in values)
        return {rv.name: values[rv.name] for rv in ours if allows(rv, values[rv.name])}

    return [point() for _ in range(chains)]


def run(model: Any, starts: list[dict[str, Any]], seed: int, options: dict[str, Any]) -> Any:
    """Call `pm.sample` with defaults that are the same on both stacks."""
    defaults: dict[str, Any] = {"nuts_sampler": "pymc", "compute_convergence_checks": False}
    if options.get("nuts_sampler", "pymc") == "pymc":
        defaults |= {"initvals": starts, "init": "adapt_diag"}
    # A value for each row and draw could fill the memory, and `idata` has the rows' own draws.
    defaults["var_names"] = [rv.name for rv in model.unobserved_RVs if rv.name != SYNTHETIC]
    if not {"nuts", "step"} & options.keys():
        defaults["target_accept"] = _TARGET_ACCEPT
    with stack.fast_backend():
        return stack.load("pymc").sample(model=model, random_seed=seed, **defaults | options)


def draw_prior(model: Any, draws: int, rng: np.random.Generator) -> Any:
    """Call `pm.sample_prior_predictive`."""
    with stack.fast_backend(), warnings.catch_warnings():
        # The components draw with NumPy by design, a whole vector of areas at a time.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return stack.load("pymc").sample_prior_predictive(draws, model=model, random_seed=rng)


def to_theta(posterior: Any, problem: Problem, z: np.ndarray, to_beta: np.ndarray) -> np.ndarray:
    """Return the draws as parameter vectors: (chains, draws, parameters)."""
    if "beta_std" in posterior:
        gamma = default_centre(problem, z) + posterior["beta_std"].to_numpy()
    else:
        gamma = posterior["beta"].to_numpy() @ np.linalg.inv(to_beta).T
    if problem.p == 0:
        return without_effects(gamma)
    p = posterior["p"].to_numpy() if problem.p is None else problem.p
    return pack(gamma, np.log(posterior["nu"].to_numpy()), np.log(p))


def with_terms(posterior: Any, theta: np.ndarray, names: list[str]) -> np.ndarray:
    """Put the terms' values, and the parameters that they and any slopes add, into plain draws."""

    def columns(*wanted: str) -> list[np.ndarray]:
        found = (posterior[name].to_numpy() for name in wanted if name in posterior)
        return [values.reshape(*theta.shape[:2], -1) for values in found]

    return np.concatenate(
        [
            theta[..., PLAIN.coefficients],
            *columns(*names),
            *map(np.log, columns("sigma")),
            *(np.log(rho / (1 - rho)) for rho in columns(*(f"{name}_rho" for name in names))),
            *columns("nu_slope_std", "p_slope_std"),
            theta[..., PLAIN.effects],
        ],
        axis=-1,
    )


def diagnose(parameters: Any, sample_stats: Any) -> tuple[dict[str, float], list[Note]]:
    """Return the chains' diagnostics, and a warning with its remedy for each that fails."""
    rhat, ess = stack.chain_diagnostics(parameters)
    divergences = int(sample_stats["diverging"].sum()) if "diverging" in sample_stats else 0
    notes = []
    if divergences:
        notes.append(DIVERGENCES.note(divergences=divergences))
    if rhat > MOST_RHAT:
        notes.append(CHAINS_DISAGREE.note(r_hat=rhat, limit=MOST_RHAT))
    if not ess >= LEAST_ESS:
        notes.append(FEW_EFFECTIVE_DRAWS.note(ess=ess, limit=LEAST_ESS))
    return {"divergences": divergences, "r_hat": rhat, "ess": ess}, notes
