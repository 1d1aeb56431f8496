import numpy as np
import pandas as pd
import polars as pl
import pytest

from eub_pm._util.errors import DataError, EubWarning
from eub_pm.tables.records import expected_counts
from tests.shared_data import dataset

DATA = pd.DataFrame(
    {
        "id": ["10", "02", "10", "02"],
        "age": [1, 1, 2, 2],
        "y": [1, 3, 10, 2],
        "pop": [100, 300, 100, 20],
        "x": [0.5, 0.7, 0.5, 0.7],
    },
    index=[7, 7, 3, 1],
)
ROLES = {"count": "y", "population": "pop", "area": "id"}


def test_pennsylvania():
    result = expected_counts(
        dataset("penn_lung_strata"),
        count="y",
        population="exposure",
        area="county",
        strata=["race", "gender", "age"],
    )
    known = dataset("penn_lung")
    assert result["county"].tolist() == known["county"].tolist()
    assert result["y"].tolist() == known["y"].tolist()
    assert result["exposure"].tolist() == known["population"].tolist()
    # The reference files hold ten significant digits.
    np.testing.assert_allclose(result["expected"], known["expected"], rtol=1e-9)


def test_new_york_overall_rate():
    known = dataset("ny_leukaemia")
    result = expected_counts(known, count="y", population="population", area="tract")
    np.testing.assert_allclose(result["expected"], known["expected"], rtol=1e-9)


@pytest.mark.parametrize(
    "data", [DATA, DATA.astype({"id": "category"}), DATA.convert_dtypes(), pl.from_pandas(DATA)]
)
def test_internal_rates_by_hand(data):
    # The rates are 4/400 and 12/120.
    assert expected_counts(data, **ROLES, strata="age", keep="x").to_dict("list") == {
        "id": ["10", "02"],
        "y": [11, 5],
        "pop": [200, 320],
        "expected": pytest.approx([1 + 10, 3 + 2]),
        "x": [0.5, 0.7],
    }


@pytest.mark.parametrize(
    "options",
    [
        {"rates": {2: 0.05, 1: 0.02}},
        {"rates": pd.DataFrame({"Age": ["2", "1", "3"], "Rate": [50, 20, 9]}), "per": 1000},
        {"rates": pd.DataFrame({"age": [2.0, 1.0], "rate": [0.05, 0.02]}).set_index("age")},
        {"rates": "national"},
    ],
)
def test_supplied_rates(options):
    data = DATA.assign(national=[0.02, 0.02, 0.05, 0.05])
    result = expected_counts(data, **ROLES, strata=["age"], **options)
    assert result["expected"].tolist() == pytest.approx([2 + 5, 6 + 1])


def test_rates_keyed_by_two_strata():
    rates = {(1, 0.5): 0.01, (1, 0.7): 0.02, (2, 0.5): 0.03, (2, 0.7): 0.05}
    result = expected_counts(DATA, **ROLES, strata=["age", "x"], rates=rates)
    assert result["expected"].tolist() == pytest.approx([1 + 3, 6 + 1])


def test_rates_in_other_units_draw_a_warning():
    with pytest.warns(EubWarning, match="per="):
        assert expected_counts(DATA, **ROLES, rates=30)["expected"].tolist() == [6000, 9600]


