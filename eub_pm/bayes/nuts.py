"""Running NUTS on the PyMC model, and judging the chains."""

from __future__ import annotations

from typing import Any

import numpy as np

from eub_pm.bayes import stack
from eub_pm.bayes.priors import default_centre
from eub_pm.fitting.information import covariance
from eub_pm.fitting.problem import COEFFICIENTS, LOG_NU, LOG_P, Problem, pack, without_effects

MOST_RHAT, LEAST_ESS = 1.01, 400


def starting_points(
    model: Any, problem: Problem, z: np.ndarray, peak: np.ndarray, chains: int, rng: Any
) -> list[dict[str, Any]]:
    """Scatter the chains widely about the likelihood's maximum.

    PyMC's own jitter is hundreds of standard errors here, and can land on a lower hill.
    """
    spread = np.sqrt(np.diag(covariance(problem, z, peak))[COEFFICIENTS]).clip(max=0.5)
    offset = (peak[COEFFICIENTS] - default_centre(problem, z)).clip(-10, 10)
    free, edge = {variable.name for variable in model.free_RVs}, 0.5 / len(z)

    def jitter(share: float) -> float:
        return float(share / (share + (1 - share) * np.exp(rng.uniform(-1, 1))))

    points = [
        {
            "beta_std": offset + spread * rng.uniform(-2, 2, len(spread)),
            "direct_weight": jitter(np.clip(problem.bounded(peak[LOG_NU]), 0.05, 1 - 1e-9)),
            "p": jitter(np.clip(np.exp(peak[LOG_P]) or 0.5, edge, 0.9)),
        }
        for _ in range(chains)
    ]
    # A user's prior for p may rule those values out.
    if "p" in free and model["p"].owner.op.name != "uniform":
        free.remove("p")
    return [{name: value for name, value in point.items() if name in free} for point in points]


def run(model: Any, starts: list[dict[str, Any]], seed: int, options: dict[str, Any]) -> Any:
    """Call `pm.sample` with defaults that are the same on both stacks."""
    defaults: dict[str, Any] = {"nuts_sampler": "pymc", "compute_convergence_checks": False}
    if options.get("nuts_sampler", "pymc") == "pymc":
        defaults |= {"initvals": starts, "init": "adapt_diag"}
    if not {"nuts", "step"} & options.keys():
        defaults["target_accept"] = 0.9
    with stack.fast_backend():
        return stack.load("pymc").sample(model=model, random_seed=seed, **defaults | options)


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
