"""The paper's Table 3: the bias and spread of CMSE estimators, given an area's own response.

The areas are exchangeable, so weighting each run by how many of its areas have a response
conditions on that response, and one set of runs serves all nine values.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from eub_pm.assess.studies.designs import StudyDesign
from eub_pm.assess.studies.runner import Figures, Scenario, Totals
from eub_pm.engines.given_parameters import ConditionalRows
from eub_pm.engines.importance.points import place
from eub_pm.engines.ml import cmse, taylor
from eub_pm.engines.ml.bootstrap import refit_replicates

COUNTS = np.array([18.0, 21, 23, 25, 27, 29, 30, 33, 36])
REPLICATES = 100
_RUNS_FOR_THE_TRUTH = 5  # for each run of the estimators, as in the paper's 10,000 and 2,000


def estimators(
    setting: StudyDesign,
    z: np.ndarray,
    theta: np.ndarray,
    targets: ConditionalRows,
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], int]:
    """Return each estimator's CMSE at the nine responses, and the number of failed refits."""
    problem = setting.problem
    replicates = refit_replicates(problem, theta, REPLICATES, int(rng.integers(2**31)))
    expansion = taylor.Expansion.from_replicates(problem, theta, replicates)
    second = cmse.second_order(theta, expansion, None, targets)
    return {
        "naive": second["r1"],
        "bootstrap": cmse.bootstrap(theta, replicates, targets)["cmse"],
        "taylor": second["cmse"],
        "taylor without fallback": second["r1"] - second["b"] + second["r2"],
        "posterior": cmse.expected_loss(theta, place(problem, z, theta).few, targets)["cmse"],
    }, REPLICATES - len(replicates)


def _batch(setting: StudyDesign, runs: int, rng: np.random.Generator) -> Totals:
    problem, nine = setting.problem, slice(len(COUNTS))
    targets = ConditionalRows(problem.part(nine), COUNTS)
    z, _, _ = setting.draw(_RUNS_FOR_THE_TRUTH * runs, rng)
    best = setting.fit(z).best
    weight = (z[:, :, None] == COUNTS).sum(axis=1)
    known, _ = targets.posterior(setting.theta[None])
    loss = known.variance + (targets.posterior(best.theta)[0].estimate - known.estimate) ** 2
    totals = {
        "failed": np.sum(~best.converged),
        "truth": np.array([weight, weight * loss]).sum(axis=1),
    }
    for run in range(runs):
        values, failed = estimators(setting, z[run], best.theta[run], targets, rng)
        totals["failed"] += failed
        for name, value in values.items():
            terms = weight[run] * np.array([np.ones(len(COUNTS)), value, value**2, value < 0])
            totals[name] = totals.get(name, 0) + terms
    return totals


def _figures(means: Totals) -> Figures:
    truth = means["truth"][1] / means["truth"][0]
    figures: Figures = {}
    for name in (name for name in means if name not in ("truth", "failed", "runs")):
        mean, square, negative = means[name][1:] / means[name][0]
        bias = 100 * (mean / truth - 1)
        variation = np.sqrt(np.maximum(square - 2 * mean * truth + truth**2, 0)) / truth
        for measure, values in (("relative bias %", bias), ("CV", variation)):
            figures |= {
                (name, measure, f"y={z / 10}"): v for z, v in zip(COUNTS, values, strict=True)
            }
        figures[name, "worst |relative bias| %", ""] = np.abs(bias).max()
        figures[name, "root-mean-square error %", ""] = 100 * variation.mean()
        figures[name, "negative %", ""] = 100 * negative.mean()
    return figures


def table3(seed: int, runs: int = 2000) -> list[Scenario]:
    """Judge the estimators at the paper's p = 0.5, and at 0.2 and 1."""
    return [
        Scenario(
            {"study": "table3", "m": m, "p": p},
            runs,
            partial(_batch, StudyDesign.exchangeable(m, p)),
            _figures,
        )
        for p in (0.5, 0.2, 1.0)
        for m in (50, 100)
    ]
