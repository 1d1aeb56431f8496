"""Every column is back on the user's scale, against numerical integration."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eub_pm as eub
from tests.spec.surveys.support import SCALES, UNSAMPLED, normal_moments, survey, twins

# The models transformed by hand can have figures that are all positive, and limits that are not.
pytestmark = pytest.mark.filterwarnings("ignore:Every direct estimate")
each_scale = pytest.mark.parametrize("name", SCALES)


@functools.cache
def fits(name, shrink=1.0, p=None):
    data = survey(name, shrink)
    return data, *(model.fit() for model in twins(name, data, p=p))


def cut_of(name):
    return SCALES[name].centre + 0.4 * SCALES[name].spread


@each_scale
def test_the_posterior_at_the_fitted_parameters(name):
    (data, fit, _), inverse, cut = fits(name), SCALES[name].inverse, cut_of(name)
    assert 0.05 < fit.p < 0.95
    a, eta = 1 / fit.nu, (fit.beta["Intercept"] + fit.beta["x"] * data["x"]).to_numpy()
    z, v, seen = data["z"].to_numpy(), data["v"].to_numpy(), data["z"].notna().to_numpy()
    odds = fit.p / (1 - fit.p) * stats.norm.pdf(z, eta, np.sqrt(a + v))
    odds /= stats.norm.pdf(z, eta, np.sqrt(v))
    r, gain = np.where(seen, odds / (1 + odds), fit.p), seen * a / (a + v)
    slab = stats.norm(eta + gain * np.nan_to_num(z - eta), np.sqrt(a * (1 - gain)))
    first, second = normal_moments(inverse, slab.mean(), slab.var())
    mean = r * first + (1 - r) * inverse(eta)
    variance = r * second + (1 - r) * inverse(eta) ** 2 - mean**2

    def quantile(q):
        below, above = slab.ppf(q / r), slab.isf((1 - q) / r)
        return inverse(np.where(below < eta, below, np.where(above > eta, above, eta)))

    table = fit.estimates("naive", level=0.9, threshold=float(inverse(cut)))
    wanted = {
        "direct": data["y"],
        "direct_se": data["se"],
        "synthetic": inverse(eta),
        "estimate": mean,
        "prob_effect": r,
        "posterior_var": variance,
        "cmse": variance,
        "cv": np.sqrt(variance) / mean,
        "lower": quantile(0.05),
        "upper": quantile(0.95),
        "prob_exceed": r * slab.sf(cut) + (1 - r) * (eta > cut),
    }
    for column, values in wanted.items():
        np.testing.assert_allclose(table[column], values, rtol=1e-5, atol=1e-12, err_msg=column)
    ahead = fit.predict(data[["x"]].tail(UNSAMPLED), cmse="naive", level=0.9)
    for column in ("estimate", "posterior_var", "lower", "upper"):
        np.testing.assert_allclose(ahead[column], wanted[column][-UNSAMPLED:], rtol=1e-5)


@each_scale
def test_the_likelihood_is_a_density_of_the_users_figures(name):
    data, fit, _ = fits(name)
    rows = data.dropna()
    eta, y = fit.beta["Intercept"] + fit.beta["x"] * rows["x"], rows["y"]
    forward = {"log": np.log, "logit": stats.logistic.ppf, "arcsine": lambda y: np.arcsin(y**0.5)}

    def density(sd):
        if name == "log":
            return stats.lognorm.pdf(y, sd, scale=np.exp(eta))
        if name == "logit":
            return stats.johnsonsb.pdf(y, -eta / sd, 1 / sd)
        return stats.norm.pdf(forward[name](y), eta, sd) * stats.arcsine.pdf(y) * np.pi / 2

    mixed = fit.p * density(np.sqrt(rows["v"] + 1 / fit.nu)) + (1 - fit.p) * density(
        rows["v"] ** 0.5
    )
    assert fit.loglik == pytest.approx(np.log(mixed).sum(), abs=1e-8)
    assert fit.aic == pytest.approx(8 - 2 * np.log(mixed).sum(), abs=1e-8)
    shift = fit.loo()["elpd"] - fits(name)[2].loo()["elpd"]
    np.testing.assert_allclose(shift.dropna(), -np.log(SCALES[name].stretch(rows["z"])), atol=1e-5)


def integrated(name, twin):
    """Return the back-transformed mean and variance, from the twin's distribution function."""
    scale, mixture = SCALES[name], twin.result.posterior().mixture()
    edges = scale.centre + scale.spread * np.sinh(np.linspace(-3.2, 3.2, 321))
    mass = -np.diff([mixture.exceedance(edge) for edge in edges], axis=0)
    assert mass.sum(axis=0).min() > 1 - 1e-4
    values = scale.inverse((edges[1:] + edges[:-1]) / 2)
    return values @ mass, values**2 @ mass - (values @ mass) ** 2


WAYS = {
    "fit": ("x", lambda model: model.fit(), {"cmse": "posterior"}),
    "integrate": ("x", lambda model: model.integrate(500, random_seed=1), {}),
    "terms": ("x + (1 | group)", lambda model: model.fit(), {}),
}


