"""The classical model against other programs."""

import numpy as np
import pytest

import eub_pm as eub
from tests.shared_data import dataset, reference


@pytest.fixture(scope="module")
def corn():
    names = {
        "CountyIndex": "County",
        "MeanCornPixPerSeg": "CornPix",
        "MeanSoyBeansPixPerSeg": "SoyBeansPix",
    }
    tables = dataset("cornsoybean"), dataset("cornsoybean_means").rename(columns=names)
    formula = "CornHec ~ CornPix + SoyBeansPix"
    return lambda **more: eub.UnitModel(formula, *tables, "County", means=True, p=1, **more).fit(1)


def test_battese_harter_and_fuller(corn):
    fit, known = corn(), reference("cornsoybean_bhf")
    assert list(fit.beta) == pytest.approx(known["beta"], rel=1e-5)
    assert fit.area_variance == pytest.approx(known["area_variance"], rel=1e-5)
    assert fit.unit_variance == pytest.approx(known["unit_variance"], rel=1e-5)
    assert list(fit.effects()["estimate"]) == pytest.approx(known["random_effects"], abs=1e-4)
    # The reference has one of these to five decimals only.
    assert list(fit.estimates()["estimate"]) == pytest.approx(known["eblup"], abs=2e-4)
    assert list(fit.estimates(cmse="analytic")["cmse"]) == pytest.approx(known["mse"], abs=1e-4)


def test_its_finite_population(corn):
    found = corn(count="PopnSegments").estimates()["estimate"]
    wanted = reference("cornsoybean_bhf")["eblup_finite_population"]
    assert list(found) == pytest.approx(wanted, abs=1e-4)


@pytest.fixture(scope="module")
def incomes():
    formula = "income ~ eqsize + I(cash / 1000) + state"
    tables = dataset("eusilc_sample"), dataset("eusilc_population")
    return eub.UnitModel(formula, *tables, "district", p=1)


@pytest.mark.filterwarnings("ignore:In .* the model's figure")
def test_lme4_on_the_log_scale(incomes):
    # lme4 1.1-31, with control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10)):
    # m <- lmer(log(income) ~ eqsize + I(cash/1000) + state + (1|district), d, control = control)
    # fixef(m); sqrt(diag(vcov(m))); VarCorr(m); ranef(m)
    fit = incomes.fit(1, transform="log", draws=50)
    lme4 = {
        "Intercept": (9.51713390857, 0.228451942496),
        "eqsize": (-0.01620029966, 0.016077808676),
        "I(cash / 1000)": (0.01129366220, 0.000756168116),
        "state[T.Carinthia]": (0.17970234627, 0.253360081216),
        "state[T.Vienna]": (0.11075207200, 0.380705477107),
    }
    found = fit.summary().loc[list(lme4), ["estimate", "std_error"]].to_numpy()
    assert found == pytest.approx(np.array(list(lme4.values())), rel=1e-5)
    assert fit.area_variance == pytest.approx(0.0925462501891, rel=1e-5)
    assert fit.unit_variance == pytest.approx(0.1639070886745, rel=1e-6)
    effects = fit.effects().loc[["Amstetten", "Baden", "Bludenz"], "estimate"]
    assert list(effects) == pytest.approx([-0.284563165, 0.136481599, -0.395439474], rel=1e-5)


@pytest.mark.filterwarnings("ignore:In .* the model's figure")
def test_lme4s_box_cox_power(incomes):
    # optimize(function(l) deviance(lmer((income^l - 1) / l ~ ..., d, REML = FALSE)) -
    #   2 * (l - 1) * sum(log(d$income)), c(0.05, 1), tol = 1e-5)$minimum
    fit = incomes.fit(1, transform="boxcox", draws=50)
    assert fit.fitted.setup.scale.power == pytest.approx(0.369990, abs=1e-3)
