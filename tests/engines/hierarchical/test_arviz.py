"""What ArviZ makes of the draws, on whichever stack is installed."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

from eub_pm.engines import idata as building
from tests import cases, oracle
from tests.engines.hierarchical.brute_force import default_scales
from tests.engines.hierarchical.support import (
    NAMES,
    PYMC_5,
    draws,
    groups,
    poisson_run,
    tiny_arrays,
)

# Eight areas are too few for PSIS-LOO to vouch for the outlier among them.
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def posterior():
    return poisson_run()[1]


@pytest.fixture(scope="module")
def regression():
    data = cases.synthetic("normal")
    return data, cases.model_of("normal", data)


def figure_text():
    """Render the current figure, check that it holds data, and return its words."""
    figure = plt.gcf()
    figure.canvas.draw()
    assert any(ax.lines or ax.collections for ax in figure.axes)
    return " ".join(text.get_text() for text in figure.findobj(plt.Text))


def test_container_is_native_and_labelled(posterior):
    idata, (z, n) = posterior.idata, tiny_arrays("poisson")
    assert isinstance(idata, az.InferenceData if PYMC_5 else xr.DataTree)
    assert groups(idata) == {
        *("posterior", "sample_stats", "log_likelihood", "observed_data", "constant_data"),
        *("prior", "prior_predictive", "posterior_predictive"),
    }
    assert idata.posterior["mu"].dims == ("chain", "draw", "area")
    assert idata.posterior["area"].to_numpy().tolist() == NAMES
    assert idata.posterior["term"].to_numpy().tolist() == ["Intercept"]
    for group in ("log_likelihood", "observed_data", "prior_predictive", "posterior_predictive"):
        assert idata[group]["area"].to_numpy().tolist() == NAMES[:-1]
    assert np.array_equal(idata.observed_data["y"], z[:-1])
    assert np.array_equal(idata.constant_data["n"], n[:-1])
    assert not {"prior", "posterior_predictive"} & groups(poisson_run(1)[1].idata)


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_log_likelihood_is_marginal_and_parameters_are_in_user_units(family):
    data = cases.synthetic(family).eval("x = 1000 + 50 * x")
    posterior = cases.model_of(family, data).integrate(random_seed=1)
    beta, nu, p = (draws(posterior, name).reshape(2000, -1) for name in ("beta", "nu", "p"))
    eta = beta[:, :1] + beta[:, 1:] * data["x"].to_numpy()
    expected = oracle.log_density(family, data["y"].to_numpy(), data["n"].to_numpy(), eta, nu, p)
    assert np.allclose(posterior.idata.log_likelihood["y"][0], expected, rtol=0, atol=1e-6)
    on_spike = draws(posterior, "effect") == 0
    assert np.allclose(draws(posterior, "mu")[on_spike], oracle.mean(family, eta)[on_spike])


def test_prior_draws_follow_the_default_priors(posterior):
    z, n = (column[:-1] for column in tiny_arrays("poisson"))
    centre, sd, c = default_scales("poisson", z, n)
    beta, nu, p = (posterior.idata.prior[name].to_numpy().ravel() for name in ("beta", "nu", "p"))
    for uniform in (stats.norm(centre, sd).cdf(beta), c / (c + nu), p):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("source", "group"), [("prior", "prior_predictive"), ("posterior", "posterior_predictive")]
)
def test_predictive_draws_follow_the_mixture(posterior, source, group):
    """Each draw's response is set against the oracle's law at that draw's parameters."""
    idata, n = posterior.idata, tiny_arrays("poisson")[1][:-1]
    beta, nu, p = (idata[source][name].to_numpy().reshape(-1, 1) for name in ("beta", "nu", "p"))
    y, rng = idata[group]["y"].to_numpy().reshape(len(p), -1), np.random.default_rng(0)
    eta = np.broadcast_to(beta, y.shape)
    theirs = oracle.draw("poisson", rng, n, eta, nu, p)[0]
    for measure in (lambda z: z, lambda z: abs(z - n * np.exp(eta))):
        signs = np.sign(measure(y) - measure(theirs))
        assert abs(signs.mean()) < 4 / np.sqrt(signs.size)


def test_summary(posterior):
    table = az.summary(posterior.idata, var_names=["beta", "p", "mu"], round_to=6)
    assert table.loc["beta[Intercept]", "mean"] == pytest.approx(posterior.beta.iloc[0], abs=1e-5)
    assert table.loc["p", "mean"] == pytest.approx(posterior.p, abs=1e-5)
    assert table.index[2:].tolist() == [f"mu[{name}]" for name in NAMES]
    assert table["r_hat"].max() < 1.01


