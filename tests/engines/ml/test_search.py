"""The default fit reaches the highest maximum, and the boundaries exactly."""

import numpy as np
import pytest
import statsmodels.api as sm

import eub_pm as eub
from eub_pm.engines.ml.bootstrap import simulate
from eub_pm.engines.ml.search import maximise, refit
from tests import oracle
from tests.cases import array_model, linear_predictor, model_of, real_model, synthetic


def design(data):
    return np.column_stack([np.ones(len(data)), data["x"]])


@pytest.mark.parametrize("family", oracle.FAMILIES)
@pytest.mark.parametrize("p", [None, 0, 0.3, 1])
def test_the_maximum_of_an_independent_likelihood(family, p):
    data = synthetic(family)
    z, n = data["y"].to_numpy(), data["n"].to_numpy()
    fit = model_of(family, data, p=p).fit()
    nu = fit.nu if fit.p else 1.0
    loglik = oracle.log_density(family, z, n, linear_predictor(fit, data), nu, fit.p).sum()
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-8)
    assert fit.loglik > oracle.many_start_maximum(family, z, n, design(data), p) - 1e-6
    parameters = {None: 4, 0: 2}.get(p, 3)
    assert fit.aic == pytest.approx(2 * parameters - 2 * loglik)
    assert fit.bic == pytest.approx(np.log(len(z)) * parameters - 2 * loglik)
    assert p is None or fit.p == p


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:nu reached its lower limit")
@pytest.mark.parametrize("family", oracle.FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_small_sets_with_several_hills(family, seed):
    rng = np.random.default_rng(seed)
    # Not nu = 1: NumPy changes its gamma sampler at a shape of 1, so rounding would pick the data.
    m, p, nu = [(8, 0.5, 1.1), (15, 0.1, 0.3), (60, 0.04, 0.5)][seed % 3]
    n, x = np.ceil(rng.lognormal(2.5, 1.2, m)), rng.standard_normal(m)
    z, _ = oracle.draw(family, rng, n, 0.5 * x - 0.3, nu, p)
    fit, classical = (array_model(family, z, n, x, p=held).fit() for held in (None, 1))
    X = np.column_stack([np.ones(m), x])
    assert fit.converged
    assert fit.loglik >= classical.loglik
    assert fit.loglik > oracle.many_start_maximum(family, z, n, X, betas=[[-0.3, 0.5]]) - 1e-4


def test_p_of_zero_is_a_generalised_linear_model():
    data = synthetic("poisson")
    glm = sm.GLM(data["y"], design(data), sm.families.Poisson(), exposure=data["n"]).fit()
    summary = model_of("poisson", data, p=0).fit().summary()
    assert summary["estimate"][:2].tolist() == pytest.approx(glm.params.tolist(), rel=1e-7)
    assert summary["std_error"][:2].tolist() == pytest.approx(glm.bse.tolist(), rel=1e-5)


class TestBoundaries:
    def test_no_effects(self):
        fit = real_model("eight_schools").fit()
        assert (fit.nu, fit.p, fit.converged) == (np.inf, 0, True)
        assert "no area effects" in repr(fit)
        assert "nan" not in repr(fit).lower()

    def test_p_of_one(self):
        fit, classical = (real_model("scotland_lip", p=p).fit() for p in (None, 1))
        assert (fit.p, fit.loglik, fit.nu) == (1, classical.loglik, classical.nu)
        assert "p reached 1" in repr(fit)
        assert fit.summary()["std_error"].isna().tolist() == [False, False, False, True]

    @pytest.mark.parametrize("family", ["poisson", "binomial"])
    def test_stray_zeros_send_nu_to_zero(self, family):
        z, n = np.r_[np.full(40, 50.0), 0, 0, np.nan], np.full(43, 100.0)
        with pytest.warns(eub.EubWarning, match="nu reached its lower limit"):
            fit = array_model(family, z, n).fit()
        # The limit is a zero-inflated model, in which the slab is a point mass at the ends.
        assert fit.p == pytest.approx(2 / 42, rel=1e-3)
        table = fit.estimates(bootstrap=50, random_seed=1)
        assert np.isfinite(table[["estimate", "cmse", "lower", "upper"]]).all(axis=None)


def test_a_fit_that_stops_early_says_so():
    with pytest.warns(eub.EubWarning, match="did not converge"):
        fit = real_model("tokyo_mortality").fit(max_iter=2)
    assert not fit.converged
    assert "did not converge" in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spain_poverty", "tokyo_mortality"])
def test_quick_refits_match_the_full_search(name):
    fit = real_model(name).fit()
    z = simulate(fit.result.problem, fit.result.theta, 400, np.random.default_rng(0))
    quick, careful = (
        refit(fit.result.problem, z, fit.result.theta),
        maximise(fit.result.problem, z).best,
    )
    assert quick.converged.all()
    assert np.mean(quick.value > careful.value - 0.01) >= 0.99
