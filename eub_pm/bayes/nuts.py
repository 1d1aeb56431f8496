"""Running NUTS on the PyMC model, and judging the chains."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from eub_pm.bayes import stack
from eub_pm.bayes.priors import allows, default_centre
from eub_pm.fitting.information import covariance
from eub_pm.fitting.problem import COEFFICIENTS, LOG_NU, LOG_P, Problem, pack, without_effects

MOST_RHAT, LEAST_ESS = 1.01, 400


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

    PyMC's own jitter is hundreds of standard errors here, and can land on a lower hill.
    """
    spread = np.sqrt(np.diag(covariance(problem, z, peak))[COEFFICIENTS]).clip(max=0.5)
    centre = default_centre(problem, z)

    def jitter(share: float) -> float:
        return float(share / (share + (1 - share) * np.exp(rng.uniform(-1, 1))))

    def point() -> dict[str, Any]:
        offset = (peak[COEFFICIENTS] - centre).clip(-10, 10)
        offset += spread * rng.uniform(-2, 2, len(spread))
        weight = jitter(np.clip(problem.bounded(peak[LOG_NU]), 0.05, 1 - 1e-9))
        nu = problem.typical_nu * (1 - weight) / weight
        values = {
            "beta_std": offset,
            "beta": to_beta @ (centre + offset),
            "direct_weight": weight,
            "nu": nu,
            "A": 1 / nu,
            "p": jitter(np.clip(np.exp(peak[LOG_P]) or 0.5, 0.5 / len(z), 0.9)),
        }
        return {rv.name: values[rv.name] for rv in model.free_RVs if allows(rv, values[rv.name])}

    return [point() for _ in range(chains)]


def run(model: Any, starts: list[dict[str, Any]], seed: int, options: dict[str, Any]) -> Any:
    """Call `pm.sample` with defaults that are the same on both stacks."""
    defaults: dict[str, Any] = {"nuts_sampler": "pymc", "compute_convergence_checks": False}
    if options.get("nuts_sampler", "pymc") == "pymc":
        defaults |= {"initvals": starts, "init": "adapt_diag"}
    if not {"nuts", "step"} & options.keys():
        defaults["target_accept"] = 0.9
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


def diagnose(parameters: Any, sample_stats: Any) -> tuple[dict[str, float], list[str]]:
    """Return the chains' diagnostics, and a warning with its remedy for each that fails."""
    rhat, ess = stack.chain_diagnostics(parameters)
    divergences = int(sample_stats["diverging"].sum()) if "diverging" in sample_stats else 0
    notes = []
    if divergences:
        notes.append(
            f"NUTS had {divergences:,} divergences, so the draws may be biased. Raise "
            "target_accept (to 0.99, say), or use model.integrate()."
        )
    if rhat > MOST_RHAT:
        notes.append(
            f"R-hat is {rhat:.3f}, above {MOST_RHAT}: the chains disagree. Raise tune and draws, "
            "or use model.integrate()."
        )
    if not ess >= LEAST_ESS:
        notes.append(
            f"The effective sample size (ESS) is {ess:.0f}, below {LEAST_ESS}, so intervals are "
            "rough. Raise draws."
        )
    return {"divergences": divergences, "r_hat": rhat, "ess": ess}, notes
