"""The paper's EM, exact and Monte Carlo."""

import numpy as np
import pytest

import eub_pm as eub
from tests import oracle
from tests.cases import model_of, real_model, synthetic


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "p"), [*((each, None) for each in oracle.FAMILIES), ("poisson", 0.5), ("normal", 1)]
)
def test_em_never_falls_and_ends_at_the_maximum(family, p):
    data = synthetic(family)
    fit = model_of(family, data, p=p).fit("em")
    X = np.column_stack([np.ones(len(data)), data["x"]])
    maximum = oracle.many_start_maximum(family, data["y"].to_numpy(), data["n"].to_numpy(), X, p)
    assert fit.converged
    assert fit.trace[0] < maximum - 1e-4
    assert np.diff(fit.trace).min() > -1e-10
    assert fit.loglik == pytest.approx(maximum, abs=1e-5)


def test_the_m_step_includes_the_spike():
    # Without that term EM settles at an AIC of 459.655.
    assert round(real_model("spain_poverty").fit("em").aic, 3) == 459.627


@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
def test_monte_carlo_em_is_seeded_and_ends_within_its_noise(family):
    model = model_of(family, synthetic(family))
    first, again, other = (model.fit("mcem", random_seed=seed) for seed in (1, 1, 2))
    assert first.converged
    assert first.trace == again.trace != other.trace
    assert first.loglik == pytest.approx(model.fit().loglik, abs=0.01)


@pytest.mark.parametrize(
    ("name", "edge"), [("eight_schools", "no effects"), ("scotland_lip", "p = 1")]
)
def test_em_reaches_boundaries_exactly(name, edge):
    assert real_model(name).fit("em").boundary == edge


def test_em_that_stops_early_says_so():
    with pytest.warns(eub.EubWarning, match="did not converge.*accelerated"):
        assert not real_model("spain_poverty").fit("em", max_iter=3).converged
