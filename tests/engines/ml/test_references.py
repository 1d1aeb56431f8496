"""Fits to real data against the paper, an independent SciPy fit, and R."""

import numpy as np
import pytest

import eub_pm as eub
from tests import oracle
from tests.cases import real_model
from tests.shared_data import dataset, reference

CASES = 22


def test_every_reference_case_is_covered():
    assert len(reference("fits")) == CASES


# One county's lower limit of poverty is below 0.
@pytest.mark.filterwarnings("ignore:Every direct estimate is from 0 to 1")
@pytest.mark.parametrize("prior", ["classical", "uncertain"])
@pytest.mark.parametrize("index", range(CASES))
def test_reference_fit(index, prior):
    case = reference("fits")[index]
    expected, size = case[prior], {oracle.SIZE_OPTION[case["family"]]: case["size"]}
    data = dataset(case["file"].removesuffix(".csv"))
    p = 1 if prior == "classical" else None
    fit = eub.Model(case["formula"], data, case["family"], p=p, **size).fit()
    table = fit.estimates("naive")

    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert list(fit.beta.index) == case["terms"]
    assert table["estimate"][:3].tolist() == pytest.approx(expected["first_estimates"], rel=1e-4)
    variances = expected["first_posterior_variances"]
    assert table["posterior_var"][:3].tolist() == pytest.approx(variances, rel=2e-3)
    if expected["nu"] is None:
        assert (fit.nu, fit.boundary) == (np.inf, "no effects")
    elif prior == "uncertain" and expected["p"] == 1:
        assert (fit.p, fit.boundary) == (1, "p = 1")


def test_the_papers_classical_spain_row():
    fit = real_model("spain_poverty", p=1).fit()
    row = [*fit.beta, fit.nu, fit.aic, fit.bic]
    assert [round(value, 2) for value in row] == [-2.14, 3.36, -1.07, 42.93, 457.74, 465.55]


def test_the_uncertain_maximum_on_spain():
    fit = real_model("spain_poverty").fit()
    assert fit.beta.round(3).tolist() == [-2.267, 3.622, -1.058]
    assert (round(fit.nu, 2), round(fit.p, 3), round(fit.aic, 3)) == (40.14, 0.939, 459.627)


@pytest.mark.parametrize("method", ["ML", "REML"])
def test_fay_herriot_agrees_with_sae(method):
    expected = reference("r_peers")["milk_fay_herriot"][method]
    fit = real_model("milk", p=1).fit(reml=method == "REML")
    table = fit.estimates("analytic")
    assert fit.summary().loc["A", "estimate"] == pytest.approx(expected["A"], rel=1e-5)
    assert fit.beta.tolist() == pytest.approx(expected["beta"], rel=1e-5)
    assert table["estimate"].tolist() == pytest.approx(expected["eblup"], rel=1e-5)
    assert table["cmse"].tolist() == pytest.approx(expected["mse"], rel=1e-5)


def test_constant_shape_agrees_with_glm_nb():
    expected = reference("r_peers")["scotland_constant_shape"]
    fit = real_model("scotland_lip", family="poisson_shape", p=1).fit()
    assert [fit.nu, *fit.beta] == pytest.approx([expected["shape"], *expected["beta"]], rel=1e-5)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    estimates = fit.estimates("naive")["estimate"].tolist()
    assert estimates == pytest.approx(expected["estimate"], rel=1e-5)


def test_reml_and_the_analytic_mse_need_the_classical_normal_model():
    for model in (real_model("milk"), real_model("pumps", p=1)):
        with pytest.raises(eub.DataError, match="REML needs family='normal', p=1"):
            model.fit(reml=True)
        with pytest.raises(eub.DataError, match="needs family='normal' with p=1"):
            model.fit().estimates("analytic")
