"""Totals are found among the areas, and real areas are not taken for them."""

import numpy as np
import pandas as pd
import pytest

from eub_pm.tables.cells.totals import adding_up, labelled_as_total
from tests.shared_data import dataset, shared_path
from tests.spec.support import case, checked, fitted

DEATHS = {"family": "poisson", "exposure": "people", "area": "county"}


def test_labels_of_totals():
    totals = [
        "Total",
        " Column Total",
        "TOTAL: Kent",
        "Sub-total",
        "Insgesamt",
        "総数",
        "All areas",
    ]
    likely, areas = ["All ages", "Persons", "(all)"], ["Totnes", "Totalán", "All Saints", 7, None]
    labels = [*totals, *likely, *areas]
    assert list(labelled_as_total(labels)) == [x not in areas for x in labels]
    assert list(labelled_as_total(labels, certain=True)) == [x in totals for x in labels]


def test_labelled_subtotals_are_left_out():
    data = case("subtotals")
    fit, table = fitted("deaths ~ 1", data, **DEATHS)
    assert (len(table), round(fit.p, 3)) == (18, 0.714)
    assert table["estimate"]["Aldcombe"] == pytest.approx(0.001051, abs=1e-6)
    found = checked("deaths ~ 1", data, **DEATHS)
    assert sorted(set(range(21)) - set(found.rows)) == [6, 13, 20]
    assert "'Northland total', 'Midland total', 'Southland total'" in found.warnings[0]


@pytest.mark.parametrize("step", [1, -1])
def test_subtotals_that_only_add_up_are_named(step):
    data = case("subtotals")[::step].replace({"county": {" total": ""}}, regex=True)
    found = checked("deaths ~ 1", data, **DEATHS)
    (warning,) = found.warnings
    assert len(found.z) == 21
    assert all(part in warning for part in ("3 rows", "'Midland'", "were fitted as areas"))


def test_a_total_may_be_labelled_in_another_column():
    data = case("subtotals")
    is_total = data["county"].str.endswith("total").to_numpy()
    for ids in np.arange(21), np.where(is_total, None, np.arange(21).astype(str)):
        found = checked("deaths ~ 1", data.assign(id=ids), **{**DEATHS, "area": "id"})
        assert list(found.rows) == list(np.flatnonzero(~is_total))


def test_a_word_that_could_be_a_name_needs_the_figures_too():
    data = case("subtotals.clean")
    assert checked("deaths ~ 1", data.replace("Aldcombe", "Alle"), **DEATHS).warnings == ()
    data.loc[18, ["county", "deaths", "people"]] = ["All", *data[["deaths", "people"]].sum()]
    assert len(checked("deaths ~ 1", data, **DEATHS).z) == 18
    every = data.assign(county=data["county"] + ": total")[:18]
    assert len(checked("deaths ~ 1", every, **DEATHS).z) == 18


def test_the_column_total_of_a_download():
    data = case("nomis.clean")
    area = "local authority: district"
    data.loc[18] = {**data.select_dtypes("number").sum(), area: "Column Total"}
    fit, table = fitted("Unemployed ~ 1", data, "binomial", trials="All persons", area=area)
    assert (len(table), round(fit.p, 3)) == (18, 0.590)


@pytest.mark.parametrize("place", [0, 37, 100])
def test_a_rounded_grand_total_anywhere(place):
    data = dataset("nc_sids")
    columns = [
        np.insert(data["exposure"].round(-1), place, round(data["exposure"].sum(), -1)),
        np.insert(data["y"], place, data["y"].sum()),
    ]
    assert list(np.flatnonzero(adding_up(columns))) == [place]


@pytest.mark.parametrize("hide", [False, True])
def test_state_totals_and_their_total_among_three_thousand_counties(hide):
    data = dataset("us_kidney_cancer")[["state", "exposure", "y"]]
    data = data[data.groupby("state")["y"].transform("size") > 1]
    states = data.groupby("state", as_index=False).sum().assign(total=1)
    nation = states[["exposure", "y"]].sum().to_frame().T.assign(state="~", total=1)
    table = pd.concat([data.assign(total=0), states, nation]).sort_values("state", kind="stable")
    counts = table["y"].mask(hide & table["y"].between(1, 9))
    np.testing.assert_array_equal(adding_up([table["exposure"], counts]), table["total"] == 1)


def test_each_years_total_in_a_panel():
    data = dataset("ohio_lung")[["county", "year", "y", "population"]]
    state = data.groupby("year", as_index=False)[["y", "population"]].sum().assign(county="Ohio")
    options = {"exposure": "population", "area": "county", "time": "year"}
    (warning,) = checked("y ~ 1", pd.concat([data, state]), "poisson", **options).warnings
    assert warning.startswith("21 rows ('Ohio 1968', 'Ohio 1969'")


def test_no_real_table_has_a_total():
    paths = [path for path in shared_path("data").glob("*.csv") if "neighbours" not in path.name]
    assert len(paths) > 40
    for path in paths:
        data = pd.read_csv(path, low_memory=False)
        for name, column in data.items():
            assert not labelled_as_total(column, certain=True).any(), (path.name, name)
            if column.dtype.kind in "if":
                assert not adding_up([column]).any(), (path.name, name)
        for size in {"expected", "exposure", "n", "population"} & set(data) if "y" in data else ():
            for table in data, data.sort_values(size):
                assert not adding_up([table[size], table["y"]]).any(), (path.name, size)


def test_small_numbers_that_add_up_by_chance_are_not_totals():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        n = np.ceil(rng.lognormal(rng.uniform(0, 6), 1, rng.choice([8, 30, 200])))
        y = rng.binomial(n.astype(int), 0.2)
        alarms += adding_up([n, y]).any() | adding_up([100 * y / n]).any()
    assert alarms <= 2
