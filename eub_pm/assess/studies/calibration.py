"""Whether intervals, flags and tests keep their nominal rates, in the design of Table 1."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from eub_pm.assess.likelihood_ratio import bootstrap_test
from eub_pm.assess.studies.designs import SMALLEST_SIZE, StudyDesign
from eub_pm.assess.studies.runner import Figures, Scenario, Totals
from eub_pm.engines.given_parameters import AtPoints, ConditionalRows
from eub_pm.engines.importance.points import place
from eub_pm.posterior.columns import Request, described
from eub_pm.posterior.ranking import probabilities, q_values

_FDR = 0.1
_TEST_REPLICATES, _TEST_LEVEL = 99, 0.05
_INTERVALS = ("naive", "default")
_FAR = 3.5  # direct standard errors from the common mean
_FLAGS = ("effect", "threshold")


def _coverage_batch(setting: StudyDesign, runs: int, rng: np.random.Generator) -> Totals:
    problem, request = setting.problem, Request(0.95)
    responses, truths, effects = setting.draw(runs, rng)
    best = setting.fit(responses).best
    threshold = float(problem.family.mean(0.25))
    totals: Any = Counter(failed=np.sum(~best.converged))
    for z, truth, effect, theta in zip(responses, truths, effects, best.theta, strict=True):
        targets = ConditionalRows(problem, z)
        posterior = AtPoints(targets, place(problem, z, theta).few)
        tables = (described(AtPoints(targets, theta[None]), request), described(posterior, request))
        for name, table in zip(_INTERVALS, tables, strict=True):
            covered = (table["lower"] <= truth) & (truth <= table["upper"])
            totals[name] += np.array([covered, (table["estimate"] - truth) ** 2]).mean(axis=1)
        for name, limit, real in zip(
            _FLAGS, (None, threshold), (effect, truth > threshold), strict=True
        ):
            flagged = q_values(probabilities(posterior, Request(threshold=limit))) <= _FDR
            totals[name] += np.array(
                [np.sum(flagged & ~real) / max(flagged.sum(), 1), flagged.sum()]
            )
    return dict(totals)


def _coverage_figures(means: Totals) -> Figures:
    figures = {(name, "coverage %", ""): 100 * means[name][0] for name in _INTERVALS}
    figures["posterior mean", "MSE / plug-in", ""] = means["default"][1] / means["naive"][1]
    for name in _FLAGS:
        figures[f"flag {name}", "false discovery rate %", ""] = 100 * means[name][0]
        figures[f"flag {name}", "areas flagged", ""] = means[name][1]
    return figures


def _far_batch(setting: StudyDesign, runs: int, rng: np.random.Generator) -> Totals:
    problem, family = setting.problem, setting.problem.family
    responses, truths, _ = setting.draw(runs, rng)
    best, common = setting.fit(responses).best, family.mean(problem.eta(setting.theta[None])[0])
    totals = np.zeros(5)
    for z, truth, theta in zip(responses, truths, best.theta, strict=True):
        direct = family.direct(z, problem.n)
        far = np.abs(direct - common) > _FAR * np.sqrt(family.variance(common) / problem.n)
        table = described(
            AtPoints(ConditionalRows(problem, z), place(problem, z, theta).few), Request(0.95)
        )
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        width, error = table["upper"] - table["lower"], np.sqrt(family.variance(direct) / problem.n)
        totals += [
            far.sum(),
            covered[far].sum(),
            width[far].sum(),
            error[far].sum(),
            covered.mean(),
        ]
    return {"failed": np.sum(~best.converged), "totals": totals}


def _far_figures(means: Totals) -> Figures:
    far, covered, width, error, overall = means["totals"]
    with np.errstate(invalid="ignore"):
        return {
            ("default", "coverage %", ""): 100 * overall,
            ("default", "coverage %", "far areas"): 100 * covered / far,
            # A ratio of means, since a count of zero has a direct standard error of zero.
            ("default", "width / direct SE", "far areas"): width / error,
        }


def coverage(seed: int, runs: int = 500) -> list[Scenario]:
    """Measure nominal 95% intervals, far areas apart, and flags at a 10% false discovery rate."""
    far = Scenario(
        {"study": "coverage", "family": "poisson", "p": 0.08},
        runs,
        partial(_far_batch, StudyDesign.hot_spots()),
        _far_figures,
    )
    usual = [
        Scenario(
            {"study": "coverage", "family": family, "p": p},
            runs,
            partial(_coverage_batch, StudyDesign.regression(family, p, seed)),
            _coverage_figures,
        )
        for family in SMALLEST_SIZE
        for p in (0.0, 0.2, 0.6, 1.0)
    ]
    return [*usual, far]


def _size_batch(setting: StudyDesign, null: str, runs: int, rng: np.random.Generator) -> Totals:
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
            partial(_size_batch, StudyDesign.regression(family, p, seed), null),
            _size_figures,
        )
        for family in SMALLEST_SIZE
        for null, p in (("regression", 0.0), ("classical", 1.0))
    ]
