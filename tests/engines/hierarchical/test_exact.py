"""NUTS and importance sampling against brute-force integration on nine areas."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from tests import oracle
from tests.engines.hierarchical import brute_force
from tests.engines.hierarchical.support import (
    NAMES,
    QUIET,
    draws,
    poisson_run,
    tiny_arrays,
    tiny_model,
)

CUSTOM = {
    "informative": (
        {"beta": pm.Normal.dist(0.5, 0.3), "nu": pm.Gamma.dist(4, 2), "p": pm.Beta.dist(2, 6)},
        {"beta": stats.norm(0.5, 0.3), "nu": stats.gamma(4, scale=0.5), "p": stats.beta(2, 6)},
    ),
    # This p rules out the likelihood's maximum, where the chains would otherwise start.
    "bounded": (
        {"A": pm.HalfNormal.dist(1.0), "p": pm.Uniform.dist(0.95, 1)},
        {"A": stats.halfnorm(), "p": stats.uniform(0.95, 0.05)},
    ),
    "improper": ({"beta": pm.Flat.dist()}, {"beta": stats.uniform(-50, 100)}),
}


pytestmark = pytest.mark.filterwarnings("ignore:The threshold, 0.4, is far below")


def assert_exact(posterior, family, p=None, priors=None):
    """Allow four Monte Carlo standard errors, from the run's own effective sample size."""
    z, n = tiny_arrays(family)
    exact = brute_force.posterior(family, z, n, p, priors)
    ess = min(posterior.diagnostics["ess"], posterior.idata.posterior["beta"].size)
    error, seen = 4 / np.sqrt(ess), n > 0
    assert error < 0.15
    for name, (mean, sd) in exact.parameters.iterrows():
        assert draws(posterior, name).mean() == pytest.approx(mean, abs=error * sd), name
        assert draws(posterior, name).std() == pytest.approx(sd, rel=error), name

    table, areas = posterior.estimates(level=0.8, threshold=0.4), exact.areas.set_axis(NAMES)
    assert table["sampled"].tolist() == seen.tolist()
    assert (abs(table["estimate"] - areas["mean"]) < error * areas["sd"]).all()
    assert np.allclose(table["prob_effect"], areas["prob_effect"], rtol=0, atol=error / 4)
    # With no sample, an area's variance follows 1/ν, whose tail is too heavy to average.
    assert np.allclose(np.sqrt(table["cmse"][seen]), areas["sd"][seen], rtol=error, atol=0)
    for limit, level in (("lower", 0.1), ("upper", 0.9)):
        assert exact.cdf(table[limit].to_numpy()) == pytest.approx(level, abs=0.3 * error)
    assert 1 - exact.cdf(np.full(len(z), 0.4)) == pytest.approx(table["prob_exceed"], abs=error / 2)

    mu, effect = draws(posterior, "mu"), draws(posterior, "effect")
    assert (abs(mu.mean(axis=0) - areas["mean"]) < error * areas["sd"]).all()
    assert exact.cdf(np.quantile(mu, 0.8, axis=0)) == pytest.approx(0.8, abs=0.4 * error)
    assert effect.mean(axis=0) == pytest.approx(areas["prob_effect"], abs=error / 2)


@pytest.mark.parametrize("p", [None, 1])
def test_nuts_poisson(p):
    assert_exact(poisson_run(p)[1], "poisson", p)


@pytest.mark.slow
def test_nuts_binomial_with_p_held():
    posterior = tiny_model("binomial", p=0.4).sample(2000, 500, 2, random_seed=1, **QUIET)
    assert_exact(posterior, "binomial", 0.4)
    assert posterior.p == 0.4
    assert "p" not in posterior.idata.posterior


@pytest.mark.slow
def test_nuts_normal_with_custom_priors():
    ours, scipys = CUSTOM["bounded"]
    posterior = tiny_model("normal", priors=ours).sample(2000, 500, 2, random_seed=1, **QUIET)
    assert_exact(posterior, "normal", None, scipys)


@pytest.mark.slow
def test_nutpie_on_plain_regression():
    pytest.importorskip("nutpie")
    model = tiny_model("normal", p=0)
    posterior = model.sample(2000, 500, 2, random_seed=1, nuts_sampler="nutpie", **QUIET)
    assert_exact(posterior, "normal", 0)
    assert "nu" not in posterior.idata.posterior
    assert "maxdepth_reached" in posterior.idata.sample_stats  # only nutpie records this


@pytest.mark.parametrize("family", oracle.FAMILIES)
@pytest.mark.parametrize("p", [None, 0, 0.4, 1])
def test_integrate(family, p):
    assert_exact(tiny_model(family, p=p).integrate(8000, random_seed=1), family, p)


@pytest.mark.parametrize(
    ("family", "name"),
    [("poisson", "informative"), ("normal", "bounded"), ("binomial", "improper")],
)
def test_integrate_with_custom_priors(family, name):
    ours, scipys = CUSTOM[name]
    posterior = tiny_model(family, priors=ours).integrate(8000, random_seed=1)
    assert_exact(posterior, family, None, scipys)
    with pytest.raises(AssertionError):
        assert_exact(posterior, family, None, {"beta": stats.norm(-1, 0.3)})


def test_integrate_with_the_vague_inverse_gamma():
    # Half of this prior's draws overflow.
    model = tiny_model("normal", p=1, priors={"A": pm.InverseGamma.dist(0.001, 0.001)})
    scipys = {"A": stats.invgamma(0.001, scale=0.001)}
    assert_exact(model.integrate(8000, random_seed=1), "normal", 1, scipys)
