import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from eub_pm._util.errors import DataError, EubWarning
from eub_pm.tables.files.read import read_table
from eub_pm.tables.records import area_table
from tests.shared_data import dataset, shared_path

RECORDS = pd.DataFrame(
    {
        "id": ["b", "a", "b", "a", "b"],
        "v": [1.0, 10, 2, 14, 6],
        "w": [1, 1, 1, 3, 2],
        "sex": ["F", "M", "M", "M", "F"],
    }
)


def table(records=RECORDS, **options):
    return area_table(records, **{"area": "id", "value": "v", **options}).to_dict("list")


def test_spain():
    result = area_table(
        dataset("spain_income_units"),
        area="province",
        value="income",
        below_median=0.7,
        covariates=["female:gen=2", "employed:labor=1"],
    )
    # The reference file holds ten significant digits.
    pd.testing.assert_frame_equal(result, dataset("spain_poverty"), rtol=1e-9, atol=0)


def test_weighted_means_agree_with_a_robust_regression():
    records = dataset("spain_income_units")
    result = area_table(records, area="province", value="income", weight="weight")
    for row in result.itertuples():
        own = records[records["province"] == row.province]
        fit = sm.WLS(own["income"], np.ones(len(own)), own["weight"]).fit(cov_type="HC1")
        assert (row.y, row.var) == pytest.approx((fit.params.iloc[0], fit.bse.iloc[0] ** 2), 1e-10)


def test_plain_means_by_hand():
    assert table(covariates=["sex=f", "size:w"]) == {
        "id": ["b", "a"],
        "y": [3, 12],
        "var": pytest.approx([7 / 3, 8 / 2]),
        "sample_size": [3, 2],
        "effective_size": [3, 2],
        "sex_F": pytest.approx([2 / 3, 0]),
        "size": pytest.approx([4 / 3, 2]),
    }


def test_weighted_shares_by_hand():
    assert table(below=6, weight="w", covariates="sex=M") == {
        "id": ["b", "a"],
        "y": pytest.approx([2 / 4 * 16 / 6, 0]),
        "n": pytest.approx([16 / 6, 16 / 10]),
        "sample_size": [3, 2],
        "sex_M": pytest.approx([1 / 4, 1]),
    }


def test_levels_and_flags_are_counted():
    expected = {"id": ["b", "a"], "y": [2, 0], "n": [3, 2]}
    assert table(value="sex=F") == expected
    assert table(RECORDS.assign(v=RECORDS["sex"] == "F")) == expected
    assert table(RECORDS.assign(**{"a:b=c": [1, 0, 0, 0, 1]}), value="a:b=c") == expected


@pytest.mark.parametrize("weights", [[1, 1, 1, 3, 2], [1, 1, 1, 1, 1], [5, 1, 1, 1, 1]])
@pytest.mark.parametrize("multiple", [0.8, 1, 1.3, 2.1])
def test_the_weighted_median_is_that_of_repeated_records(weights, multiple):
    records, line = (
        RECORDS.assign(w=weights),
        multiple * np.median(np.repeat(RECORDS["v"], weights)),
    )
    assert table(records, weight="w", below_median=multiple) == table(
        records, weight="w", below=line
    )


def test_pooled_variance():
    pooled = (2 * 7 + 1 * 8) / 3
    assert table(pool_variance=True)["var"] == pytest.approx([pooled / 3, pooled / 2])


def test_the_pooled_variance_of_weighted_records_is_unbiased():
    # Two values 2 apart have a variance of 2 whatever their weights, and k is 100 / 82.
    records = {"id": list("AABB"), "v": [0, 2, 5, 7], "w": [1, 9, 1, 9]}
    assert table(records, weight="w", pool_variance=True)["var"] == pytest.approx([1.64, 1.64])


def test_an_answer_of_na_is_missing_and_not_a_no():
    records = read_table(shared_path("cases/na_level.csv"))
    options = {"area": "district", "value": "status=unemployed"}
    with pytest.raises(DataError, match=r"'status' is missing.*--on-missing drop"):
        area_table(records, **options)
    with pytest.warns(EubWarning, match="leaves 24 of"):
        result = area_table(records, **options, on_missing="drop").set_index("district")
    assert result.loc[["Aldwick", "Dunwick"]].to_numpy().tolist() == [[1, 9], [5, 14]]


def test_words_that_only_look_missing():
    records = {"id": ["NA", "NA", "ZA"], "v": ["None", "Some", "None"], "u": ["NA", "EU", "NA"]}
    assert table(records, value="v=Some") == {"id": ["NA", "ZA"], "y": [1, 0], "n": [2, 1]}
    assert table(records, value="u=NA")["y"] == [1, 1]


def test_records_of_no_weight_change_nothing():
    extra = pd.DataFrame({"id": ["a", "b", None], "v": [99, None, 1], "w": 0})
    options = {"weight": "w", "covariates": "sex=F"}
    for more in {}, {"below_median": 1}:
        assert table(pd.concat([RECORDS, extra]), **options, **more) == table(**options, **more)


def test_a_missing_covariate_is_averaged_over_the_other_records():
    with pytest.warns(EubWarning, match="1 of 5 records out of the mean of 'w'"):
        result = table(RECORDS.assign(w=[1, 1, None, 3, 2]), covariates="w", on_missing="drop")
    assert (result["y"], result["w"]) == ([3, 12], [1.5, 2])


