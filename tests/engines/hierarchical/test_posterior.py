"""The result of hierarchical Bayes: its tables, warnings, seeds and refusals."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import eub_pm as eub
from eub_pm.engines.nuts import sampler as nuts
from tests import cases, oracle
from tests.engines.hierarchical.support import QUIET, draws, groups, poisson_run, tiny_model


@pytest.fixture(scope="module")
def data():
    return cases.synthetic("poisson")


@pytest.fixture(scope="module")
def model(data):
    return cases.model_of("poisson", data)


def test_table_has_the_columns_of_empirical_bayes(model):
    ours = model.integrate(random_seed=1).estimates(threshold=1)
    theirs = model.fit().estimates("naive", threshold=1)
    assert ours.dtypes.equals(theirs.dtypes)
    assert ours.index.equals(theirs.index)
    assert ours["cmse"].equals(ours["posterior_var"])


def test_predict_averages_the_prior_of_a_new_area(model):
    posterior, x = model.integrate(random_seed=1), np.array([-1.0, 2.0])
    table = posterior.predict(pd.DataFrame({"id": ["u", "v"], "x": x}))
    beta, nu, p = (draws(posterior, name).reshape(2000, -1) for name in ("beta", "nu", "p"))
    m = np.exp(beta[:, :1] + beta[:, 1:] * x)
    assert table.index.tolist() == ["u", "v"]
    assert not table["sampled"].any()
    assert np.allclose(table["estimate"], m.mean(axis=0))
    assert np.allclose(table["cmse"], (p * m / nu).mean(axis=0) + m.var(axis=0))
    assert np.allclose(table["prob_effect"], p.mean())


def test_summary_describes_the_draws():
    posterior = poisson_run()[1]
    table, p = posterior.summary(), draws(posterior, "p")
    assert table.loc["p"].tolist() == pytest.approx(
        [p.mean(), p.std(), *np.quantile(p, [0.025, 0.975])]
    )
    assert table.loc["nu", "estimate"] == pytest.approx(np.median(draws(posterior, "nu")), 1e-2)
    assert "divergences 0" in repr(posterior)


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_default_priors_ignore_units(family):
    data = cases.synthetic(family)
    other, scale, shift = data.eval("x = 3e5 + 1e4 * x"), 1.0, 0.0
    if family == "normal":
        scale, shift = 1e6, -5e7
        other = other.assign(y=data["y"] * scale + shift, size=data["size"] * scale**2)
    elif family != "binomial":
        scale = 1e-5
        other = other.assign(size=data["size"] / scale)
    first, second = (
        cases.model_of(family, each).integrate(random_seed=1).estimates() for each in (data, other)
    )
    for column in ("estimate", "lower", "upper"):
        moved = (second[column] - shift) / scale - first[column]
        assert (abs(moved) < 0.01 * np.sqrt(first["cmse"])).all()
    assert np.allclose(second["cmse"] / scale**2, first["cmse"], rtol=0.01)


def test_a_seed_fixes_integration(model):
    fresh = model.integrate()
    assert model.integrate(random_seed=fresh.random_seed).estimates().equals(fresh.estimates())
    assert model.integrate(random_seed=fresh.random_seed + 1).p != fresh.p


@pytest.mark.slow
def test_short_chains_warn_repeat_and_thin():
    model, options = poisson_run()[0], {"target_accept": 0.1, "random_seed": 1, **QUIET}
    with pytest.warns(eub.EubWarning) as caught:
        first = model.sample(40, 30, 2, area_draws=False, **options)
    assert first.diagnostics["divergences"] == first.idata.sample_stats["diverging"].sum() > 0
    said = tuple(str(w.message) for w in caught if w.category is eub.EubWarning)
    assert first.warnings[-3:] == said
    for note, remedy in zip(said, ["target_accept", "Raise tune", "Raise draws"], strict=True):
        assert remedy in note
    assert "log_likelihood" not in groups(first.idata)

    with pytest.warns(eub.EubWarning):
        second = model.sample(40, 30, 2, thin=4, **options)
    assert second.estimates().equals(first.estimates())
    for group, name in (("posterior", "p"), ("sample_stats", "energy")):
        assert np.array_equal(second.idata[group][name], first.idata[group][name][:, ::4])


@pytest.mark.parametrize(
    ("fault", "words"),
    [(None, []), ("divergence", ["1 divergence"]), ("short", ["ESS"]), ("apart", ["R-hat", "ESS"])],
)
def test_each_diagnostic_has_its_own_warning(fault, words):
    values = np.random.default_rng(0).standard_normal((4, 2000))
    values[0] += fault == "apart"
    if fault == "short":
        values = np.tile(values[0, :20], (4, 2))  # identical half-chains leave R-hat below 1
    diverging = np.zeros(values.shape, bool)
    diverging[0, 0] = fault == "divergence"
    each = ("chain", "draw")
    _, notes = nuts.diagnose(
        xr.Dataset({"p": (each, values)}), xr.Dataset({"diverging": (each, diverging)})
    )
    assert len(notes) == len(words)
    assert all(word in str(note) for word, note in zip(words, notes, strict=True))


def test_integrate_finds_a_posterior_that_its_first_proposal_misses(data):
    # The slope is near 0.5, so the posterior is a sliver against this prior's edge.
    priors = {"beta": pm.Uniform.dist([-1, -1], [1, 0.35])}
    posterior = cases.model_of("poisson", data, p=0, priors=priors).integrate(random_seed=1)
    level, slope = np.meshgrid(np.linspace(-0.5, 0.7, 241), np.linspace(0.2, 0.35, 601))
    eta = level[..., None] + slope[..., None] * data["x"].to_numpy()
    loglik = (data["y"].to_numpy() * eta - data["n"].to_numpy() * np.exp(eta)).sum(axis=-1)
    weights = np.exp(loglik - loglik.max())
    found = posterior.idata.posterior["beta"].to_numpy().reshape(-1, 2)
    for drawn, grid in zip(found.T, (level, slope), strict=True):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert drawn.mean() == pytest.approx(mean, abs=0.15 * sd)
        assert drawn.std() == pytest.approx(sd, rel=0.15)


def test_integrate_refuses_a_prior_that_excludes_all_it_proposes(data):
    priors = {"beta": pm.Uniform.dist([-1, -1], [1, 0])}
    with pytest.raises(eub.DataError, match=r"rule out.*model\.sample"):
        cases.model_of("poisson", data, priors=priors).integrate(random_seed=1)


def test_integrate_warns_when_too_few_draws_count(model):
    assert model.integrate(random_seed=1).warnings == ()
    with pytest.warns(eub.EubWarning, match=r"inaccurate.*model\.sample"):
        model.integrate(100, random_seed=1)


def test_pickling():
    model, posterior = poisson_run()
    copy = pickle.loads(pickle.dumps(posterior))
    assert copy.estimates().equals(posterior.estimates())
    assert np.array_equal(draws(copy, "mu"), draws(posterior, "mu"))
    assert pickle.loads(pickle.dumps(model)).pymc_model.named_vars.keys() >= {"y", "p"}

    custom = tiny_model("poisson", priors={"p": pm.Beta.dist(2, 8)})
    again = pickle.loads(pickle.dumps(custom))
    assert again.integrate(random_seed=1).p == custom.integrate(random_seed=1).p


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"betta": pm.Normal.dist()}}, "Did you mean 'beta'"),
        ({"priors": {"A": pm.HalfNormal.dist()}}, "Unknown prior 'A'"),
        ({"priors": {"p": 0.5}}, "must be a PyMC distribution"),
        ({"priors": {"p": pm.Beta.dist(1, 1)}, "p": 1}, "not estimated"),
        ({"priors": {"nu": pm.HalfNormal.dist()}, "p": 0}, "not estimated"),
        ({"priors": {"nu": pm.Normal.dist()}}, "within 0 to inf"),
        ({"priors": {"nu": pm.Poisson.dist(3)}}, "continuous"),
        ({"priors": {"nu": pm.Flat.dist()}}, "within 0 to inf"),
        ({"priors": {"p": pm.HalfFlat.dist()}}, "within 0 to 1"),
        ({"priors": {"beta": pm.Normal.dist(shape=3)}}, "each of the 2 terms"),
        ({"priors": {"beta": pm.Flat.dist(shape=3)}}, "each of the 2 terms"),
        ({"priors": {"beta": pm.Normal.dist(0, pm.HalfNormal.dist())}}, "random parameter"),
    ],
)
def test_bad_priors_are_refused(data, options, message):
    with pytest.raises(eub.DataError, match=message):
        cases.model_of("poisson", data, **options)


def test_a_and_nu_cannot_both_have_priors():
    with pytest.raises(eub.DataError, match="one of them"):
        tiny_model("normal", priors={"A": pm.HalfNormal.dist(), "nu": pm.HalfNormal.dist()})


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("sample", {"target_acept": 0.9}, "Did you mean 'target_accept'"),
        ("sample", {"draws": 2.5}, "draws must be"),
        ("sample", {"chains": 0}, "chains must be"),
        ("sample", {"thin": 0}, "thin must be"),
        ("sample", {"var_names": ["p"]}, "its own idata"),
        ("sample", {"return_inferencedata": False}, "its own idata"),
        ("integrate", {"draws": 10}, "at least 50"),
        ("integrate", {"random_seed": -1}, "random_seed"),
    ],
)
def test_bad_options_are_refused(model, method, options, message):
    with pytest.raises(eub.DataError, match=message):
        getattr(model, method)(**options)
