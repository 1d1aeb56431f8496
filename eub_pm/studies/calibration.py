"""Whether intervals, flags and tests keep their nominal rates, in the design of Table 1."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from eub_pm.bayes.importance import integrate
from eub_pm.bayes.priors import Prior
from eub_pm.choice.likelihood_ratio import bootstrap_test
from eub_pm.fitting.information import covariance
from eub_pm.publish.decisions import probabilities, q_values
from eub_pm.risk import methods
from eub_pm.risk.bootstrap import refit_replicates
from eub_pm.risk.posterior import Targets
from eub_pm.studies.runner import Figures, Scenario, Totals
from eub_pm.studies.setting import SMALLEST_SIZE, Setting

REPLICATES = 200
_POSTERIOR_DRAWS = 400
_FDR = 0.1
_TEST_REPLICATES, _TEST_LEVEL = 99, 0.05
_INTERVALS = ("naive", "bootstrap=0", "bootstrap", "integrate")
_FLAGS = ("effect", "threshold")


def _coverage_batch(setting: Setting, runs: int, rng: np.random.Generator) -> Totals:
    problem, request = setting.problem, methods.Request(0.95, None)
    responses, truths, effects = setting.draw(runs, rng)
    best = setting.fit(responses).best
    threshold = float(problem.family.mean(0.25))
    totals: Any = Counter(failed=np.sum(~best.converged))
    for z, truth, effect, theta in zip(responses, truths, effects, best.theta, strict=True):
        targets = Targets(problem, z)
        replicates = refit_replicates(problem, theta, REPLICATES, int(rng.integers(2**31)))
        totals["failed"] += REPLICATES - len(replicates)
        prior = Prior.build(problem, z, np.eye(2), {})
        draws = integrate(problem, z, prior, theta, _POSTERIOR_DRAWS, rng).theta
        tables = (
            methods.naive(theta, targets, request),
            methods.information(theta, covariance(problem, z, theta), targets, request),
            methods.bootstrap(theta, replicates, targets, request),
            methods.integrated(draws, targets, request),
        )
        for name, table in zip(_INTERVALS, tables, strict=True):
            covered = (table["lower"] <= truth) & (truth <= table["upper"])
            totals[name] += np.array([covered, (table["estimate"] - truth) ** 2]).mean(axis=1)
        for name, limit, real in zip(
            _FLAGS, (None, threshold), (effect, truth > threshold), strict=True
        ):
            flagged = q_values(probabilities(targets, draws, limit)) <= _FDR
            totals[name] += np.array(
                [np.sum(flagged & ~real) / max(flagged.sum(), 1), flagged.sum()]
            )
    return dict(totals)


def _coverage_figures(means: Totals) -> Figures:
    figures = {(name, "coverage %", ""): 100 * means[name][0] for name in _INTERVALS}
    figures["integrate", "MSE / plug-in", ""] = means["integrate"][1] / means["naive"][1]
    for name in _FLAGS:
        figures[f"flag {name}", "false discovery rate %", ""] = 100 * means[name][0]
        figures[f"flag {name}", "areas flagged", ""] = means[name][1]
    return figures


def coverage(seed: int, runs: int = 500) -> list[Scenario]:
    """Measure nominal 95% intervals, and flags at a false discovery rate of 10%."""
    return [
        Scenario(
            {"study": "coverage", "family": family, "p": p},
            runs,
            partial(_coverage_batch, Setting.regression(family, p, seed)),
            _coverage_figures,
        )
        for family in SMALLEST_SIZE
        for p in (0.0, 0.2, 0.6, 1.0)
    ]


def _size_batch(setting: Setting, null: str, runs: int, rng: np.random.Generator) -> Totals:
    tests = [
        bootstrap_test(setting.problem, z, null, _TEST_REPLICATES, int(rng.integers(2**31)))
        for z in setting.draw(runs, rng)[0]
    ]
    return {
        "failed": np.sum([test.failed_replicates for test in tests]),
        "rejected": np.sum([test.p_value <= _TEST_LEVEL for test in tests]),
    }


def _size_figures(means: Totals) -> Figures:
    return {("likelihood ratio", "rejected %", ""): 100 * float(means["rejected"])}


def size(seed: int, runs: int = 1000) -> list[Scenario]:
    """Measure how often each test rejects a true null at the 5% level."""
    return [
        Scenario(
            {"study": "size", "family": family, "null": null},
            runs,
            partial(_size_batch, Setting.regression(family, p, seed), null),
            _size_figures,
        )
        for family in SMALLEST_SIZE
        for null, p in (("regression", 0.0), ("classical", 1.0))
    ]
