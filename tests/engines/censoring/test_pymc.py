"""Ranges in the PyMC model and in what is handed to ArviZ."""

import numpy as np
import pytest
from scipy import special

from eub_pm._util import pymc_versions as stack
from tests.engines.censoring import support
from tests.marks import in_ci


def assert_pointwise(idata, family, data, draws):
    posterior = stack.group(idata, "posterior").isel(chain=0)
    found = stack.group(idata, "log_likelihood")["y"].to_numpy()[0]
    for k in draws:
        one = posterior.isel(draw=k)
        at = [*one["beta"].to_numpy(), np.log(float(one["nu"])), special.logit(float(one["p"]))]
        np.testing.assert_allclose(found[k], support.loglik(family, data, (1, 9), at), atol=1e-7)


def test_idata_holds_the_probability_of_each_range():
    data = support.table("poisson")
    posterior = support.model("poisson", data, protect=(1, 9)).integrate(600, random_seed=0)
    idata = posterior.to_idata(posterior_predictive=True)
    assert_pointwise(idata, "poisson", data, (0, 100))
    replicated = stack.group(idata, "posterior_predictive")["y"].to_numpy()
    assert set(replicated[replicated < 10]) == {0, 5}
    high = stack.group(idata, "constant_data")["censored_high"].to_numpy()
    np.testing.assert_array_equal(high, np.where(data["y"].between(1, 9), 9, np.nan))


@pytest.mark.slow
@pytest.mark.parametrize("family", in_ci(["poisson"], support.FAMILIES))
def test_the_pymc_model_has_the_likelihood_of_the_ranges(family):
    data = support.table(family, size=40 if family == "binomial" else 150)
    pm = stack.load("pymc")
    priors = {"beta": pm.Normal.dist(0, 5), "nu": pm.LogNormal.dist(3, 2)}
    model = support.model(family, data, protect=(1, 9), priors=priors, p=0.5).pymc_model
    at = np.array([-3.1, 0.2, 3.0])
    point = {"beta": at[:2], "nu_log__": at[2]}
    terms = model.logp([model["y"]], sum=False)[0]
    slopes = stack.load("pytensor").grad(terms.sum(), model.value_vars)
    with stack.fast_backend():
        value, *slope = model.compile_fn([terms, *slopes], inputs=model.value_vars)(point)

    def exact(x):
        return support.loglik(family, data, (1, 9), [*x, 0.0])

    np.testing.assert_allclose(value, exact(at), atol=1e-8)
    expected = [(exact(at + h) - exact(at - h)).sum() / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(np.hstack(slope), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS had", "ignore:R-hat is", "ignore:The effective sample")
@pytest.mark.parametrize("formula", in_ci(["y ~ x"], ["y ~ x", "y ~ x + (1 | group)"]))
def test_nuts_agrees_with_integration(formula):
    data = support.table("poisson", group_sd=0.4 * ("group" in formula))
    model = support.model("poisson", data, formula, protect=(1, 9))
    nuts = model.sample(draws=700, tune=400, chains=2, cores=1, random_seed=0, progressbar=False)
    if "group" not in formula:
        assert_pointwise(nuts.idata, "poisson", data, (0, 300))
    one, other = nuts.estimates(), model.integrate(random_seed=0).estimates()
    sd = np.sqrt(one["cmse"])
    assert ((one["estimate"] - other["estimate"]).abs() / sd).max() < 0.15
    for limit in ("lower", "upper"):
        assert ((one[limit] - other[limit]).abs() / sd).median() < 0.1
