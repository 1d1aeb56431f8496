import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import poisson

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


def test_an_id_of_two_parts_and_a_time():
    later = STRATA.assign(y=[10, 9, 33, 20, 6, 10], pop=STRATA["pop"] + 100)
    data = pd.concat([STRATA.assign(year=2020), later.assign(year=2021)])
    data = data.assign(state=data["id"].eq("Oak").astype(int), id=data["id"].replace("Oak", "Ash"))
    roles = {**ROLES, "area": ["state", "id"], "time": "year"}
    found = expected_counts(data, **roles, strata="sex")
    assert list(found.columns) == ["state", "id", "year", "y", "pop", "expected"]
    assert list(found["y"]) == [19, 56, 13, 19, 53, 16]
    men, women = 96 / 82_728, 80 / 86_162
    assert found["expected"][3] == pytest.approx(10_334 * men + 11_971 * women)
    yearly = expected_counts(data, **roles, strata=["sex", "year"])
    alone = expected_counts(later, **ROLES, strata="sex")
    np.testing.assert_allclose(yearly["expected"][3:], alone["expected"])


def test_a_missing_count_takes_its_people_with_it():
    data = STRATA.assign(y=[12, "X", 31, 25, -9, -9])
    with pytest.warns(EubWarning, match="3 rows, of area 'Ash', 'Oak'"):
        found = expected_counts(data, **ROLES, strata="sex", missing=["x", -9])
    men, women = 43 / 35_837, 25 / 24_118
    np.testing.assert_array_equal(found["y"], [12, 56, np.nan])
    np.testing.assert_allclose(
        found["expected"], [10_234 * men, 25_603 * men + 25, 5_377 * men + 6_942 * women]
    )


def test_suppressed_counts_give_ranges_and_the_likeliest_rates():
    data = STRATA.assign(y=[12, "Suppressed", 31, 25, "<5", "*"])
    found = expected_counts(data, **ROLES, strata="sex", censored=(1, 9))
    assert list(found["y"]) == ["13-21", 56, "2-13"]

    def likeliest(cells):
        def cost(rate):
            return -sum(np.log(poisson.pmf(counts, rate * n / 1e4).sum()) for counts, n in cells)

        return minimize_scalar(cost, bounds=(1, 30), options={"xatol": 1e-8}).x / 1e4

    men = likeliest([([12], 10_234), ([31], 25_603), (range(1, 5), 5_377)])
    women = likeliest([(range(1, 10), 11_871), ([25], 24_118), (range(1, 10), 6_942)])
    assert found["expected"][1] == pytest.approx(25_603 * men + 24_118 * women, rel=1e-6)
    with pytest.warns(EubWarning, match=r"missing \(as 'n.a.'\) in 1 row"):
        found = expected_counts(data.replace("*", "n.a."), **ROLES, censored=(1, 9))
    assert (found["y"][2], found["pop"][2]) == ("1-4", 5_377)


AGES = STRATA.assign(age=["Under 65", "65 and over"] * 3).drop(columns="sex")


@pytest.mark.parametrize("strata", ["age", ()])
def test_a_band_beside_its_parts_is_left_out(strata):
    parts = pd.DataFrame(
        {"id": "Elm", "age": ["0-29", "30-64"], "y": [11, 20], "pop": [9e3, 16_603]}
    )
    with pytest.warns(EubWarning) as caught:
        found = expected_counts(pd.concat([AGES, parts]), **ROLES, strata=strata)
    assert "1 row of the age band 'Under 65'" in str(caught[0].message)
    assert found[["y", "pop"]].equals(expected_counts(AGES, **ROLES)[["y", "pop"]])


@pytest.mark.parametrize(
    ("older", "message"), [("60+", "'Under 65' overlaps '60\\+'"), ("75+", "none covers 65-74")]
)
def test_other_overlaps_and_gaps_are_named(older, message):
    with pytest.warns(EubWarning, match=message):
        expected_counts(AGES.replace("65 and over", older), **ROLES, strata="age")


def test_rates_match_bands_and_levels_however_they_are_written():
    rates = {("Y_LT65", "ALL"): 0.001, ("Y_GE65", "ALL"): 0.01}
    found = expected_counts(AGES.assign(race="all"), **ROLES, strata=["age", "race"], rates=rates)
    assert found["expected"][0] == pytest.approx(10.234 + 118.71)


def test_a_population_repeated_for_each_cause_is_named():
    data = pd.concat([STRATA.assign(cause="heart"), STRATA.assign(cause="lung", y=1)])
    with pytest.warns(EubWarning, match="'pop' is repeated for each 'cause'.* 2 times"):
        expected_counts(data, **ROLES, strata="sex")
