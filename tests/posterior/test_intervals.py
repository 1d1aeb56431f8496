"""Limits, exceedance probabilities, flags and draws, against brute-force integration."""

import numpy as np
import pytest

import eub_pm as eub
from eub_pm.engines.importance import points
from tests import oracle
from tests.cases import array_model, model_of, synthetic
from tests.engines.hierarchical import brute_force

CALM = [20, 17, 23, 19, 22, 15, 21, 24, 18, 20, 25, 16, 19, 22, 21, 14, 20, 27, 18, 23, 19, 21]
CALM += [17, 26, 20, 13, 22, 24, 18]
SIZE = {"normal": 1 / 20, "binomial": 200.0, "poisson": 20.0, "poisson_shape": 20.0}

pytestmark = pytest.mark.filterwarnings(
    "ignore:The second-order CMSE was not positive", "ignore:nu reached", "ignore:Every direct"
)


def lone_spot(family, last):
    z, n = np.array([*CALM, last], float), np.full(30, SIZE[family])
    return z, n, array_model(family, z, n).fit()


def test_a_lone_hot_spot_is_not_mixed_with_the_regression():
    *_, fit = lone_spot("poisson", 100)
    for cmse in ("bootstrap", "taylor", "posterior"):
        row = fit.estimates(cmse, threshold=2, random_seed=1).iloc[-1]
        assert [row["lower"], row["upper"]] == pytest.approx([3.91, 5.85], abs=0.015)
        assert row["prob_exceed"] == pytest.approx(1, abs=1e-6)
        assert row["cmse"] == pytest.approx(0.25, rel=0.05)
    drawn = fit.to_idata(random_seed=1).posterior["mu"].to_numpy()[0, :, -1]
    assert np.quantile(drawn, [0.025, 0.975]) == pytest.approx([3.91, 5.85], abs=0.2)


@pytest.mark.parametrize("family", oracle.FAMILIES)
@pytest.mark.parametrize("last", [0, 3, 38, 45, 100])
def test_taylor_is_not_ruined_by_a_lone_spot(family, last):
    *_, fit = lone_spot(family, last)
    taylor, bootstrap = (
        fit.estimates(cmse, 200, random_seed=1)["cmse"].iloc[-1] for cmse in ("taylor", "bootstrap")
    )
    assert 0.5 < taylor / bootstrap < 2


@pytest.mark.parametrize(("family", "last"), [("normal", 42), ("poisson", 22), ("binomial", 42)])
def test_the_table_is_the_posterior_over_the_parameters(family, last):
    z, n, fit = lone_spot(family, last)
    exact, middle = (
        brute_force.posterior(family, z, n, reach=0.3),
        21 / (1 if family == "normal" else n[0]),
    )
    table = fit.estimates("posterior", level=0.9, threshold=middle)
    assert exact.cdf(table["lower"].to_numpy()) == pytest.approx(0.05, abs=0.02)
    assert exact.cdf(table["upper"].to_numpy()) == pytest.approx(0.95, abs=0.02)
    loss = exact.areas["sd"] ** 2 + (exact.areas["mean"] - table["estimate"]) ** 2
    assert table["cmse"].tolist() == pytest.approx(loss, rel=0.1)
    assert fit.flag()["probability"].tolist() == pytest.approx(exact.areas["prob_effect"], abs=0.02)
    assert fit.flag(threshold=middle, random_seed=7)["probability"].equals(table["prob_exceed"])
    assert table["estimate"].equals(fit.estimates("naive")["estimate"])


@pytest.mark.slow
@pytest.mark.parametrize(("m", "p"), [(1500, 0.0), (1500, 0.3), (1500, 1.0), (3000, 0.02)])
def test_fewer_points_serve_more_areas(m, p):
    model = model_of("normal", synthetic("normal", m, p=p))
    fit, rows = model.fit(), slice(0, 300)
    table, many = fit.estimates("posterior")[rows], model.integrate(500, 1).estimates()[rows]
    assert len(fit.result.points().few) < 70
    for limit in ("lower", "upper"):
        assert (abs(table[limit] - many[limit]) / (many["upper"] - many["lower"])).mean() < 0.04


def test_the_posterior_is_computed_once(monkeypatch):
    calls, weigh = [], points.weigh
    monkeypatch.setattr(points, "weigh", lambda *args: calls.append(1) or weigh(*args))
    fit = model_of("poisson", synthetic("poisson")).fit()
    fit.estimates("naive")
    assert not calls
    fit.estimates(bootstrap=20, random_seed=1), fit.flag(), fit.ranks(random_seed=1)
    assert len(calls) == 1


@pytest.mark.filterwarnings("ignore:All counts are zero")
def test_a_category_with_no_events_keeps_a_low_upper_limit():
    data = synthetic("poisson").assign(group=["none"] * 6 + ["some"] * 34)
    data.loc[:5, "y"] = 0
    table = model_of("poisson", data, "y ~ x + group", p=0).fit().estimates("posterior")
    # No event in all that exposure puts the rate below about 3.7 over it.
    assert (table["upper"][:6] * data["size"][:6].to_numpy()).sum() < 4


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ (1 | group)"])
def test_on_the_log_scale_an_unsampled_area_among_few_stays_inside_its_interval(formula):
    y = np.exp(np.random.default_rng(1).normal(10, 1, 9))
    data = {"y": np.r_[y[:8], np.nan], "se": 0.3 * y, "group": list("aaabbbccc")}
    model = eub.Model(formula, data, se="se", transform="log")
    row = model.integrate(random_seed=1).estimates().iloc[-1]
    assert row["lower"] < row["estimate"] < row["upper"] / 2
    assert row["cv"] < 6
