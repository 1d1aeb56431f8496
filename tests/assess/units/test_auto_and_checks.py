"""`auto` where the textbook model fails, and the checks that say so."""

import numpy as np
import pytest

import eub_pm as eub
from tests.engines.units.support import declare, population, surveyed
from tests.validation import units as validation

pytestmark = pytest.mark.filterwarnings("ignore:In .* the model's figure")

CENSUS = population([200] * 40)
SAMPLE = surveyed(CENSUS, 20)


def error(figures, truth):
    return ((figures.estimates()["estimate"] - truth) ** 2).mean()


def failed(fit):
    checks = fit.check()
    return set(checks.index[~checks["ok"]])


@pytest.mark.parametrize(("response", "powers"), [("y", {0, 0.15}), ("z", {0.75, 1})])
def test_it_finds_the_scale_and_passes_its_checks(response, powers):
    fit = declare(SAMPLE, CENSUS, f"{response} ~ x + kind").auto(random_seed=1, draws=100)
    assert fit.fitted.setup.scale.power in powers
    assert not failed(fit)


def test_a_skewed_covariate_does_not_blow_up_on_the_log_scale():
    census = CENSUS.assign(x=np.exp(1.2 * CENSUS["x"]))
    model, truth = declare(census.loc[SAMPLE.index], census), census.groupby("area")["y"].mean()
    textbook = model.fit(1, transform="log", draws=100)
    direct = ((SAMPLE.groupby("area")["y"].mean() - truth) ** 2).mean()
    assert (
        error(model.auto(random_seed=1, draws=100), truth) < 0.7 * direct < error(textbook, truth)
    )
    assert "residuals: curve" in failed(textbook)


def test_area_means_are_added_where_neighbours_matter():
    census = population([200] * 40, area_sd=0.05)
    census["z"] += 0.8 * census.groupby("area")["x"].transform("mean")
    sample = surveyed(census[census["area"] < "A30"])
    model, truth = declare(sample, census, "z ~ x + kind"), census.groupby("area")["z"].mean()
    fit = model.auto(random_seed=1, draws=100)
    assert "area mean of x" in fit.beta
    assert error(fit, truth) < 0.3 * error(model.fit(1, draws=100), truth)


def test_zeros_stay_zeros():
    census = CENSUS.assign(y=np.maximum(CENSUS["y"] - 15, 0))
    model = declare(census.loc[SAMPLE.index], census)
    fit = model.auto(random_seed=1, draws=100)
    assert fit.indicator(np.min, draws=50).estimates()["lower"].min() == 0
    share = fit.indicator("share", 1e-9).aggregate().estimates()["estimate"].item()
    assert share == pytest.approx((census["y"] == 0).mean(), abs=0.03)
    assert "residuals: heaps" in failed(model.fit(1, draws=100))


def test_one_wild_record_is_named_and_does_not_explode():
    sample = SAMPLE[::5].copy()
    sample.loc[sample.index[3], "y"] = 1e7
    fit = declare(sample, CENSUS).auto(random_seed=1, draws=50)
    assert fit.estimates()["estimate"].mean() < 5 * sample["y"].mean()
    assert "One record, in A00" in fit.check().query("not ok").loc["outlier", "finding"]


def test_units_and_offsets_do_not_matter():
    def shares(scale, offset):
        census = CENSUS.assign(y=CENSUS["y"] * scale, x=CENSUS["x"] * scale + offset)
        fit = declare(census.loc[SAMPLE.index], census).auto(random_seed=1, draws=50)
        return list(fit.indicator("share", 16 * scale).estimates()["estimate"])

    assert shares(1e6, 1e10) == pytest.approx(shares(1, 0), abs=0.005)


def test_groups_must_be_columns_of_the_areas():
    model = declare(SAMPLE, CENSUS)
    assert "sigma[(1 | region)]" in model.auto("region", 1, draws=50).summary().index
    with pytest.raises(eub.DataError, match="'kind' is no column of the census that is the same"):
        model.auto("kind")


def test_the_wrong_scale_fails_the_residuals_and_the_regions():
    model = declare(SAMPLE, CENSUS)
    fit = model.fit(1, draws=100)
    wanted = {"residuals: skew", "residuals: spread", "regions: share in the lower half"}
    assert wanted <= failed(fit)
    with pytest.warns(eub.EubWarning, match="standard errors away.*use an area-level model"):
        fit.indicator("share", 8)
    assert not failed(model.fit(1, transform="log", draws=100))


def test_covariates_that_differ_between_the_tables():
    recoded = CENSUS["kind"].where(CENSUS.index % 2 == 0, "b")
    census = CENSUS.assign(x=1.5 * CENSUS["x"] + 1, kind=recoded)
    fit = declare(SAMPLE, census, transform="log").fit(1, draws=100)
    assert {"census: x", "census: kind[T.b]", "range", "regions: mean"} <= failed(fit)
    assert (
        f"{(SAMPLE['kind'] == 'b').mean():.1%} in the survey"
        in fit.check().loc["census: kind[T.b]", "finding"]
    )


def test_sampling_rich_areas_heavily_is_no_difference():
    is_rich = CENSUS.groupby("area")["x"].transform("mean") > 0
    sample = CENSUS[CENSUS.index % np.where(is_rich, 3, 40) == 0]
    assert not failed(declare(sample, CENSUS, transform="log").fit(1, draws=100))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_auto_matches_the_prototype_on_real_populations():
    overall = validation.compare("league", methods=("prototype", "auto")).loc[("all", "")]
    assert overall["mse", "auto"] < 1.03
    assert overall["%", "auto"] >= 92
