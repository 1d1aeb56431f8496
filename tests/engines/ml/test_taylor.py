"""The second-order CMSE, and its stand-in from the observed information."""

import warnings

import numpy as np
import pytest
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import eub_pm as eub
from eub_pm.engines.ml.bootstrap import refit_replicates
from tests import oracle
from tests.cases import model_of, real_model, synthetic

may_fall_back = pytest.mark.filterwarnings("ignore:The second-order CMSE was not positive")


def at_parameters(family, data, to_nu):
    """Return functions of (intercept, slope, a coordinate for nu, p): estimate, R1 and log f."""
    z, n, x = (data[name].to_numpy() for name in ("y", "n", "x"))

    def apply(function, at):
        return function(family, z, n, at[0] + at[1] * x, to_nu(at[2]), at[3])

    return (
        lambda at: apply(oracle.posterior, at)[1],
        lambda at: apply(oracle.posterior, at)[2],
        lambda at: apply(oracle.log_density, at),
    )


@may_fall_back
@pytest.mark.parametrize(
    ("family", "p"), [*((each, None) for each in oracle.FAMILIES), ("poisson", 0.5)]
)
def test_the_terms_follow_their_formulas(family, p):
    data = synthetic(family, 120)
    fit = model_of(family, data, p=p).fit()
    table, c = fit.estimates("taylor", 100, random_seed=2), fit.result.problem.typical_nu
    theta = refit_replicates(fit.result.problem, fit.result.theta, 100, 2)
    beta = theta[:, :2] @ fit.result.areas.basis.to_beta.T
    point = np.array([*fit.beta, c / (c + fit.nu), fit.p])
    errors = np.column_stack([beta, c / (c + np.exp(theta[:, 2])), np.exp(theta[:, 3])]) - point
    bias, omega = errors.mean(axis=0), errors.T @ errors / len(errors)

    functions = at_parameters(family, data, lambda u: c / u - c)
    estimate, r1, score = (approx_fprime(point, f, 1e-6, centered=True) for f in functions)
    assert table["r2"].tolist() == pytest.approx(((estimate @ omega) * estimate).sum(1), rel=1e-5)
    for i in range(4):
        curvature = approx_hess(point, lambda at, i=i: functions[1](at)[i], 1e-4)
        b = r1[i] @ (bias + omega @ score[i]) + 0.5 * np.trace(curvature @ omega)
        assert table["b"].iloc[i] == pytest.approx(b, abs=1e-4 * table["r1"].iloc[i])
    kept = table[~table["cmse_fallback"]]
    assert kept["cmse"].tolist() == pytest.approx((kept["r1"] - kept["b"] + kept["r2"]).tolist())


@may_fall_back
@pytest.mark.parametrize("name", ["spain_poverty", "scotland_lip", "milk"])
def test_the_papers_differences_agree_with_autodiff(name):
    # Scotland is at p = 1, where the differences are one-sided.
    fit = real_model(name).fit()
    exact, rough = (
        fit.estimates("taylor", 100, random_seed=1, derivatives=how)
        for how in ("autodiff", "differences")
    )
    scale = exact["r1"] + exact["r2"] + exact["b"].abs()
    for term in ("r2", "b"):
        gap = (exact[term] - rough[term]).abs() / scale
        assert 0 < gap.median() < 0.005
        assert gap.max() < 0.1


def test_areas_where_it_is_not_positive_fall_back_with_one_warning():
    fallbacks = 0
    for seed in range(10):  # few areas have an effect here, which makes it common
        fit = model_of("poisson", synthetic("poisson", p=0.15, nu=10.0, seed=seed)).fit()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = fit.estimates("taylor", 100, random_seed=seed)
        raw, fallen = table["r1"] - table["b"] + table["r2"], table[table["cmse_fallback"]]
        assert ["not positive" in str(w.message) for w in caught] == [True] * (len(fallen) > 0)
        assert table["cmse_fallback"].equals(raw <= 0)
        assert fallen["cmse"].tolist() == pytest.approx((fallen["r1"] + fallen["r2"]).tolist())
        fallbacks += len(fallen)
    assert fallbacks


@may_fall_back
@pytest.mark.parametrize("p", [None, 0, 0.5, 1])
@pytest.mark.parametrize("derivatives", ["autodiff", "differences"])
def test_it_is_positive_with_no_area_effects(p, derivatives):
    fit = real_model("eight_schools", p=p).fit()
    cmse = fit.estimates("taylor", 100, random_seed=1, derivatives=derivatives)["cmse"]
    assert ((cmse > 0) & (cmse < 1000)).all()


class TestWithoutRefits:
    @pytest.mark.parametrize("family", oracle.FAMILIES)
    def test_r2_is_the_delta_method(self, family, monkeypatch):
        monkeypatch.delattr("eub_pm.engines.ml.bootstrap.refit")
        data = synthetic(family, 200)
        fit = model_of(family, data).fit()
        table, point = fit.estimates(bootstrap=0), np.array([*fit.beta, fit.nu, fit.p])
        estimate, r1, logp = at_parameters(family, data, lambda nu: nu)
        omega = np.linalg.inv(-approx_hess(point, lambda at: logp(at).sum()))
        slope = approx_fprime(point, estimate, 1e-6, centered=True)
        r2 = ((slope @ omega) * slope).sum(axis=1)
        assert table["r2"].tolist() == pytest.approx(r2, rel=2e-3)
        assert table["cmse"].tolist() == pytest.approx(r1(point) + r2, rel=1e-3)

    def test_intervals_are_near_the_bootstraps_with_many_areas(self):
        fit = model_of("poisson", synthetic("poisson", 800)).fit()
        quick, full = (fit.estimates(bootstrap=count, random_seed=1) for count in (0, 200))
        ratio = (quick["upper"] - quick["lower"]) / (full["upper"] - full["lower"])
        assert ratio.quantile([0.05, 0.95]).tolist() == pytest.approx([1, 1], abs=0.1)

    @pytest.mark.parametrize("name", ["scotland_lip", "eight_schools"])
    def test_a_boundary_draws_a_warning(self, name):
        with pytest.warns(eub.EubWarning, match="on a boundary"):
            table = real_model(name).fit().estimates(bootstrap=0)
        assert (table["lower"] < table["upper"]).all()