def test_loo_matches_plain_importance_sampling(regression):
    idata = regression[1].integrate(random_seed=1).idata
    logp = idata.log_likelihood["y"].to_numpy()[0]
    expected = (np.log(len(logp)) - special.logsumexp(-logp, axis=0)).sum()
    assert getattr(az.loo(idata), "elpd_loo" if PYMC_5 else "elpd") == pytest.approx(expected, 5e-3)


def test_compare_uncertain_with_classical(posterior):
    both = {"uncertain": posterior.idata, "classical": poisson_run(1)[1].idata}
    name, options = ("elpd_loo", {}) if PYMC_5 else ("elpd", {"round_to": "none"})
    table = az.compare(both, **options)
    for key, idata in both.items():
        assert table.loc[key, name] == pytest.approx(getattr(az.loo(idata), name))
    assert table["weight"].sum() == pytest.approx(1)


def test_trace_plot(posterior):
    az.plot_trace(posterior.idata, var_names=["beta", "p"])
    assert "beta" in figure_text()


def test_forest_plot(posterior):
    az.plot_forest(posterior.idata, var_names=["mu"], combined=True)
    words = figure_text().replace("[", " ").replace("]", " ").split()
    assert set(NAMES) <= set(words)


@pytest.mark.parametrize("group", ["prior", "posterior"])
def test_predictive_check_plot(posterior, group):
    if PYMC_5:
        az.plot_ppc(posterior.idata, kind="cumulative", group=group, num_pp_samples=20)
    else:
        az.plot_ppc_dist(posterior.idata, kind="ecdf", group=f"{group}_predictive", num_samples=20)
    assert "y" in figure_text().split()
    assert sum(len(ax.lines) for ax in plt.gcf().axes) >= 20


@pytest.mark.parametrize("kind", ["nuts", "integrate", "empirical"])
def test_netcdf_round_trip(posterior, regression, kind, tmp_path):
    idata = {
        "nuts": lambda: posterior.idata,
        "integrate": lambda: regression[1].integrate(random_seed=1).idata,
        "empirical": lambda: regression[1].fit().to_idata(50, 1),
    }[kind]()
    idata.to_netcdf(str(tmp_path / "draws.nc"))
    loaded = az.from_netcdf(str(tmp_path / "draws.nc"))
    assert groups(loaded) == groups(idata)
    for name in groups(idata):
        xr.testing.assert_equal(loaded[name], idata[name])
        assert loaded[name].attrs["inference"] == idata[name].attrs["inference"]


def test_empirical_draws_are_marked_and_plot(regression):
    data, model = regression
    fit = model.fit()
    idata = fit.to_idata(400, 1, posterior_predictive=True)
    assert groups(idata) == {"posterior", "posterior_predictive", "observed_data", "constant_data"}
    assert "not a Markov chain" in idata.posterior.attrs["note"]
    # The refits are those of the table with the same seed, so its limits cut their tails.
    table, mu = fit.estimates(bootstrap=400, level=0.8, random_seed=1), idata.posterior["mu"][0]
    assert float((mu < table["lower"].to_numpy()).mean()) == pytest.approx(0.1, abs=0.02)
    assert float((mu > table["upper"].to_numpy()).mean()) == pytest.approx(0.1, abs=0.02)
    az.plot_forest(idata, var_names=["beta"], combined=True)
    assert "Intercept" in figure_text()
    assert idata.posterior["area"].to_numpy().tolist() == data["id"].tolist()


def test_thinning_and_leaving_out_area_draws(regression, monkeypatch, caplog):
    posterior = regression[1].integrate(random_seed=1)
    thinned = posterior.to_idata(1, thin=10)
    assert "not a Markov chain" in thinned.posterior.attrs["note"]
    assert np.array_equal(thinned.posterior["p"], posterior.idata.posterior["p"][:, ::10])
    assert thinned.log_likelihood["y"].shape == thinned.posterior["mu"].shape == (1, 200, 40)

    monkeypatch.setattr(building, "MOST_CELLS", 20_000)
    assert posterior.to_idata(1).posterior["mu"].shape == (1, 500, 40)
    assert "one draw in 4" in caplog.text
    bare = posterior.to_idata(1, area_draws=False)
    assert dict(bare.posterior.sizes) == {"chain": 1, "draw": 2000, "term": 2}
    assert "log_likelihood" not in groups(bare)
