"""The default CMSE, recomputed from the refitted parameters by the oracle."""

import logging

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.engines.ml import bootstrap
from eub_pm.families import FAMILIES
from tests import oracle
from tests.cases import linear_predictor, model_of, real_model, synthetic
from tests.shared_data import dataset


def refits(fit, x, count, seed):
    """Return the linear predictors, nu and p of the replicates that `estimates` uses."""
    theta = bootstrap.refit_replicates(fit.result.problem, fit.result.theta, count, seed)
    beta, p = theta[:, :2] @ fit.result.areas.basis.to_beta.T, np.exp(theta[:, 3:])
    return beta[:, :1] + beta[:, 1:] * x, np.where(p > 0, np.exp(theta[:, 2:3]), 1.0), p


@pytest.fixture(
    scope="module", params=[(f, p) for f in oracle.FAMILIES for p in (0.4, 0.0)], ids=str
)
def case(request):
    family, p = request.param
    data = synthetic(family, p=p)
    fit = model_of(family, data).fit()
    table = fit.estimates(bootstrap=200, level=0.9, threshold=0.6, random_seed=5)
    z, n = data["y"].to_numpy(), data["n"].to_numpy()
    return (
        family,
        z,
        n,
        linear_predictor(fit, data),
        fit,
        table,
        refits(fit, data["x"].values, 200, 5),
    )


def test_cmse_follows_its_formula(case):
    family, z, n, eta, fit, table, replicates = case
    _, estimate, r1 = oracle.posterior(family, z, n, eta, fit.nu if fit.p else 1.0, fit.p)
    _, estimates, variances = oracle.posterior(family, z, n, *replicates)
    weight = np.exp(oracle.log_density(family, z, n, *replicates))
    r_star = np.average(variances, 0, weight)
    g = np.average((estimates - estimate) ** 2, 0, weight)
    expected = g + np.where(r_star <= r1, 2 * r1 - r_star, r1 * np.exp(-(r_star - r1) / r_star))
    assert table["cmse"].tolist() == pytest.approx(expected, rel=1e-6)
    assert (table["cmse"] > 0).all()


def test_naive_limits_are_quantiles_of_the_plug_in_posterior(case):
    family, z, n, eta, fit, *_ = case
    nu, table = fit.nu if fit.p else 1.0, fit.estimates("naive", level=0.8)
    r, m = oracle.posterior(family, z, n, eta, nu, fit.p)[0], oracle.mean(family, eta)
    slab = oracle.slab_law(family, m, nu, z, n)
    for name, q in (("lower", 0.1), ("upper", 0.9)):
        below, above = (table[name].to_numpy() + shift for shift in (-1e-9, 1e-9))
        assert (r * slab.cdf(below) + (1 - r) * (m <= below) <= q).all()
        assert (r * slab.cdf(above) + (1 - r) * (m <= above) >= q).all()


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_bootstrap_samples_have_the_models_moments(family):
    data = synthetic(family, 12, p=0.6, nu=1.0)
    data["size"] = data["size"] * 1.013  # fractional trials
    fit = model_of(family, data, p=0.6).fit()
    n, m = fit.result.problem.n, oracle.mean(family, linear_predictor(fit, data))
    z = bootstrap.simulate(fit.result.problem, fit.result.theta, 100_000, np.random.default_rng(0))
    direct = z if family == "normal" else z / n
    between = 0.6 * oracle.slab_law(family, m, fit.nu).var()
    within = {"normal": 1, "binomial": m * (1 - m) - between}.get(family, m) / n
    assert np.abs((direct.mean(axis=0) - m) / np.sqrt((between + within) / len(z))).max() < 4.5
    assert direct.var(axis=0) == pytest.approx(between + within, rel=0.06)


def test_fractional_trials_give_the_binomial_variance():
    n, mean = np.array([1.5, 2.3, 7.8]), np.full((400_000, 3), 0.3)
    z = FAMILIES["binomial"].draw_response(np.random.default_rng(0), mean, n)
    assert ((z >= 0) & (z <= n)).all()
    assert z.var(axis=0) == pytest.approx(n * 0.3 * 0.7, rel=0.01)


def test_a_seed_fixes_every_digit_and_a_fresh_one_is_recorded():
    fit = real_model("pumps").fit()
    first = fit.estimates(bootstrap=50)
    again = fit.estimates(bootstrap=50, random_seed=first.attrs["random_seed"])
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert not first["cmse"].equals(fit.estimates(bootstrap=50)["cmse"])
    one, two = (fit.estimates(bootstrap=50, random_seed=np.random.default_rng(3)) for _ in "12")
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_default_replicate_count_is_announced(caplog):
    with caplog.at_level(logging.INFO, "eub_pm"):
        table = real_model("pumps").fit().estimates(random_seed=1)
    assert f"Using {table.attrs['bootstrap']:,} bootstrap replicates for 10 areas" in caplog.text
    counts = [bootstrap.default_replicates(10**power) for power in range(2, 7)]
    assert counts == sorted(counts, reverse=True)
    assert counts[-1] == 0


def test_failed_refits_are_counted_and_reported(monkeypatch):
    refit = bootstrap.refit

    def failing(*args):
        ends = refit(*args)
        ends.converged[:3] = False
        return ends

    monkeypatch.setattr(bootstrap, "refit", failing)
    with pytest.warns(eub.EubWarning, match="3 of 40 bootstrap refits did not converge"):
        table = real_model("pumps").fit().estimates(bootstrap=40, random_seed=1)
    assert table.attrs["failed_replicates"] == 3


@pytest.mark.parametrize("replicates", [1, 30, 200])
def test_sparse_counts_with_no_effects_keep_their_limits_in_the_support(replicates):
    fit = eub.Model("y ~ meals", dataset("api_counties"), "binomial", trials="n").fit()
    table = fit.estimates(bootstrap=replicates, random_seed=1)
    assert ((table["lower"] >= 0) & (table["lower"] <= table["upper"])).all()
    assert (table["upper"] <= 1).all()
    assert (table["cmse"] > 0).all()
