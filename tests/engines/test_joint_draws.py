"""Joint draws have the margins of the table, and cover fitted and predicted rows together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eub_pm as eub
from eub_pm.engines.deferred import Deferred
from eub_pm.families import FAMILIES
from eub_pm.families.poisson import draw_gamma_quickly
from eub_pm.posterior.blend import JointBlend
from eub_pm.posterior.marginals import joint_draws
from tests.cases import model_of
from tests.engines.ep.support import kriging, lattice, walk_covariance

DRAWS = 20_000


def drawn(source, count=DRAWS):
    batches = list(joint_draws(source, count, np.random.default_rng(1)))
    return [np.concatenate(each) for each in zip(*batches, strict=True)]


def assert_margins_agree(source):
    mixture, (means, effect) = source.mixture(), drawn(source)
    mean, variance = mixture.moments
    # Monte Carlo errors are 0.007 SD in a mean, and at most 0.004 in a probability.
    assert np.abs((means.mean(axis=0) - mean) / np.sqrt(variance)).max() < 0.05
    # A rare effect gives a row a long tail, and so a noisy variance.
    squares = (means - mean) ** 2 / variance
    assert (abs(squares.mean(axis=0) - 1) < 0.05 + 4 * squares.std(axis=0) / np.sqrt(DRAWS)).all()
    assert effect.mean(axis=0) == pytest.approx(mixture.prob_effect, abs=0.02)


def mapped(family, hot, size, **options):
    rng = np.random.default_rng(0)
    rate = 0.05 * np.exp(0.5 * np.sin(np.arange(49) // 7) + 0.5 * np.cos(np.arange(49) % 7))
    rate[24] *= hot
    data = pd.DataFrame({"id": range(49), "size": size, "y": rng.poisson(size * rate)})
    data["y"] = data["y"].mask(data["id"] == 3)
    return model_of(family, data, "y ~ spatial(id)", neighbours=lattice(7, 7), **options).fit()


@pytest.mark.parametrize(("family", "hot"), [("poisson", 3), ("poisson", 8), ("binomial", 3)])
def test_a_lone_hot_spot_is_drawn_as_the_table_has_it(family, hot):
    fit = mapped(family, hot, 600.0)
    assert fit.estimates()["prob_effect"].idxmax() == 24
    assert_margins_agree(fit.result.posterior())


@pytest.mark.slow
@pytest.mark.parametrize("p", [0, 1, None])
def test_suppressed_counts_are_drawn_as_the_table_has_them(p):
    fit = mapped("poisson_shape", 5, 100.0, protect=(1, 9), p=p)
    assert fit.estimates()["censored"].sum() > 25
    assert_margins_agree(fit.result.posterior())


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(5), range(7)], names=["id", "t"]).to_frame(index=False)
    walk = rng.normal(size=7).cumsum()
    rows["y"] = walk[rows["t"]] + rng.normal(0, 0.6, len(rows))
    rows["size"], rows["x"] = 0.2, rng.normal(size=len(rows))
    return rows[rows["t"] < 6], rows[rows["t"] == 6]


def test_a_forecast_moves_with_the_fitted_years_as_dense_algebra_says(panel):
    past, future = panel
    result = model_of("normal", past, "y ~ trend(t)", time="t", p=1).fit().result
    rows = pd.concat([past, future.assign(y=np.nan)])
    prior = walk_covariance(np.arange(7), np.arange(6))[np.ix_(rows["t"], rows["t"])]
    prior = result.scales.item() ** 2 * prior + np.eye(35) / result.nu
    mean, spread, _ = kriging(rows["y"].to_numpy(), np.full(35, 0.2), np.ones((35, 1)), prior)
    means, _ = drawn(result.at_nodes(result.fitted, result.new_rows(future), with_fitted=True))
    sd = np.sqrt(np.diag(spread))
    assert np.abs((means.mean(axis=0) - mean) / sd).max() < 0.04
    assert np.abs((np.cov(means.T) - spread) / sd / sd[:, None]).max() < 0.05


@pytest.mark.parametrize("kind", ["fit", "integrate", "terms", "stack"])
def test_fitted_rows_come_first_and_keep_their_margins(panel, kind):
    past, future = panel
    plain = model_of("normal", past, "y ~ x", time="t")
    with_trend = model_of("normal", past, "y ~ trend(t)", time="t")
    result = {
        "fit": plain.fit,
        "integrate": lambda: plain.integrate(random_seed=1),
        "terms": with_trend.fit,
        "stack": lambda: eub.stack({"plain": plain.fit(), "trend": with_trend.fit()}),
    }[kind]().result
    new = result.new_rows(future)
    both = result.posterior(new, with_fitted=True)
    apart = np.hstack([result.posterior(each).mixture().moments for each in (None, new)])
    np.testing.assert_allclose(both.mixture().moments, apart, rtol=0.02)
    means, _ = drawn(both, 4000)
    assert np.abs((means.mean(axis=0) - apart[0]) / np.sqrt(apart[1])).max() < 0.1


def test_sites_that_were_discarded_are_found_again():
    fit = mapped("poisson", 3, 600.0)
    found = fit.result.integrated()
    bare = found._replace(nodes=found.nodes._replace(precision=None, shift=None))
    again = eub.Fit(replace(fit.result, integration=Deferred.known(bare)))
    assert again.estimates().equals(fit.estimates())
    ours, theirs = (each.effects("spatial(id)") for each in (again, fit))
    assert (abs(ours - theirs).max(axis=1) < 0.02 * (theirs["upper"] - theirs["lower"])).all()


@pytest.mark.parametrize("shapes", [[0.3, 5, 29], [0.3, 30, 31, 400, 1e6]])
def test_quick_gamma_draws_have_the_gamma_distribution(shapes):
    draws = draw_gamma_quickly(np.random.default_rng(0), np.tile(shapes, (200_000, 1)) * 1.0)
    for shape, column in zip(shapes, draws.T, strict=True):
        # By chance the distance exceeds this once in a million times.
        assert stats.kstest(column, stats.gamma(shape).cdf).statistic < 0.006


@pytest.mark.parametrize("shapes", [[0.3, 4.9], [0.3, 5, 6, 30, 400, 1e6, 1e13]])
def test_the_quick_gamma_distribution_function_is_within_its_bound(shapes):
    shape = np.array(shapes)
    for level in (0.025, 0.5, 0.975):
        limit = stats.gamma.ppf(level, shape, scale=0.5)
        found = FAMILIES["poisson"].cdf_quickly(limit, shape / 2, np.full(len(shape), 2.0))
        assert stats.norm.ppf(found) == pytest.approx(stats.norm.ppf(level), abs=1e-3)


class Constant:
    """A posterior that is sure of one value, and counts the draws that are asked of it."""

    shape = (1, 3)

    def __init__(self, value):
        self.value, self.asked = value, 0

    def sampler(self, count):
        def draw(numbers, rng):
            self.asked += len(numbers)
            return np.full((len(numbers), 3), self.value), np.zeros((len(numbers), 3), bool)

        return draw


@pytest.mark.parametrize(
    ("shares", "most_asked"),
    [
        ([[0.2] * 3, [0.0] * 3, [0.8] * 3], 1),
        ([[0.2, 0.3, 0.0], [0.5, 0.0, 0.1], [0.3, 0.7, 0.9]], 2),
        ([[0.0, 1.0, 0.5], [1.0, 0.0, 0.5], [0.0, 0.0, 0.0]], 2),
    ],
)
def test_a_stack_draws_each_row_in_its_shares_and_asks_for_no_more(shares, most_asked):
    members = [Constant(float(k)) for k in range(3)]
    values, _ = drawn(JointBlend(members, np.array(shares)))
    found = [(values == k).mean(axis=0) for k in range(3)]
    assert np.array(found) == pytest.approx(np.array(shares), abs=0.015)
    assert sum(member.asked for member in members) <= most_asked * DRAWS
