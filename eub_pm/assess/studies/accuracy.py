"""The paper's Tables 1 and 2: the error of the estimates, under right and wrong slabs."""

from __future__ import annotations

from functools import partial

import numpy as np

from eub_pm.assess.studies.designs import SMALLEST_SIZE, StudyDesign
from eub_pm.assess.studies.runner import Figures, Scenario, Totals
from eub_pm.assess.studies.simulation import SLABS
from eub_pm.engines.likelihood.surface import pointwise
from eub_pm.families.kernel.moments import moments
from eub_pm.spec.layout import nu_and_p

_QUANTILES = (5, 25, 50, 75, 95)
_MEASURES = ("MSE", "absolute bias", "mean absolute error")


def _batch(setting: StudyDesign, runs: int, rng: np.random.Generator) -> Totals:
    problem, family = setting.problem, setting.problem.family
    z, truth, _ = setting.draw(runs, rng)
    found = setting.fit(z)
    totals = {"failed": np.sum(~(found.best.converged & found.classical.converged))}
    for name, theta in (
        ("uncertain", found.best.theta),
        ("classical", found.classical.theta),
        ("true parameters", np.tile(setting.theta, (runs, 1))),
    ):
        _, r = pointwise(problem, z, theta, np.arange(runs))
        direct, nu = family.direct(z, problem.n), nu_and_p(theta)[0]
        error = moments(family, direct, problem.n, problem.eta(theta), nu, r).estimate - truth
        totals[name] = np.array([error**2, error, np.abs(error)]).sum(axis=1)
    return totals


def _over_areas(estimator: str, suffix: str, values: np.ndarray) -> Figures:
    return {
        (estimator, f"{measure} {suffix}", f"{q}%"): np.percentile(np.abs(row), q)
        for measure, row in zip(_MEASURES, values, strict=True)
        for q in _QUANTILES
    }


def _ratios(means: Totals) -> Figures:
    figures: Figures = {}
    for name in ("uncertain", "true parameters"):
        figures |= _over_areas(name, "/ classical", means[name] / means["classical"])
    return figures


def _levels(means: Totals) -> Figures:
    return _over_areas("uncertain", "x 100", 100 * means["uncertain"])


def table1(seed: int, runs: int = 5000) -> list[Scenario]:
    """Compare the uncertain with the classical estimates, area by area."""
    return [
        Scenario(
            {"study": "table1", "family": family, "p": p},
            runs,
            partial(_batch, StudyDesign.regression(family, p, seed)),
            _ratios,
        )
        for family in SMALLEST_SIZE
        for p in (0.2, 0.4, 0.6, 0.8, 1.0)
    ]


def table2(seed: int, runs: int = 5000) -> list[Scenario]:
    """Measure the Poisson estimates' error when the slab is not a gamma."""
    return [
        Scenario(
            {"study": "table2", "slab": slab},
            runs,
            partial(_batch, StudyDesign.regression("poisson", 0.5, seed, slab)),
            _levels,
        )
        for slab in SLABS
    ]