def test_an_empty_stratum_adds_nothing():
    data = DATA.assign(y=[1, 3, 0, 0], pop=[100, 300, 0, 0])
    assert expected_counts(data, **ROLES, strata="age")["expected"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": [1, None, 1, 1]}, {}, "'y' is missing for row '2'"),
        ({"y": [1, "<5", 1, 1]}, {}, "<5"),
        ({"pop": [1, 1, -1, 1]}, {}, "'pop' is negative for row '3'"),
        ({"pop": [0, 1, 1, 1]}, {}, "positive where 'pop' is 0"),
        ({"id": ["a", " ", "a", "b"]}, {}, "'id' is missing"),
        ({"age": [1, 1, None, 2]}, {}, "'age' is missing"),
        ({}, {"rates": {1: 0.1}}, "no rate for stratum '2'"),
        ({}, {"rates": {1: 0.1, 2: -1}}, "negative for stratum '2'"),
        ({}, {"rates": {"age": [1, 1, 2], "rate": [1, 2, 3]}}, "several rates for stratum '1'"),
        ({}, {"per": 1000}, "Give rates too"),
        ({}, {"keep": "age"}, "'age' varies for area '10', '02'"),
        ({}, {"keep": ["x", "x"]}, "two columns called 'x'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(DataError, match=message):
        expected_counts(DATA.assign(**change), **ROLES, strata="age", **options)


def test_supplied_rates_need_no_counts():
    found = expected_counts(
        DATA, population="pop", area="id", strata="age", rates={1: 0.01, 2: 0.1}
    )
    assert list(found.columns) == ["id", "pop", "expected"]
    np.testing.assert_allclose(found["expected"], [11, 5])
    with pytest.raises(DataError, match=r"--count.*--rates"):
        expected_counts(DATA, population="pop", area="id")


def test_the_levels_of_rates_are_matched_by_name():
    rates = pd.Series({(1, 1): 0.01, (1, 2): 0.1, (2, 1): 0.02, (2, 2): 0.2})
    data = {"id": ["A"] * 4, "age": [1, 1, 2, 2], "sex": [1, 2, 1, 2], "pop": [100, 900, 100, 100]}
    options = {"population": "pop", "area": "id", "strata": ["age", "sex"]}
    for names in (["Sex", "Age"], ["sex", None]):
        found = expected_counts(data, rates=rates.rename_axis(names), **options)
        assert found["expected"][0] == pytest.approx(1 + 18 + 10 + 20)
    with pytest.raises(DataError, match="level 'gender'"):
        expected_counts(data, rates=rates.rename_axis(["gender", "age"]), **options)


STRATA = pd.DataFrame(
    {
        "id": np.repeat(["Ash", "Elm", "Oak"], 2),
        "sex": ["Men", "Women"] * 3,
        "y": [12, 7, 31, 25, 4, 9],
        "pop": [10_234, 11_871, 25_603, 24_118, 5_377, 6_942],
    }
)


def with_sums(over, label):
    other = "sex" if over == "id" else "id"
    sums = STRATA.groupby(other, as_index=False)[["y", "pop"]].sum().assign(**{over: label})
    return pd.concat([sums, STRATA], ignore_index=True)


@pytest.mark.parametrize("strata", ["sex", ()])
@pytest.mark.parametrize(("over", "label"), [("sex", "Persons"), ("sex", "Total"), ("id", "Total")])
def test_labelled_totals_are_left_out(over, label, strata):
    with pytest.warns(EubWarning, match=f"'{label}' in column '{over}'"):
        found = expected_counts(with_sums(over, label), **ROLES, strata=strata)
    pd.testing.assert_frame_equal(found, expected_counts(STRATA, **ROLES, strata=strata))


@pytest.mark.parametrize("over", ["sex", "id"])
def test_totals_under_any_name_are_named(over):
    with pytest.warns(EubWarning, match="'T9' is the sum of other"):
        expected_counts(with_sums(over, "T9"), **ROLES, strata="sex")


def test_a_stratum_that_stands_alone_is_no_total():
    found = expected_counts(STRATA.assign(age="All ages"), **ROLES, strata=["sex", "age"])
    assert list(found["y"]) == [19, 56, 13]


def test_an_area_with_only_a_total_is_not_lost():
    data = with_sums("sex", "Total").iloc[:-2]
    with pytest.raises(DataError, match="'Oak' has only rows of totals"):
        expected_counts(data, **ROLES, strata="sex")


def test_areas_that_lack_a_stratum_are_named():
    with pytest.warns(EubWarning, match="Area 'Elm' has no row.*'Women'"):
        expected_counts(STRATA.drop(3), **ROLES, strata="sex")
    regions = STRATA.assign(region=list("NNNNSS"))
    assert len(expected_counts(regions, **ROLES, strata=["region", "sex"])) == 3
