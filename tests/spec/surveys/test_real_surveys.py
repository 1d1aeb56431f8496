"""Published figures and real surveys, through the public interface."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.shared_data import dataset, shared_path
from tests.validation.league import tasks
from tests.validation.surveys import logged

COVARIATES = "eqsize + cash + self_empl"


@pytest.fixture
def emdi():
    figures = pd.read_csv(shared_path("reference/emdi_transforms.csv"), index_col="district")
    data = dataset("eusilc_austria_share").set_index("district")
    data.loc[figures["in_sample"] == 0, ["y", "mean_income"]] = np.nan
    return data, figures


def test_emdis_slud_maiti_estimate_is_the_posterior_mean(emdi):
    data, figures = emdi
    options = {"variance": "var_mean_income", "transform": "log", "p": 1}
    fit = eub.Model(f"mean_income ~ {COVARIATES}", data, **options).fit()
    assert 1 / fit.nu == pytest.approx(0.008433, abs=1e-6)
    # emdi stopped 0.12% short of that variance, which moves an estimate by up to a quarter of
    # 0.12% of a residual. The back-transformed mean would be 0.1% to 0.3% too low.
    estimate = fit.estimates("naive")["estimate"].where(figures["in_sample"] == 1)
    np.testing.assert_allclose(estimate, figures["log_sm"], rtol=1.5e-4)


def test_emdis_arcsine_figures_are_the_posterior_mean_and_median(emdi):
    data, figures = emdi
    options = {"sample_size": "sample_size", "transform": "arcsine", "p": 1}
    fit = eub.Model(f"y ~ {COVARIATES}", data, **options).fit()
    assert 1 / fit.nu == pytest.approx(0.0018816, abs=2e-7)
    table = fit.estimates("naive", level=1e-6)
    np.testing.assert_allclose(table["lower"], figures["arcsin_naive"], atol=3e-4)
    # emdi drops the part of a posterior that lies beyond a share of 1.
    cut_short = ["Mödling", "Urfahr-Umgebung"]
    right = figures.query("in_sample == 1").drop(cut_short)
    np.testing.assert_allclose(table["estimate"][right.index], right["arcsin_bc"], atol=3e-4)
    assert table["estimate"][cut_short].between(0.99, 1).all()


@pytest.mark.slow
def test_a_limit_below_zero_is_warned_of_and_the_advice_mends_it():
    data, options = (
        dataset("us_county_poverty"),
        {"variance": "var", "area": "fips", "label": "county"},
    )
    fit = eub.Model("y ~ food_stamp_rate", data, **options).fit()
    with pytest.warns(eub.EubWarning, match="outside that range.*Borden.*transform='arcsine'"):
        assert fit.estimates("posterior")["lower"]["48033"] < 0
    fit = eub.Model("y ~ food_stamp_rate", data, transform="arcsine", **options).fit()
    table = fit.estimates("posterior")
    assert 0 <= table["lower"].min() < table["upper"].max() < 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Every direct estimate")
@pytest.mark.parametrize(("task", "most"), [("farms", 0.35), ("incomes", 0.7)])
def test_the_log_scale_cuts_the_error_of_skewed_surveys(task, most):
    draw, errors = getattr(tasks(), task), []
    for seed in range(60):
        drawn = draw(np.random.default_rng(seed))
        mended = {"transform": "log", "sample_size": "k", "smooth_variance": True}
        models = (
            eub.Model(logged(drawn), drawn.data, variance="s", **mended),
            eub.Model(drawn.formula, drawn.data, variance="s", p=1),
        )
        errors.append([drawn.loss(model.fit().estimates("naive")["estimate"]) for model in models])
    ours, classical = np.mean(errors, axis=0)
    assert ours / classical <= most
