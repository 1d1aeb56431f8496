"""Rows that are sums of others are found wherever they stand, and real areas are not."""

import numpy as np
import pandas as pd
import pytest

from eub_pm.tables.cells.sums import find_sums
from tests.shared_data import dataset

AMOUNTS = ["people", "cases"]


def districts(years=1, seed=0):
    """Return 48 districts in 8 regions, which are in 2 zones."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"region": np.repeat(np.arange(8), [3, 9, 5, 7, 6, 6, 4, 8])})
    table["id"] = ["".join(rng.choice(list("abcdefgh"), 7)) for _ in table.index]
    table["people"] = rng.lognormal(9, 1, len(table)).round()
    table = table.merge(pd.DataFrame({"year": range(years)}), how="cross")
    table["people"] += rng.integers(0, 50, len(table))
    return table.assign(cases=rng.poisson(table["people"] / 200), zone=table["region"] // 4, sum=0)


def totals(table, by=None, name="{}x"):
    """Return the sums over each level of `by`, or over everything, in each year."""
    sums = table.groupby([by, "year"] if by else "year", as_index=False)[AMOUNTS].sum()
    ids = [name.format("ijklmnop"[level]) for level in sums[by]] if by else "whole"
    return sums.assign(id=ids, sum=1)


def found(table, *groupings):
    within = [table["year"]] if table["year"].nunique() > 1 else []
    amounts = [table[name].to_numpy(float) for name in AMOUNTS]
    return find_sums(amounts, [table["id"]], within, [table[name] for name in groupings])


def assert_found(table, *groupings):
    sums = found(table, *groupings)
    np.testing.assert_array_equal(sums.rows, table["sum"] == 1)
    assert not sums.unplaced


@pytest.mark.parametrize("years", [1, 4])
@pytest.mark.parametrize("tiers", [[None, "region"], ["region"], [None, "zone", "region"]])
@pytest.mark.parametrize("shuffled", [False, True])
def test_tiers_of_regions_above_or_below_their_areas(years, tiers, shuffled):
    table = districts(years)
    parts = [*(totals(table, by, "{}" + str(by)) for by in tiers)]
    parts.append(table.sort_values("id") if shuffled else table)
    assert_found(pd.concat(parts))
    assert_found(pd.concat(parts[::-1]))


@pytest.mark.parametrize("years", [1, 4])
def test_regions_scattered_among_their_areas(years):
    table = districts(years)
    mixed = pd.concat([table, totals(table, "region"), totals(table)]).sample(
        frac=1, random_state=0
    )
    assert_found(mixed, "region")
    codes = pd.factorize(mixed["id"])[0] + 1
    region = mixed["region"].fillna(-1).astype(int) + 1
    assert_found(mixed.assign(id=1000 * region + np.where(mixed["sum"], 0, codes)))


def test_regions_that_cannot_be_told_are_still_reported():
    table = districts()
    pairs = table.groupby(table.index // 2)[AMOUNTS].sum().assign(id=table["id"].str[::-1], year=0)
    mixed = pd.concat([table, pairs, totals(table)]).sample(frac=1, random_state=0)
    sums = found(mixed)
    assert list(mixed["id"][sums.areas]) == ["whole"]
    assert sums.unplaced


def test_one_region_far_from_its_areas():
    table = districts(4)
    assert_found(pd.concat([table, totals(table[table["region"] == 1], "region")]))


def test_a_total_in_one_year_only_beside_hidden_counts():
    table = districts(4)
    table = pd.concat([table, totals(table).iloc[[2]]]).sample(frac=1, random_state=0)
    assert_found(table)
    assert_found(table.assign(cases=table["cases"].mask(table["cases"] < 10)))


@pytest.mark.parametrize("repeats_people", [False, True])
def test_levels_that_are_sums_of_other_levels(repeats_people):
    table = districts(5)
    pooled = [
        table[table["year"].isin(years)].groupby("id", as_index=False)[AMOUNTS].sum().assign(year=k)
        for k, years in ((7, [0, 3]), (8, range(5)))
    ]
    table = pd.concat([table, *pooled])
    if repeats_people:
        table["people"] = table.groupby("id")["people"].transform("first")
    sums = found(table)
    np.testing.assert_array_equal(sums.levels["year"], table["year"] > 5)
    assert not sums.areas.any()


@pytest.mark.parametrize(
    ("name", "area", "within"),
    [
        ("sweden_deaths", "county", ["year", "sex", "age"]),
        ("penn_lung_strata", "county", ["race", "gender", "age"]),
        ("us_homicides", "fips", ["year"]),
        ("us_kidney_cancer", "fips", []),
    ],
)
def test_real_tables_have_none(name, area, within):
    data = dataset(name)
    sums = find_sums([data["exposure"], data["y"]], [data[area]], [data[key] for key in within])
    assert not sums.rows.any()


def test_small_numbers_that_add_up_by_chance_are_not_sums():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(150):
        areas, years = rng.choice([6, 30, 100]), rng.choice([1, 3])
        people = np.ceil(rng.lognormal(rng.uniform(0, 6), rng.choice([0, 1]), areas)).repeat(years)
        table = pd.DataFrame({"people": people, "cases": rng.poisson(people / 5)})
        table = table.assign(id=table.index // years, year=table.index % years)
        alarms += found(table.assign(region=table["id"] // 3), "region").rows.any()
    assert alarms <= 2


def test_regions_that_nothing_sets_apart():
    table = districts(4)
    regions = totals(table, "zone").assign(id=lambda d: d["id"].str[0] * 7)
    assert_found(pd.concat([table, regions]).sample(frac=1, random_state=0))


def test_parents_are_known_by_their_codes_where_nothing_adds_up():
    table = districts().assign(id=lambda d: 1000 * (d["region"] + 5) + d.index + 1)
    states = totals(table, "region").assign(id=1000 * np.arange(5, 13))
    table = pd.concat([table[table["cases"] > 9], states, totals(table).assign(id=0)])
    assert_found(table)
    rates = find_sums([], [table["id"]], precision=table["people"] ** 2 / table["cases"])
    np.testing.assert_array_equal(rates.rows, table["sum"] == 1)


def test_a_perturbed_total_among_strata():
    table = districts(2)
    both = table.groupby("id", as_index=False)[AMOUNTS].sum().assign(year=9, sum=1)
    both[AMOUNTS] += np.random.default_rng(1).integers(0, 4, (len(both), 2))
    assert_found(pd.concat([table, both]))


def test_expected_counts_in_proportion_to_whole_numbers_tie_no_more_often_than_those():
    rng = np.random.default_rng(0)
    people = rng.integers(300, 3000, 80)
    cases = rng.poisson(people / 300)
    people[70], cases[70] = people[10:13].sum(), cases[10:13].sum()
    ids = [pd.Series([f"area {chr(97 + k % 26)}{chr(97 + k // 26)}" for k in range(80)])]
    for size in (people, people * cases.sum() / people.sum()):
        assert not find_sums([size, cases], ids).rows.any()
