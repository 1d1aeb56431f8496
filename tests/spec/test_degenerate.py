"""Data with no area effects, with one outlier, or at the edge of floating point."""

import numpy as np
import pandas as pd
import pytest

from tests import oracle
from tests.cases import linear_predictor, model_of
from tests.spec.support import (
    areas,
    assert_at_maximum,
    assert_sound,
    changed,
    count_families,
    every_family,
)


def table(family, y, n, x=0.0):
    n = np.broadcast_to(np.asarray(n, float), len(y))
    size = 1 / n if family == "normal" else n
    return pd.DataFrame({"id": np.arange(len(y)), "y": y, "size": size, "n": n, "x": x})


def flat(family):
    """Five areas that all have the direct estimate 0.5."""
    return model_of(family, table(family, [0.5 if family == "normal" else 5] * 5, 10), "y ~ 1")


@every_family
def test_equal_areas_have_no_effects(family):
    fit = flat(family).fit()
    assert (fit.nu, fit.p, fit.converged) == (np.inf, 0, True)
    assert "no area effects" in repr(fit)
    found = fit.estimates(bootstrap=200, random_seed=1)
    assert_sound(found, family)
    np.testing.assert_allclose(found[["estimate", "synthetic"]], 0.5, rtol=1e-7)
    # The risk lies between that of the pooled mean and that of one area's direct estimate.
    direct_variance = {"normal": 1, "binomial": 0.25}.get(family, 0.5) / 10
    assert found["cmse"].between(0.7 * direct_variance / 5, direct_variance).all()


@every_family
def test_equal_areas_keep_their_value_under_integration(family):
    found = flat(family).integrate(random_seed=1).estimates()
    assert_sound(found, family)
    assert (abs(found["estimate"] - 0.5) < 0.2 * np.sqrt(found["cmse"])).all()
    assert ((found["lower"] < 0.5) & (found["upper"] > 0.5)).all()


@every_family
@pytest.mark.parametrize("p", [None, 1])
def test_areas_exactly_on_the_regression_line(family, p):
    x = np.linspace(-1, 1, 12)
    line = oracle.mean(family, 0.3 + 0.8 * x)
    model = model_of(family, table(family, line * (1 if family == "normal" else 50), 50, x), p=p)
    fit = model.fit()
    assert fit.boundary == "no effects"
    np.testing.assert_allclose(fit.beta, [0.3, 0.8], atol=1e-6)
    found = fit.estimates(bootstrap=30, random_seed=1)
    assert_sound(found, family)
    assert (found["estimate"] == found["synthetic"]).all()
    assert (found["cmse"] > 0).all()
    posterior = model.integrate(400, random_seed=1).estimates()
    assert (abs(posterior["estimate"] - line) < 0.25 * np.sqrt(posterior["cmse"])).all()


@every_family
def test_one_outlier_among_hundreds_is_found(family):
    rng = np.random.default_rng(0)
    n, x = np.full(300, 100.0), rng.standard_normal(300)
    y, _ = oracle.draw(family, rng, n, -1.5 + 0.2 * x, 2.0, 0)
    y[7] = -0.7 if family == "normal" else 70
    data = table(family, y, n, x)
    model = model_of(family, data)
    fit = model.fit()
    assert_at_maximum(fit, family, data, 1 / 300)
    plug_in = fit.estimates("naive")["prob_effect"]
    expected, *_ = oracle.posterior(family, y, n, linear_predictor(fit, data), fit.nu, fit.p)
    np.testing.assert_allclose(plug_in, expected, rtol=1e-6)
    # At a maximum, p is the mean probability of an effect.
    assert fit.p == pytest.approx(expected.mean(), rel=1e-4)
    posterior = model.integrate(400, random_seed=1)
    drawn, integrated = posterior.to_idata(1).posterior, posterior.estimates()["prob_effect"]
    beta, nu, p = (drawn[name].to_numpy()[0].reshape(400, -1) for name in ("beta", "nu", "p"))
    chances, *_ = oracle.posterior(family, y, n, beta[:, :1] + beta[:, 1:] * x, nu, p)
    # Five standard errors of a mean of probabilities, whose variance is at most m(1 - m).
    error = 5 * np.sqrt(integrated * (1 - integrated) / len(p)) + 1e-6
    assert (abs(integrated - chances.mean(axis=0)) < error).all()
    assert min(plug_in[7], integrated[7]) > 0.99


def check_extreme(family, n, intercept, nu, p=0.5):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(len(n))
    y, truth = oracle.draw(family, rng, n, intercept + 0.3 * x, nu, p)
    data = table(family, y, n, x)
    model = model_of(family, data)
    fit = model.fit()
    assert_at_maximum(fit, family, data, p)
    posterior = model.integrate(400, random_seed=1)
    for found in fit.estimates(bootstrap=30, random_seed=1), posterior.estimates():
        assert_sound(found, family)
        # Shrinkage must bring the areas closer to the truth than their direct estimates.
        errors = found[["estimate", "direct"]].sub(truth, axis=0).pow(2).mean()
        assert errors["estimate"] < errors["direct"]
    return data


@every_family
def test_sizes_spread_over_nine_orders_of_magnitude(family):
    check_extreme(family, np.round(np.logspace(0, 9, 50)), -1.0, 20.0)


@count_families
def test_rates_near_one_in_ten_million(family):
    nu = 3.0 if family == "poisson_shape" else 3e7
    check_extreme(family, np.round(np.logspace(7.5, 9, 50)), np.log(1e-7), nu)


def test_trials_up_to_a_billion():
    check_extreme("binomial", np.round(np.logspace(8, 9, 50)), 0.0, 1e4)


@count_families
@pytest.mark.filterwarnings("ignore:nu reached its lower limit")
def test_nineteen_counts_in_twenty_are_zero(family):
    nu = 0.3 if family == "poisson_shape" else 30.0
    data = check_extreme(family, np.full(300, 10.0), np.log(0.003), nu)
    assert np.mean(data["y"] == 0) >= 0.95


@pytest.mark.parametrize("exposure", [1e-14, 1e-39])
def test_one_absurd_exposure_leaves_the_other_estimates_intact(exposure):
    data = changed(areas("poisson_shape", 10), [0], size=exposure)
    fit = model_of("poisson_shape", data, "y ~ 1", p=1).fit()
    mean = np.exp(fit.beta["Intercept"])
    law = oracle.slab_law("poisson_shape", mean, fit.nu, data["y"], data["size"])
    np.testing.assert_allclose(fit.estimates("naive")["estimate"], law.mean(), rtol=1e-9)
