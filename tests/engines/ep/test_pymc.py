"""The terms in the PyMC model."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import eub_pm as eub
from eub_pm._util import pymc_versions as stack
from eub_pm.engines.priors import laws
from tests.cases import model_of
from tests.engines.ep.support import lattice, map_covariance, walk_covariance

PAIRS = pd.concat([lattice(2, 3), pd.DataFrame({"area": [6], "neighbour": [7]})])


def panel():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(8), [1, 2, 3, 5]], names=["id", "t"]).to_frame(
        index=False
    )
    return rows.assign(size=rng.uniform(20, 60, 32), y=rng.poisson(40, 32), x=rng.normal(size=32))


def declared(formula="y ~ spatial(id) + trend(t) + ar1(t, id)", **options):
    return model_of("poisson", panel(), formula, time="t", neighbours=PAIRS, **options)


def test_the_sparse_priors_have_the_textbook_densities():
    model, rng, times = declared().pymc_model, np.random.default_rng(1), np.array([1, 2, 3, 5])
    serial = lambda rho: np.kron(np.eye(8), rho ** np.abs(times[:, None] - times))  # noqa: E731
    covariances = {
        "spatial_id": lambda rho: map_covariance(range(8), PAIRS),
        "trend_t": lambda rho: walk_covariance(times, times),
        "ar1_t_id": serial,
    }
    for name, covariance in covariances.items():
        gaps = []
        for rho in (0.3, 0.8):
            law = stats.multivariate_normal(cov=covariance(rho), allow_singular=True)
            values, variable = law.rvs(random_state=rng), model[f"{name}_std"]
            given = {model["ar1_t_id_rho"]: rho} if name == "ar1_t_id" else {}
            logp = pm.logp(variable, values, warn_rvs=False).eval(given, mode=stack.interpreter())
            gaps.append(logp - law.logpdf(values))
        assert gaps[0] == pytest.approx(gaps[1], abs=1e-6), name


@pytest.mark.parametrize(
    "law", [laws.COEFFICIENT, laws.P, laws.total_sd(2.0), laws.share(3)], ids=str
)
def test_each_prior_is_the_same_in_pymc_and_without_it(law):
    scores = np.array([-2.0, -0.3, 1.5])
    values = law.at(scores)
    with pm.Model():
        variable = law.declare("x")
    logp, logcdf = (
        f(variable, values).eval(mode=stack.interpreter()) for f in (pm.logp, pm.logcdf)
    )
    assert np.ptp(logp - law.log_density(values)) < 1e-6
    assert logcdf == pytest.approx(stats.norm.logcdf(scores), rel=1e-5)
    assert law.score(values) == pytest.approx(scores)


def log_density_of(model, name, value):
    return float(pm.logp(model[name], value, warn_rvs=False).eval(mode=stack.interpreter()))


def test_priors_of_the_users_own_replace_those_of_the_terms():
    priors = {
        "total_sd": pm.HalfNormal.dist(0.3),
        "sigma[trend( t )]": pm.Exponential.dist(7.0),
        "rho": pm.Beta.dist(8.0, 2.0),
    }
    model = declared(priors=priors).pymc_model
    for name, law in {
        "total_sd": stats.halfnorm(scale=0.3),
        "trend_t_sigma": stats.expon(scale=1 / 7),
        "ar1_t_id_rho": stats.beta(8, 2),
    }.items():
        assert log_density_of(model, name, 0.4) == pytest.approx(law.logpdf(0.4), rel=1e-5)
    # The total is shared among the two other terms and the area effects alone.
    given = {"total_sd": 2.0, "share_0": 0.25, "share_1": 0.5, "trend_t_sigma": 0.1}
    sigma = model["sigma"].eval({model[k]: v for k, v in given.items()}, mode=stack.interpreter())
    assert sigma**2 == pytest.approx([1.0, 0.01, 1.5])


@pytest.mark.parametrize(
    ("formula", "names", "message"),
    [
        ("y ~ x", ["total_sd"], "the formula has none"),
        ("y ~ trend(t)", ["sigma[trend(x)]"], r"Did you mean 'sigma.trend.t..'"),
        ("y ~ trend(t)", ["rho"], "Unknown prior 'rho'"),
        ("y ~ trend(t)", ["total_sd", "sigma", "nu"], "there is none left"),
    ],
)
def test_a_prior_that_would_be_unused_is_refused(formula, names, message):
    with pytest.raises(eub.DataError, match=message):
        declared(formula, priors=dict.fromkeys(names, pm.HalfNormal.dist()))


@pytest.mark.parametrize("transform", [None, "log", "logit", "arcsine"])
def test_each_rows_synthetic_mean_is_exposed_in_the_units_of_the_table(transform):
    data = pd.DataFrame({"y": [0.2, 0.3, np.nan, 0.35, 0.5], "se": 0.05, "x": np.arange(5.0)})
    priors = {"beta": pm.Normal.dist()}
    model = eub.Model("y ~ x", data, se="se", transform=transform, per=100, p=1, priors=priors)
    inside, eta = model.pymc_model, 0.1 + 0.2 * data["x"].to_numpy()
    expected = {
        None: eta,
        "log": np.exp(eta),
        "logit": 1 / (1 + np.exp(-eta)),
        "arcsine": np.sin(eta) ** 2,
    }[transform]
    found = inside["synthetic"].eval({inside["beta"]: [0.1, 0.2]}, mode=stack.interpreter())
    assert found == pytest.approx(100 * expected)
    assert list(inside.coords["row"]) == list(range(5))


def test_the_manuals_summary_works_on_a_mapped_model():
    idata = declared("y ~ spatial(id)").integrate(200, random_seed=1).idata
    table = az.summary(idata, var_names=["beta", "direct_weight", "p"], kind="stats")
    assert 0 < float(table.loc["direct_weight", "mean"]) < 1


def assert_tables_agree(ours, theirs):
    width = theirs["upper"] - theirs["lower"]
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.08 * width).all()
    assert ((ours["upper"] - ours["lower"]) / width).to_numpy() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS had", "ignore:R-hat is", "ignore:The effective sample")
def test_ep_agrees_with_nuts_on_a_trend_a_series_and_a_curve():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(10), [1, 2, 3, 4, 6]], names=["id", "t"])
    rows = rows.to_frame(index=False).assign(size=25.0, x=rng.uniform(0, 6, 50))
    times = rows["t"].to_numpy()[:5]
    series = rng.multivariate_normal(np.zeros(5), 0.8 ** abs(times[:, None] - times), 10).ravel()
    eta = 0.4 * np.sin(rows["x"]) + 0.3 * np.cos(rows["t"]) + 0.3 * series
    rows["y"] = rng.poisson(25 * np.exp(eta))
    model = model_of("poisson", rows, "y ~ s(x) + trend(t) + ar1(t, id)", time="t")
    exact = model.sample(2500, 600, 2, 1, cores=1, progressbar=False, nuts_sampler="nutpie")
    fit = model.fit()
    assert exact.diagnostics["r_hat"] < 1.05
    assert "synthetic" not in exact.idata.posterior

    ours, theirs = fit.estimates(), exact.estimates()
    sd = np.sqrt(theirs["cmse"])
    assert (abs(ours["estimate"] - theirs["estimate"]) / sd).max() < 0.15
    assert (np.sqrt(ours["cmse"]) / sd).to_numpy() == pytest.approx(1, abs=0.1)
    new = pd.DataFrame({"id": [0, 7], "t": [8, 5], "x": 0.3, "size": 40.0})
    assert_tables_agree(fit.predict(new), exact.predict(new))
    for term in fit.scales.index:
        assert_tables_agree(fit.effects(term), exact.effects(term))


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS had", "ignore:R-hat is", "ignore:The effective sample")
def test_nuts_with_every_kind_of_term_agrees_with_ep_and_predicts(tmp_path):
    formula = "y ~ s(x) + spatial(id) + trend(t) + ar1(t, id) + (1 | id)"
    model = declared(formula, p="~ log(size)", nu="~ x")
    extras = {"prior_predictive": True, "posterior_predictive": True, "progressbar": False}
    exact, fit = model.sample(3000, 500, 2, 1, cores=1, **extras), model.fit()
    new = pd.DataFrame({"id": [0, 7], "t": [9, 4], "x": 0.3, "size": 40.0})
    assert_tables_agree(fit.estimates(), exact.estimates())
    assert_tables_agree(fit.predict(new), exact.predict(new))
    assert {"sigma", "rho", "p_slope", "nu_slope", "trend_t"} <= set(
        exact.idata.posterior.data_vars
    )
    assert exact.loo()["elpd"].sum() == pytest.approx(fit.loo()["elpd"].sum(), abs=4)
    exact.idata.to_netcdf(str(tmp_path / "draws.nc"), engine="h5netcdf")
