"""What is published of a unit-level fit: the same files as any aggregate's, and no record."""

import h5py
import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.engines.units.support import declare, population, surveyed


@pytest.fixture(scope="module")
def sample():
    """Most of each area, so that medians are often a respondent's; but two areas have 1 and 2."""
    census = population([9] * 20)
    sample = surveyed(census, 7)
    return pd.concat([sample[:1], sample[7:9], sample[14:]]), census


@pytest.fixture(scope="module")
def fit(sample):
    return declare(*sample, unit_id="unit").auto(random_seed=1, draws=100)


def numbers_in(path):
    found = []

    def gather(_, item):
        if isinstance(item, h5py.Dataset) and item.dtype.kind == "f":
            found.append(np.ravel(item[()]))

    with h5py.File(path) as file:
        file.visititems(gather)
    return np.concatenate(found)


@pytest.mark.parametrize("which", ["mean", "median"])
def test_a_saved_figure_reopens_and_holds_no_record(fit, sample, which, tmp_path):
    figures = fit if which == "mean" else fit.indicator(which)
    figures.save(path := tmp_path / "figures.nc")
    pd.testing.assert_frame_equal(eub.load(path).estimates(), figures.estimates())
    held = numbers_in(path)
    assert len(held) >= 100 * 20
    private = sample[0][["y", "x"]].to_numpy().ravel()
    assert not np.isclose(held[:, None], private, rtol=1e-12, atol=0).any()


def test_a_figure_that_is_someones_own_value_is_named(fit):
    with pytest.warns(eub.EubWarning, match="exactly one respondent's own value"):
        fit.indicator(lambda y: y[-1], draws=50)


def test_reopened_means_still_aggregate_and_medians_say_why_not(fit, tmp_path):
    fit.save(tmp_path / "means.nc")
    fit.indicator("median").save(tmp_path / "medians.nc")
    regions = eub.load(tmp_path / "means.nc").aggregate("region").estimates()
    pd.testing.assert_frame_equal(regions, fit.aggregate("region").estimates())
    with pytest.raises(eub.DataError, match="Aggregate before saving"):
        eub.load(tmp_path / "medians.nc").aggregate("region")


def test_direct_figures_are_the_surveys_unless_they_give_it_away(fit, sample):
    table, of_areas = fit.estimates(), sample[0].groupby("area")["y"]
    assert table["direct"][:2].isna().all()
    assert list(table["direct"][2:]) == pytest.approx(list(of_areas.mean()[2:]))
    assert list(table["direct_se"][2:]) == pytest.approx(list(of_areas.sem()[2:] * (2 / 9) ** 0.5))


def test_the_number_poor_adds_up(fit):
    shares = fit.indicator("share", below=16)
    total = shares.aggregate(statistic="total").estimates()["estimate"].item()
    assert total == pytest.approx(9 * shares.estimates()["estimate"].sum())


@pytest.mark.slow
def test_the_report_says_what_the_figure_is(fit):
    page = fit.report()
    assert "The mean of y." in page
    assert "residuals: curve" in page


def test_the_example_survey_is_drawn_from_the_example_census():
    census, survey = eub.load_example("census"), eub.load_example("households")
    joined = survey.merge(census, on=["household", "district", "floor_area"])
    assert list(joined["income"]) == list(joined["true_income"]) == list(survey["income"])
    assert survey["district"].nunique() < census["district"].nunique() == 120
