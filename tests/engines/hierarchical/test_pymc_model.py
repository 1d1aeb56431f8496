"""The `pm.Model` that users can take away, against the oracle."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from eub_pm._util import pymc_versions as stack
from eub_pm.engines.pymc_model.components import components
from eub_pm.families import FAMILIES
from tests import cases, oracle
from tests.engines.hierarchical.support import draws, poisson_run, tiny_arrays

# Not a round SD, whose logarithm PyMC 5 would take in single precision.
PRIORS = {"beta": pm.Normal.dist(0, 2.1), "nu": pm.Exponential.dist(0.2)}
POINT = np.array([0.1, 0.4, 1.2, -0.5])  # beta, log ν, logit p


def at(x):
    return {"beta": x[:2], "nu_log__": x[2], "p_interval__": x[3]}


def differences(function, x, step=1e-4):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


def declared(family):
    """A model with a fractional count, and its log posterior density by the oracle."""
    data = cases.synthetic(family, m=12)
    data.loc[0, "y"] += 0.5

    def density(x):
        eta, nu, p = x[0] + x[1] * data["x"], np.exp(x[2]), special.expit(x[3])
        prior = stats.norm(0, 2.1).logpdf(x[:2]).sum() + stats.expon(scale=5).logpdf(nu)
        jacobian = np.log(nu * p * (1 - p))
        return oracle.log_density(family, data["y"], data["n"], eta, nu, p).sum() + prior + jacobian

    return cases.model_of(family, data, priors=PRIORS).pymc_model, density


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_log_density_and_gradient(family):
    model, density = declared(family)
    assert type(model["y"].owner.op).__name__ in ("MarginalMixtureRV", "MixtureRV")
    both = model.compile_fn([model.logp(), model.dlogp()], mode=stack.interpreter())
    value, gradient = both(at(POINT))
    assert value == pytest.approx(density(POINT), rel=1e-10)
    assert gradient == pytest.approx(differences(density, POINT), rel=1e-5)


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_second_derivatives_of_the_slab(family):
    """Laplace approximations need these, and they come from a loop of their own."""
    x, point = pt.dvector(), np.array([0.3, 2.0])
    slab, _ = components(FAMILIES[family], pt.constant(7.0), x[0], x[1])
    gradient = pytensor.grad(pm.logp(slab, 2.5), x)
    hessian = pt.stack([pytensor.grad(gradient[i], x) for i in range(2)])

    def density(x):
        return oracle.components(family, 2.5, 7.0, *x)[0]

    expected = differences(lambda x: differences(density, x), point)
    assert hessian.eval({x: point}, mode=stack.interpreter()) == pytest.approx(expected, abs=1e-5)


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_functions_find_the_parameters_in_idata():
    model, posterior = poisson_run()
    options = {"model": model.pymc_model, "progressbar": False}
    theirs = pm.compute_log_likelihood(posterior.idata, extend_inferencedata=False, **options)
    assert np.allclose(theirs["y"], posterior.idata.log_likelihood["y"], rtol=1e-9)

    replicated = pm.sample_posterior_predictive(posterior.idata, random_seed=1, **options)
    totals = replicated.posterior_predictive["y"].sum("area").to_numpy().ravel()
    surplus = totals - tiny_arrays("poisson")[1].sum() * np.exp(draws(posterior, "beta")[:, 0])
    assert abs(surplus.mean()) < 4 * surplus.std() / np.sqrt(len(surplus))
    # Draws from the prior, which PyMC falls back on, would be unrelated to the posterior's.
    assert stats.spearmanr(totals, draws(posterior, "beta")[:, 0]).statistic > 0.3
