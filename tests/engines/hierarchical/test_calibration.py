"""Simulation-based calibration, and the approach of HB to EB."""

import functools

import numpy as np
import pymc as pm
import pytest

from eub_pm.families.kernel.moments import moments
from tests import cases, oracle

PRIORS = {"beta": pm.Normal.dist(0, 0.5), "nu": pm.Gamma.dist(4, 1), "p": pm.Beta.dist(3, 2)}
SIZES = np.tile(np.arange(2.0, 10.0), 5)
RUNS, LIMIT = 60, 4.0
FAMILIES = ("normal", "poisson", "binomial")


@functools.cache
def runs(family):
    """Draw parameters from the prior and data from the oracle, and compute each posterior."""
    rng, results = np.random.default_rng(0), []
    for run in range(RUNS):
        truth = {"beta": rng.normal(0, 0.5), "nu": rng.gamma(4), "p": rng.beta(3, 2)}
        eta = np.full(len(SIZES), truth["beta"])
        z, truth["mu"] = oracle.draw(family, rng, SIZES, eta, truth["nu"], truth["p"])
        model = cases.array_model(family, z, SIZES, priors=PRIORS)
        results.append((model.integrate(500, random_seed=run), z, truth))
    return results


def scores(family):
    """Return z-scores, over runs, of statistics whose mean is zero if ranks are uniform."""
    rows = []
    for run, (posterior, z, truth) in enumerate(runs(family)):
        drawn, row = posterior.to_idata(run).posterior, {}
        ranks = {name: (drawn[name].to_numpy()[0] < x).mean(axis=0) for name, x in truth.items()}
        for name, rank in ranks.items():
            row[f"{name} centre"] = np.mean(rank - 0.5)
            row[f"{name} spread"] = np.mean((rank - 0.5) ** 2) - 1 / 12
        # Ranks are uniform given the data too. Without this, shrinking too much would cancel
        # between high and low areas.
        direct = z if family == "normal" else z / SIZES
        row["mu shrinkage"] = np.mean(np.sign(direct - direct.mean()) * (ranks["mu"] - 0.5))
        rows.append(row)
    values = np.array([list(row.values()) for row in rows])
    return dict(zip(rows[0], values.mean(0) / values.std(0) * np.sqrt(RUNS), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_ranks_are_uniform(family):
    assert {name: z for name, z in scores(family).items() if not abs(z) < LIMIT} == {}


def precision_ignores_the_data(family, y, n, eta, nu, r):
    return moments(family, y, n, eta, nu, r)._replace(slab_precision=nu + 0 * n)


def prior_counts_twice(family, y, n, eta, nu, r):
    return moments(family, y, n, eta, 2 * nu, r)


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [precision_ignores_the_data, prior_counts_twice])
def test_a_wrong_conjugate_update_fails(wrong, monkeypatch):
    family = "poisson"
    runs(family)
    monkeypatch.setattr("eub_pm.engines.given_parameters.moments", wrong)
    found = scores(family)
    assert max(abs(z) for name, z in found.items() if name.startswith("mu")) > LIMIT


@pytest.mark.slow
def test_hierarchical_approaches_empirical_bayes():
    family, gaps = "poisson", []
    for m in (30, 300, 3000):
        model = cases.model_of(family, cases.synthetic(family, m))
        eb, hb = model.fit().estimates("naive"), model.integrate(400, random_seed=1).estimates()
        moved = abs(hb["estimate"] - eb["estimate"]) / np.sqrt(hb["cmse"])
        gaps.append([moved.mean(), abs(1 - eb["cmse"] / hb["cmse"]).mean()])
    # Both gaps are of order 1/m, so tenfold more areas must at least halve them.
    assert (np.array(gaps[1:]) < np.array(gaps[:-1]) / 2).all()
    assert max(gaps[-1]) < 0.02