@pytest.mark.slow
@each_scale
@pytest.mark.parametrize("way", WAYS)
def test_the_posterior_over_the_parameters(name, way):
    (terms, run, options), inverse, cut = WAYS[way], SCALES[name].inverse, cut_of(name)
    ours, twin = map(run, twins(name, survey(name), terms))
    table = ours.estimates(threshold=float(inverse(cut)), **options)
    theirs, (mean, variance) = twin.estimates(threshold=cut, **options), integrated(name, twin)
    sd = np.sqrt(variance)
    for column in ("lower", "upper"):
        np.testing.assert_allclose((table[column] - inverse(theirs[column])) / sd, 0, atol=0.01)
    for column in ("prob_effect", "prob_exceed"):
        np.testing.assert_allclose(table[column], theirs[column], atol=1e-3)
    # A plain fit's estimate takes the parameters as known, and its CMSE owns up to that.
    loss = variance + (table["estimate"] - mean) ** 2
    # With no sample the logarithm has tails like a t's, so its variance lies beyond any grid.
    finite = table["sampled"] | (name != "log")
    np.testing.assert_allclose(table["cmse"][finite], loss[finite], rtol=0.03)
    if way != "fit":
        np.testing.assert_allclose((table["estimate"] - mean) / sd, 0, atol=0.01)
    flags = ours.flag(0.2, threshold=float(inverse(cut)))
    np.testing.assert_allclose(flags["probability"], theirs["prob_exceed"], atol=1e-3)
    assert flags["flagged"].tolist() == twin.flag(0.2, threshold=cut)["flagged"].tolist()
    assert 0 < flags["flagged"].sum() < len(flags)


@pytest.mark.slow
@each_scale
def test_a_classical_model_with_groups_against_dense_algebra(name):
    data, inverse = survey(name), SCALES[name].inverse
    data = data.assign(z=data["z"] + SCALES[name].spread * 1.5 * (data["group"] % 2))
    data = data.assign(y=inverse(data["z"]), se=data["v"] ** 0.5 * SCALES[name].stretch(data["z"]))
    fit = twins(name, data, "x + (1 | group)", p=1)[0].fit()
    assert fit.scales.iloc[0] > 0
    seen, x = data["z"].notna().to_numpy(), np.c_[np.ones(len(data)), data["x"]]
    group = data["group"].to_numpy()
    prior = fit.scales.iloc[0] ** 2 * (group[:, None] == group) + np.eye(len(data)) / fit.nu
    # The coefficients have a flat prior.
    precision = np.linalg.inv(prior)
    precision -= precision @ x @ np.linalg.solve(x.T @ precision @ x, x.T @ precision)
    covariance = np.linalg.inv(precision + np.diag(seen / data["v"].to_numpy()))
    mean, sd = covariance @ (data["z"] / data["v"]).fillna(0).to_numpy(), np.diag(covariance) ** 0.5
    first, second = normal_moments(inverse, mean, sd**2)
    table = fit.estimates("naive")
    np.testing.assert_allclose(table["estimate"], first, rtol=1e-4)
    np.testing.assert_allclose(table["cmse"], second - first**2, rtol=1e-3)
    np.testing.assert_allclose(table["upper"], inverse(stats.norm.isf(0.025, mean, sd)), rtol=1e-3)


@each_scale
@pytest.mark.parametrize(
    ("cmse", "bootstrap", "p"),
    [
        ("bootstrap", 40, None),
        ("taylor", 40, 1),
        ("bootstrap", 0, None),
        ("posterior", None, None),
        ("analytic", None, 1),
    ],
)
def test_each_cmse_follows_the_delta_method_in_a_precise_survey(name, cmse, bootstrap, p):
    _, fit, twin = fits(name, 0.005, p)
    table, theirs = (each.estimates(cmse, bootstrap, random_seed=1) for each in (fit, twin))
    stretch = SCALES[name].stretch(theirs["estimate"])
    np.testing.assert_allclose(table["cmse"], theirs["cmse"] * stretch**2, rtol=0.03)
    np.testing.assert_allclose(table["lower"], SCALES[name].inverse(theirs["lower"]), rtol=1e-4)


@each_scale
@pytest.mark.parametrize("method", ["ratio", "cmse"])
def test_benchmarks_are_met_on_the_users_scale(name, method):
    table = fits(name)[1].estimates("naive")
    weights = np.linspace(1, 3, len(table))
    total = 1.1 * weights @ table["estimate"]
    moved = eub.benchmark(table, weights, total, method=method)
    assert weights @ moved["estimate"] == pytest.approx(total)
    share = moved["adjustment"] / (
        table["estimate"] if method == "ratio" else weights * table["cmse"]
    )
    np.testing.assert_allclose(share, share.iloc[0])


@pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")
@pytest.mark.parametrize("name", ["logit", "arcsine"])
def test_a_benchmark_keeps_shares_below_one(name):
    table = fits(name)[1].estimates("naive")
    moved = eub.benchmark(table, pd.Series(1, table.index), 0.7 * len(table))
    assert moved["estimate"].max() == moved["upper"].max() == 1
    assert moved["estimate"].mean() == pytest.approx(0.7)


def test_people_outside_a_skewed_sample_vary_as_the_whole_population_does():
    rng = np.random.default_rng(0)
    values = rng.lognormal(-0.5, 1, (4000, 25))  # of mean 1, in areas that are all alike
    sample = values[:, :5]
    data = pd.DataFrame({"y": sample.mean(axis=1), "k": 5, "N": 25})
    data["v"] = sample.var(axis=1, ddof=1) / 5 * (1 - 5 / 25)
    roles = {"variance": "v", "sample_size": "k", "population": "N", "pool_variance": True}
    table = eub.Model("y ~ 1", data, transform="log", p=0, **roles).fit().estimates("naive")
    # The samples' own coefficients of variation would give 0.4 of the true squared error.
    error = np.mean((table["estimate"] - values.mean(axis=1)) ** 2)
    assert 0.7 < table["cmse"].mean() / error < 1.1