def test_single_records_and_no_spread_borrow_the_pooled_variance():
    extra = pd.DataFrame({"id": ["one", "same", "same", "same"], "v": [4, 0.1, 0.1, 0.1]})
    with pytest.warns(EubWarning, match="'one', 'same'"):
        result = table(pd.concat([RECORDS, extra]))
    pooled = (2 * 7 + 1 * 8 + 2 * 0) / 5
    assert result["var"] == pytest.approx([7 / 3, 4, pooled, pooled / 3])
    assert result["y"] == pytest.approx([3, 12, 4, 0.1])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"v": [1, None, 2, 3, 4]}, {"below": 2}, "'v' is missing for row '2'"),
        ({"v": [1, np.inf, 2, 3, 4]}, {}, "infinite"),
        ({"id": ["a", "a", None, "b", "b"]}, {}, "'id' is missing for row '3'"),
        ({"sex": ["F", None, "M", "M", "F"]}, {"covariates": "sex=F"}, "'sex' is missing"),
        ({"w": [1, -1, 1, 1, 1]}, {"weight": "w"}, "'w' is negative for row '2'"),
        ({"w": [1, None, 1, 1, 1]}, {"weight": "w", "on_missing": "drop"}, "'w' is missing"),
        ({"w": 0}, {"weight": "w"}, "No record has"),
        ({"id": ["north", "NA", "north", "south", "south"]}, {}, r"'id' is missing \(as 'NA'\)"),
        ({"id": list("abcde")}, {}, "no variance can be estimated"),
        ({}, {"covariates": "sex"}, "sex=LEVEL"),
        ({}, {"covariates": "sex=X"}, "no level 'X'"),
        ({}, {"covariates": "y:w"}, "two columns called 'y'"),
        ({}, {"value": "vv"}, "Did you mean 'v'"),
        ({}, {"below": 1, "below_median": 1}, "not both"),
        ({}, {"below_median": 60}, "0.6 for 60%"),
        ({}, {"statistic": "count"}, "neither 0 nor 1"),
        ({}, {"statistic": "means"}, "Did you mean 'mean'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(DataError, match=message):
        table(RECORDS.assign(**change), **options)


def survey(size=120):
    rng = np.random.default_rng(3)
    columns = {
        "id": rng.choice(["01", "02", "03"], size),
        "year": rng.choice([2019, 2020], size),
        "cluster": rng.integers(8, size=size),
        "w": rng.uniform(20, 60, size),
    }
    return pd.DataFrame(columns).assign(v=lambda d: rng.gamma(3, (d["year"] - 2018) * 1e4))


@pytest.mark.parametrize("options", [{"cluster": "cluster"}, {"below_median": 0.8}])
def test_each_time_is_a_sample_of_its_own(options):
    records, options = survey(), {"value": "v", "weight": "w", **options}
    found = area_table(records.assign(state="Z"), area=["state", "id"], time="year", **options)
    assert list(found.columns[:3]) == ["state", "id", "year"]
    for year, own in records.groupby("year"):
        alone = area_table(own, area="id", **options)
        part = found[found["year"] == year].reset_index(drop=True)
        pd.testing.assert_frame_equal(part[alone.columns], alone)


def test_codes_are_named_until_they_are_declared():
    records = survey()
    coded = pd.concat([records, records[:4].assign(v=[9999999, 9999999, 9999998, 9999999])])
    with pytest.warns(EubWarning, match=r"9999999, 9999998 in 4 rows.*missing=\["):
        table(coded)
    with pytest.warns(EubWarning, match="leaves 4 of 124 records out"):
        assert table(coded, missing=[9999998, 9999999]) == table(records)
    hidden = pd.concat([records, records[:2].assign(v="Suppressed")])
    with pytest.warns(EubWarning, match=r"\(as 'Suppressed'\), which leaves 2"):
        assert table(hidden, on_text="unsampled") == table(records)


def test_spellings_of_an_id_or_a_level_count_as_one():
    records = survey().assign(a=lambda d: np.where(d["v"] > 3e4, "Yes", "No"))
    respelt = records.copy()
    respelt.loc[::3, "id"] = respelt["id"].str.lstrip("0")
    respelt.loc[::2, "a"] = respelt["a"].str.upper() + " "
    with pytest.warns(EubWarning, match="differ only in") as caught:
        assert table(respelt, value="a=yes") == table(records, value="a=Yes")
    assert len(caught) == 2


def test_a_pattern_takes_only_the_numbered_replicates():
    records = survey()
    factors = np.random.default_rng(0).choice([0.3, 1.7], (8, len(records)))
    records = records.assign(**{f"rep{k}": records["w"] * f for k, f in enumerate(factors, 1)})
    options = {"weight": "w", "replicate_weights": "rep*", "replicate_method": "sdr"}
    stray = records.assign(rep=1, rep0=records["w"])
    with pytest.warns(EubWarning, match="also matches 'rep', 'rep0'"):
        assert table(stray, **options) == table(records, **options)
    with pytest.raises(DataError, match="several series"):
        table(records.assign(rep_h1=1, rep_h2=1), **options)
    with pytest.raises(DataError, match="'rep' is unlike the other"):
        table(stray, **{**options, "replicate_weights": ["rep", "rep1", "rep2"]})
