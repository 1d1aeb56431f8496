"""Aggregates are what pandas makes of the fit's own table, and chain."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.posterior.aggregates.support import (
    COUNTIES,
    FORMULA,
    ROLES,
    US2000,
    by_hand,
    deaths,
    fitted,
    rows_of,
)

FEW = {"random_seed": 1, "draws": 200}


@pytest.fixture(scope="module")
def rows():
    return rows_of(fitted(), deaths())


@pytest.fixture(scope="module")
def rates():
    return fitted().aggregate(["county", "year", "sex"], standard="us2000", **FEW)


def assert_same(found, expected):
    pd.testing.assert_series_equal(
        found.loc[expected.index], expected, check_names=False, rtol=1e-10
    )


@pytest.mark.parametrize("column", ["estimate", "direct", "synthetic"])
def test_a_standardised_rate_is_the_weighted_sum_of_the_rows(rates, rows, column):
    expected = by_hand(rows, ["county", "year", "sex"], column, US2000)
    assert_same(rates.estimates()[column], expected)


def test_the_direct_error_is_the_textbook_one(rows):
    cells = rows.groupby(["state", "age"])[["deaths", "people"]].sum()
    weights = pd.Series(US2000) / 1e6
    variance = (cells["deaths"] / cells["people"] ** 2).unstack()[weights.index] @ weights**2
    found = fitted().aggregate("state", standard="us2000", **FEW).estimates()
    assert_same(found["direct_se"], 1000 * variance**0.5)


def test_totals_add_up_and_are_free_of_per(rows):
    states = fitted().aggregate("state", statistic="total", **FEW)
    nation = fitted().aggregate(statistic="total", **FEW)
    assert_same(states.estimates()["direct"], rows.groupby("state")["deaths"].sum().astype(float))
    expected = (rows["estimate"] * rows["people"]).sum() / 1000
    assert nation.estimates()["estimate"].tolist() == [pytest.approx(expected, rel=1e-12)]
    np.testing.assert_allclose(states.result.draws.sum(axis=1), nation.result.draws[:, 0])
    assert states.aggregate().estimates().equals(nation.estimates())
    with pytest.raises(eub.DataError, match="no overall one"):
        states.flag()


def test_a_regions_standardised_rate_is_that_of_its_people(rates, rows):
    found = rates.aggregate(["state", "year"]).estimates()
    assert_same(found["estimate"], by_hand(rows, ["state", "year"], "estimate", US2000))
    at_once = fitted().aggregate(["state", "year"], standard="us2000", **FEW).estimates()
    pd.testing.assert_frame_equal(found, at_once)


def test_has_the_gap_grown_in_each_region(rates, rows):
    gap = rates.contrast("sex", "male", "female").contrast("year", 2023, 2019).aggregate("state")
    wide = by_hand(rows, ["state", "year", "sex"], "estimate", US2000).unstack(["sex", "year"])
    gaps = wide["male"] - wide["female"]
    table = gap.estimates()
    assert table.index.names == ["state"]
    assert_same(table["estimate"], gaps[2023] - gaps[2019])
    assert gap.flag().attrs["threshold"] == 0


def test_a_ratio_has_no_units_and_is_flagged_against_one(rates, rows):
    ratio = rates.contrast("sex", "male", "female", kind="ratio")
    wide = by_hand(rows, ["county", "year", "sex"], "estimate", US2000).unstack("sex")
    assert_same(ratio.estimates()["estimate"], wide["male"] / wide["female"])
    assert ratio.estimates().attrs["per"] == 1
    assert set(ratio.flag()["direction"]) == {"higher"}


def test_a_fit_has_contrasts_of_its_own_rows(rows):
    found = fitted().contrast("year", "2023", 2019, **FEW).estimates()
    wide = rows.set_index(["county", "age", "sex", "year"])["estimate"].unstack()
    assert_same(found["estimate"], wide[2023] - wide[2019])


def test_regions_can_come_as_a_series_and_be_grouped_again(rows):
    thirds = pd.Series([f"t{k % 3}" for k in range(12)], COUNTIES, name="third")[::-1]
    found = fitted().aggregate([thirds, "year"], **FEW)
    rows = rows.assign(third=rows["county"].map(thirds))
    assert_same(found.estimates()["estimate"], by_hand(rows, ["third", "year"], "estimate"))
    halves = {"t0": "a", "t1": "a", "t2": "b"}
    rows["region"] = rows["third"].map(halves)
    again = found.aggregate(halves).estimates()["estimate"]
    assert_same(again, by_hand(rows, ["region"], "estimate"))


def test_a_region_spelt_two_ways_is_one():
    lookup = dict.fromkeys(COUNTIES, "North") | {"c00": "north ", "c01": "South"}
    with pytest.warns(eub.EubWarning, match="north"):
        assert fitted().aggregate(lookup, **FEW).estimates().index.tolist() == ["North", "South"]


def test_areas_are_compared_and_ranked_within_their_stratum(rates, rows):
    overall = rates.estimates(threshold="overall").attrs["overall"]
    expected = by_hand(rows, ["year", "sex"], "direct", US2000)
    assert overall["2023, male"] == pytest.approx(expected[2023, "male"])
    of_rows = fitted().flag(threshold="overall").attrs["overall"]
    crude = by_hand(rows, ["year", "age", "sex"], "direct")
    assert of_rows["2019, 65+, female"] == pytest.approx(crude[2019, "65+", "female"])
    for holder in (rates, fitted()):
        ranks = holder.ranks(random_seed=1)["rank"]
        sums = ranks.groupby(ranks.index.names[1:]).sum()
        np.testing.assert_allclose(sums, 12 * 13 / 2)


def test_a_forecast_change_is_drawn_with_the_fitted_year():
    future = deaths([2025]).drop(columns=["deaths", "state"])
    rates = fitted().aggregate(["state", "year"], standard="us2000", new_data=future, random_seed=1)
    rows = future.merge(fitted().predict(future).reset_index().drop(columns="population"))
    rows = rows.merge(deaths()[["county", "state"]].drop_duplicates())
    table = rates.estimates()
    assert_same(table["estimate"], by_hand(rows, ["state", "year"], "estimate", US2000))
    assert table["direct"].isna().tolist() == (~table["sampled"]).tolist() == [0, 0, 1] * 2
    # The counties' levels are in both years, and cancel.
    change = rates.contrast("year", 2025, 2023).estimates()["cmse"]
    assert (change < 0.5 * table["cmse"].unstack()[[2023, 2025]].sum(axis=1)).all()


def test_a_change_that_the_formula_cannot_show_is_named_and_the_advice_mends_it():
    data = deaths()
    data.loc[(data["state"] == "North") & (data["year"] == 2023), "deaths"] *= 2
    by_state = {"by": ["state", "year"], "standard": "us2000", **FEW}
    rigid = eub.Model(FORMULA, data, "poisson_shape", p=0, **ROLES).fit().aggregate(**by_state)
    with pytest.warns(eub.EubWarning, match=r"'North'.*\(1 \| state:year\)"):
        rigid.contrast("year", 2023, 2019, kind="ratio")
    free = eub.Model(f"{FORMULA} + (1 | state:year)", data, "poisson_shape", p=0, **ROLES).fit()
    table = free.aggregate(**by_state).contrast("year", 2023, 2019, kind="ratio").estimates()
    assert table.loc["North", "lower"] < 2 * 0.97**4 < table.loc["North", "upper"]


def test_hidden_and_empty_cells():
    data = deaths()
    data.loc[(data["county"] == "c00") & (data["age"] == "65+"), ["people", "deaths"]] = 0
    data.loc[(data["county"] == "c00") & (data["age"] != "65+"), "deaths"] = 20
    fit = eub.Model(FORMULA, data, "poisson_shape", protect=(1, 3), **ROLES).fit()
    table = fit.aggregate("county", standard="us2000", **FEW).estimates()
    hides = data["deaths"].between(1, 3).groupby(data["county"]).any()
    assert table["censored"].tolist() == table["direct"].isna().tolist() == hides.tolist()
    cells = (
        data.query("county == 'c00' and age != '65+'").groupby("age")[["deaths", "people"]].sum()
    )
    direct = (cells["deaths"] / cells["people"] * pd.Series(US2000)).sum() / 1e6
    assert table.loc["c00", "direct"] == pytest.approx(direct)
    # The model still has a rate for the old, so the county is not flattered.
    assert table.loc["c00", "estimate"] > direct + 0.5 * 0.04 * US2000["65+"] / 1e6


def test_the_draws_go_to_arviz_in_the_tables_units(rates):
    draws = rates.to_idata()["posterior"]["mu"]
    table = rates.estimates()
    np.testing.assert_allclose(draws.var("draw", ddof=1)[0], table["posterior_var"])
    assert draws["sex"].values.tolist() == table.index.get_level_values("sex").tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.aggregate("stat"), "Did you mean 'state'"),
        (lambda fit: fit.aggregate({"c00": "a"}), "no group for 'c01'"),
        (lambda fit: fit.aggregate(["county", "County"]), "'county' twice"),
        (lambda fit: fit.aggregate("age", standard="us2000"), "sums over 'age'"),
        (lambda fit: fit.aggregate(standard=[1, 2, 3, 4]), "never matched by position"),
        (lambda fit: fit.aggregate(standard={"male": 1}), "no weight for sex 'female'"),
        (lambda fit: fit.aggregate(standard="us2001"), "Did you mean 'us2000'"),
        (lambda fit: fit.aggregate(standard="segi", statistic="total"), "cannot apply"),
        (lambda fit: fit.contrast("year", 2022, 2019), "no year '2022'"),
        (lambda fit: fit.contrast("state", "North", "South"), "aggregate by them first"),
        (lambda fit: fit.aggregate(new_data=deaths([2023])), "new_data repeats"),
        (
            lambda fit: fit.aggregate("year", new_data=deaths([2025]).drop(columns="people")),
            "projected populations",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(eub.DataError, match=message):
        call(fitted())
