"""The posterior given a range, against brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eub_pm as eub
from eub_pm.engines.ep.censored import posterior_given_responses, with_ranges
from eub_pm.engines.ep.quadrature import tilt
from eub_pm.engines.given_parameters import AtPoints, ConditionalRows
from eub_pm.engines.likelihood.components import mix
from eub_pm.engines.ml import taylor
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.marginals import joint_draws
from eub_pm.posterior.mixture import Mixture
from tests.engines.censoring import support
from tests.engines.censoring.support import FAMILIES

CASES = [(family, (1, 9), 150) for family in FAMILIES]
CASES.append(pytest.param("poisson", (1, 1000), 15_000, marks=pytest.mark.slow))


def extremes(data, window):
    """The hidden areas with the least, the middle and the largest size, and a shown one."""
    hidden = data["y"].between(*window)
    order = data[hidden].sort_values("n").index
    return [order[0], order[len(order) // 2], order[-1], data.index[~hidden][0]]


def brute_force(family, data, window, fit, row):
    low, high = (end[row] for end in support.ends(data, *window))
    eta = fit.beta.iloc[0] + fit.beta.iloc[1] * data["x"][row]
    return support.Posterior(family, low, high, data["n"][row], eta, fit.nu, fit.p)


@pytest.mark.parametrize(("family", "window", "size"), CASES)
def test_the_table_and_the_draws_follow_the_posterior_given_the_range(family, window, size):
    data = support.table(family, size=size)
    fit = support.model(family, data, protect=window, p=0.5).fit()
    table, rows = fit.estimates("naive", threshold=0.03), extremes(data, window)
    assert table["censored"].equals(data["y"].between(*window))
    assert table["direct"].isna().equals(table["censored"])
    source = AtPoints(
        ConditionalRows.of(fit.result.problem, [fit.result.areas]).part(np.array(rows)),
        fit.result.theta[None],
    )
    means, effect = map(
        np.vstack, zip(*joint_draws(source, 4000, np.random.default_rng(0)), strict=True)
    )
    for k, row in enumerate(rows):
        exact, found = brute_force(family, data, window, fit, row), table.loc[row]
        assert found["estimate"] == pytest.approx(exact.mean, rel=1e-4)
        assert found["posterior_var"] == pytest.approx(exact.variance, rel=1e-3)
        assert found["prob_effect"] == pytest.approx(exact.prob_effect, abs=1e-4)
        assert found["prob_exceed"] == pytest.approx(1 - exact.cdf(0.03), abs=5e-3)
        for limit, level in ((found["lower"], 0.025), (found["upper"], 0.975)):
            assert exact.cdf(limit * 0.993) <= level <= exact.cdf(limit * 1.007)
        assert effect[:, k].mean() == pytest.approx(exact.prob_effect, abs=0.035)
        for value in np.quantile(means[:, k], [0.05, 0.2, 0.8, 0.95]) * (1 + 1e-9):
            assert np.mean(means[:, k] <= value) == pytest.approx(exact.cdf(value), abs=0.035)


def test_the_slopes_behind_the_cmse_are_those_of_the_range():
    data = support.table("poisson")
    fit = support.model("poisson", data, protect=(1, 9), p=0.5).fit()
    targets, theta, row = (
        ConditionalRows.of(fit.result.problem, [fit.result.areas]),
        fit.result.theta,
        extremes(data, (1, 9))[2],
    )
    at = np.array([fit.beta.iloc[0] + fit.beta.iloc[1] * data["x"][row], *theta[-2:]])

    def slope(name):
        def value(x):
            given = data["n"][row], x[0], *np.exp(x[1:])
            return getattr(support.Posterior("poisson", 1, 9, *given), name)

        return np.array([value(at + h) - value(at - h) for h in 1e-4 * np.eye(3)]) / 2e-4

    np.testing.assert_allclose(taylor.estimate_slope(targets, theta)[:, row], slope("mean"), 2e-3)
    u = fit.result.problem.bounded(theta[-2])
    found = taylor.autodiff(targets, theta).variance[:, row] * [1, u * (u - 1), 0.5]
    np.testing.assert_allclose(found, slope("variance"), 2e-3)


@pytest.mark.slow
def test_every_cmse_method_adds_a_little_to_the_posterior_variance():
    data = support.table("poisson", areas=80)
    fit = support.model("poisson", data, protect=(1, 9), p=0.5).fit()
    hidden = data["y"].between(1, 9)
    for cmse, count in [("bootstrap", 100), ("taylor", 100), ("taylor", 0), ("posterior", 0)]:
        table = fit.estimates(cmse, bootstrap=count, random_seed=0)[hidden]
        assert table.attrs["failed_replicates"] == 0
        assert 1 < (table["cmse"] / table["posterior_var"]).median() < 1.3


def test_integration_and_leaving_out_agree_with_a_grid():
    data = support.table("poisson", areas=40)
    fit = (model := support.model("poisson", data, "y ~ 1", protect=(1, 9), p=0)).fit()
    eta = fit.beta.iloc[0] + np.linspace(-0.4, 0.4, 401)
    low, high = support.ends(data, 1, 9)
    chance = support.given_mean("poisson", low, high, data["n"].to_numpy(), np.exp(eta)[:, None])
    weight = chance.prod(axis=1) / chance.prod(axis=1).sum()
    mean = weight @ np.exp(eta)
    elpd, hidden = -np.log(weight @ (1 / chance)), low < high
    for result in (fit, model.integrate(random_seed=0)):
        row = result.estimates(*["posterior"] * (result is fit)).iloc[0]
        assert row["estimate"] == pytest.approx(mean, rel=3e-3)
        assert row["cmse"] == pytest.approx(weight @ (np.exp(eta) - mean) ** 2, rel=0.1)
        np.testing.assert_allclose(result.loo()["elpd"][hidden], elpd[hidden], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "window", "size"), CASES)
def test_a_cavity_times_a_range_is_integrated_exactly(family, window, size):
    data = support.table(family, size=size)
    result = support.model(family, data, protect=window, p=0).fit().result
    rows = np.array(extremes(data, window))
    problem, z, nu = result.problem.part(rows), result.z[rows], support.NU[family]
    # The last hidden row's cavity straddles the top of its range.
    centre = np.r_[-3, -3, np.log(window[1] / problem.n[2]), -3]
    cavities = Cavities(centre, *(np.full(4, x) for x in (0.16, nu, 0.4)))
    given = problem.family, z, problem.n, cavities
    tilted = tilt(*given, centre)
    tilted = with_ranges(tilted, problem.family, problem.windows, problem.n, cavities)
    logp = mix(tilted.log_evidence, cavities.p)[0] + problem.family.log_constant(z, problem.n)
    pieces, log_density = posterior_given_responses(*given, IDENTITY, problem.windows)
    np.testing.assert_allclose(log_density, mix(tilted.log_evidence, cavities.p)[0])
    mixture = Mixture.of(pieces)
    limits = mixture.quantiles([0.025, 0.975])
    scores = np.linspace(-5, 5, 301)
    weight = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    for k in range(3):
        eta, n = centre[k] + 0.4 * scores, problem.n[k]
        exact = support.Posterior(family, *window, n, eta, nu, 0.4, weight)
        assert logp[k] == pytest.approx(np.log(exact.evidence), abs=1e-3)
        assert mixture.prob_effect[k] == pytest.approx(exact.prob_effect, abs=1e-3)
        assert mixture.moments[0][k] == pytest.approx(exact.mean, rel=2e-3)
        assert mixture.moments[1][k] == pytest.approx(exact.variance, rel=0.02)
        found = [exact.cdf(limit[k]) for limit in limits]
        np.testing.assert_allclose(found, [0.025, 0.975], atol=0.008)

        def slab_evidence(log_nu, eta=eta, n=n):
            return weight * support.probability(family, *window, n, eta, np.exp(log_nu), 1.0)

        less, joint, more = (slab_evidence(np.log(nu) + h) for h in (-1e-2, 0, 1e-2))
        own, (slope, curve) = tilted.weight[0, :, k], np.array(tilted.by_nu)[..., k]
        total = joint.sum()
        assert tilted.means[0, k] == pytest.approx(joint @ eta / total, abs=1e-3)
        assert own @ slope == pytest.approx((more - less).sum() / 2e-2 / total, abs=1e-3)
        bend = (more + less - 2 * joint).sum() / 1e-4 / total
        assert own @ (slope**2 + curve) == pytest.approx(bend, abs=2e-3)
        moved = (more - less) @ eta / 2e-2 / total
        assert own @ (slope * tilted.eta[0, :, k]) == pytest.approx(moved, abs=3e-3)


def test_the_evidence_with_a_gaussian_term_is_that_of_the_ranges():
    data = support.table("poisson", areas=90, size=100, group_sd=0.5)
    fit = support.model("poisson", data, "y ~ (1 | group)", protect=(1, 9), p=0).fit()
    table, sigma = fit.estimates("naive"), fit.scales.iloc[0]
    level = np.linspace(-6, 0, 601)
    chance = support.given_mean(
        "poisson", *support.ends(data, 1, 9), data["n"].to_numpy(), np.exp(level)[:, None]
    )
    of_group = np.array([chance[:, data["group"] == g].prod(axis=1) for g in range(6)])
    prior = stats.norm.pdf(level[:, None], level, sigma)
    marginal = of_group @ prior + 1e-300
    for g in range(6):
        weight = of_group[g] * (prior @ np.delete(marginal, g, axis=0).prod(axis=0))
        mean = weight @ np.exp(level) / weight.sum()
        np.testing.assert_allclose(table["estimate"][data["group"] == g], mean, rtol=0.01)


@pytest.mark.parametrize(
    "formula", ["y ~ x", pytest.param("y ~ x + (1 | group)", marks=pytest.mark.slow)]
)
def test_nothing_depends_on_a_protected_count(formula):
    data = support.table("poisson", areas=36, group_sd=0.3)
    data.loc[5, ["y", "n"]] = 0
    other = data.assign(y=data["y"].where(~data["y"].between(1, 9), 10 - data["y"]))
    found = []
    for each in (data, other):
        fit = support.model("poisson", each, formula, protect=(1, 9)).fit()
        options = {"random_seed": 0} | ({} if "group" in formula else {"bootstrap": 20})
        table = fit.estimates(**options)
        predicted = fit.predict(each.iloc[:6], **options)
        columns = ["estimate", "cmse", "lower", "upper", "censored"]
        pd.testing.assert_frame_equal(
            table.loc[[5], columns], predicted.loc[[5], columns], rtol=0.02
        )
        ranks, flags = fit.ranks(random_seed=0), fit.flag(threshold=0.05, random_seed=0)
        found.append([table, predicted, ranks, flags, fit.loo(random_seed=0), fit.summary()])
    for one, two in zip(*found, strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_saved_fit_keeps_its_ranges(tmp_path):
    fit = support.model("poisson", support.table("poisson", areas=20), protect=(1, 9)).fit()
    fit.save(tmp_path / "fit.nc")
    again = eub.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.estimates("naive"), fit.estimates("naive"))
