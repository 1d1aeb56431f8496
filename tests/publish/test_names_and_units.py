"""Names, units, reliability, the overall figure and directions."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm._util.options import RELIABILITY_RULES
from eub_pm.posterior.decisions import directions
from eub_pm.posterior.display import Naming, Units
from eub_pm.posterior.reliability import RULES, Precision, grades
from tests.cases import model_of, synthetic
from tests.publish.support import NAMED, SIDS, panel, panel_rows, sids
from tests.shared_data import dataset


def test_new_columns_follow_the_released_ones_and_per_scales_them():
    data = dataset("nc_sids")
    plain = sids().estimates(bootstrap=0, threshold=0.003)
    table = sids(**NAMED).estimates(bootstrap=0, threshold=3)
    assert list(table.columns[-4:]) == ["r2", "label", "direct_se", "reliability"]
    assert list(table["label"]) == list(data["county"])
    np.testing.assert_allclose(table["direct_se"], 1000 * data["y"] ** 0.5 / data["exposure"])
    for name, factor in {"estimate": 1e3, "upper": 1e3, "cmse": 1e6, "prob_exceed": 1}.items():
        np.testing.assert_allclose(table[name], factor * plain[name])
    assert table["reliability"].equals(plain["reliability"])
    assert [table.attrs[key] for key in ("per", "unit", "label_column")] == [
        1000,
        "births",
        "county",
    ]


@pytest.mark.parametrize(
    ("per", "unit", "measure", "shown"),
    [
        (1000, "births", "rate", "2.1 per 1,000 births"),
        (100_000, None, "share", "2.1 per 100,000"),
        (100, None, "share", "2.1%"),
        (100, "adults", "share", "2.1% of adults"),
        (100, "adults", "rate", "2.1 per 100 adults"),
        (1, "%", "mean", "2.1%"),
        (1, "euros", "mean", "2.1 euros"),
        (1, None, "rate", "2.1"),
    ],
)
def test_units_in_words(per, unit, measure, shown):
    assert Units.of({"per": per, "unit": unit, "measure": measure}).after("2.1") == shown


def test_only_shared_names_get_their_id():
    table = pd.DataFrame({"label": ["Lee", "Lee", "Ashe", None]}, [1, 2, 3, 4])
    assert list(Naming.of(table).rows()) == ["Lee (1)", "Lee (2)", "Ashe", "4"]
    table.index = pd.MultiIndex.from_product([[1, 2], [2001, 2002]], names=["id", "year"])
    table["label"] = ["Lee", "Lee", "Ashe", "Ashe"]
    assert list(Naming.of(table).rows())[1:3] == ["Lee, 2002", "Ashe, 2001"]


def test_the_rules_at_their_edges():
    assert tuple(RULES) == RELIABILITY_RULES
    cv = np.array([0.165, 0.166, 0.333, 0.334, np.nan])
    found = grades("statcan", Precision(cv, cv, cv, False))
    assert list(found) == ["release", "caution", "caution", "suppress", "suppress"]
    estimate, width = np.array([[10, 16], [10, 16.1]]).T
    assert list(grades("nchs", Precision(estimate, width, width, False))) == ["release", "suppress"]
    estimate, width = np.array([[0.5, 0.29], [0.5, 0.3], [0.01, 0.05], [0.1, 0.13], [0.1, 0.14]]).T
    found = grades("nchs", Precision(estimate, width, width, True))
    assert list(found == "release") == [True, False, True, True, False]


@pytest.mark.parametrize("cmse", ["naive", "posterior"])
def test_the_nchs_rule_judges_the_95_percent_interval_of_the_proportion(cmse):
    data = synthetic("binomial", 60)
    fit = model_of("binomial", data, per=100).fit()
    usual = fit.estimates(cmse, reliability="nchs")
    width = usual["upper"] - usual["lower"]
    passes = (width < 30) & ((width <= 5) | (width <= 1.3 * usual["estimate"]))
    assert 0 < passes.sum() < 60
    for table in (usual, fit.estimates(cmse, level=0.5, reliability="nchs")):
        assert list(table["reliability"] == "release") == list(passes)
    with pytest.raises(eub.DataError, match="Did you mean 'nchs'"):
        fit.estimates(reliability="nhcs")


def test_overall_is_the_pooled_rate():
    data, fit = dataset("nc_sids"), sids(**NAMED)
    pooled = 1000 * data["y"].sum() / data["exposure"].sum()
    table = fit.estimates("naive", threshold="overall")
    assert table.attrs["threshold"] == table.attrs["overall"] == pytest.approx(pooled)
    pd.testing.assert_frame_equal(table, fit.estimates("naive", threshold=pooled))
    pd.testing.assert_frame_equal(fit.flag(threshold="overall"), fit.flag(threshold=pooled))
    with pytest.raises(eub.DataError, match="finite number or 'overall'"):
        fit.flag(threshold="average")


def test_overall_of_a_transformed_survey_is_on_the_users_scale_and_not_weighted_by_precision():
    rng = np.random.default_rng(0)
    truth = np.exp(rng.normal(3, 0.8, 400))
    y = truth * np.exp(rng.normal(0, 0.1, 400))
    fit = eub.Model("y ~ 1", {"y": y, "se": 0.1 * y}, se="se", transform="log", p=1).fit()
    found = fit.flag(threshold="overall").attrs["overall"]
    assert found == pytest.approx(truth.mean(), rel=0.03)


@pytest.mark.parametrize("cmse", ["naive", "posterior"])
def test_each_time_has_its_own_overall_figure(cmse):
    sums = panel_rows().groupby("year")[["y", "n"]].sum()
    pooled = 1000 * sums["y"] / sums["n"]
    table = panel().estimates(cmse, threshold="overall")
    assert table.attrs["overall"] == pytest.approx(pooled.rename(index=str).to_dict())
    fixed = panel().estimates(cmse, threshold=pooled[2003])
    pd.testing.assert_series_equal(*(t["prob_exceed"].xs(2003, level=1) for t in (table, fixed)))
    direction = panel().flag(threshold="overall")["direction"]
    assert (set(direction[0]), set(direction[1])) == ({"higher"}, {"lower"})


def test_overall_with_protected_counts_is_near_the_true_one_but_not_it():
    data = dataset("nc_sids")
    fit = eub.Model("y ~ 1", data, **SIDS, protect=(1, 9)).fit()
    table = fit.estimates("posterior", threshold="overall")
    filled = table["direct"].fillna(table["estimate"]).to_numpy() @ data["exposure"]
    assert table.attrs["overall"] * data["exposure"].sum() == pytest.approx(filled, rel=0.01)
    assert filled == pytest.approx(data["y"].sum(), rel=0.05)
    assert table["direct_se"][table["censored"]].isna().all()


@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
def test_few_directions_are_wrong(family):
    data = synthetic(family, 1500, p=0.3)
    fit, slope = model_of(family, data).fit(), 0.2 + 0.5 * data["x"]
    mean = {"normal": slope, "poisson": np.exp(slope), "binomial": 1 / (1 + np.exp(-slope))}[family]
    cut = data["truth"].median()
    for threshold, reference in ((None, mean), (cut, cut)):
        flags = fit.flag(0.1, threshold)
        said = flags["direction"].map({"higher": 1, "lower": -1, "unclear": 0}).to_numpy()
        true = np.sign((data["truth"] - reference).round(9)).to_numpy()
        assert min((said == 1).sum(), (said == -1).sum()) > 50
        assert (said != true)[said != 0].mean() < 0.1 + 3 * 0.3 / (said != 0).sum() ** 0.5
        assert flags["flagged"][said == 1].all()


def test_certain_areas_do_not_carry_one_on_the_wrong_side():
    assert list(directions(np.r_[np.ones(99), 0.3], 0.05)[-2:]) == ["higher", "unclear"]


def test_a_threshold_in_the_wrong_units_is_warned_of():
    for fit, threshold in ((sids(**NAMED), 0.003), (sids(), 3)):
        with pytest.warns(eub.EubWarning, match="far (above|below) all the estimates"):
            fit.estimates("naive", threshold=threshold)
        with pytest.warns(eub.EubWarning, match="far (above|below) all the estimates"):
            fit.flag(threshold=threshold)
    assert not sids(**NAMED).flag(threshold=6)["flagged"].any()
