"""Strata, regions, changes, aggregates, grades and protection, in the report and the files."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eub_pm as eub
from eub_pm.api.units import UnitModel
from eub_pm.posterior.decisions import with_flags
from eub_pm.publish.grading import published_grades
from tests.publish.support import (
    NAMED,
    PEOPLE,
    cells_of,
    code_of,
    data_of,
    numbers,
    people,
    people_rows,
    sids,
    text_of,
    tiles,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning"),
]
STANDARD = {"0-14": 1, "15-64": 2, "65+": 1}


@pytest.fixture(scope="module")
def table():
    return people().estimates("naive")


def standardised(table, by, standard):
    """Pool each group's people within ages, then weight the ages."""
    rows = people_rows().assign(events=lambda rows: table["estimate"].to_numpy() * rows["n"])
    sums = rows.groupby([*by, "age"])[["events", "n"]].sum()
    weights = pd.Series(standard) / pd.Series(standard).sum()
    return (sums["events"] / sums["n"]).unstack("age") @ weights


def publication(path):
    heading, *rows = openpyxl.load_workbook(path).active.values
    blank = next(k for k, row in enumerate(rows) if not any(row))
    return pd.DataFrame(rows[:blank], columns=heading), " ".join(
        row[0] for row in rows[blank + 1 :]
    )


def test_strata_open_on_the_standardised_figure_with_its_regions_and_changes(table):
    page = people().report(table=table)
    data, own = data_of(page), people_rows().groupby("age")["n"].sum()
    names = [subject["name"] for subject in data["subjects"]]
    assert names[:2] == ["Standardised by age", "Standardised by age, sex: female"]
    assert names[3:9:2] == [f"Age {age}, sex: female" for age in ("0-14", "15-64", "65+")]
    assert names[9:] == ["Change from 2001 to 2003", "Change from 2002 to 2003"]
    assert data["names"][::6] == ["Town 0, North", "Town 0, South"]
    assert f"65+ {100 * own['65+'] / own.sum():.1f}%" in text_of(page, "reading-it")

    rates = standardised(table, ["id", "year"], own).unstack()
    assert_allclose(numbers(cells_of(page)["estimate"]), rates[2003], atol=0.5)
    oldest = table["estimate"].xs((2001, "65+", "male"), level=["year", "age", "sex"])
    assert_allclose(numbers(cells_of(page, 8, 0)["estimate"]), oldest, atol=0.5)
    regions = [cells[0] for cells in data["subjects"][0]["frames"][-1]["regions"]]
    assert_allclose(numbers(regions), standardised(table, ["year", "region"], own)[2003], atol=0.5)

    change = cells_of(page, 9)
    assert_allclose(numbers(change["estimate"]), rates[2003] - rates[2001], atol=0.5)
    assert list(change["direction"]) == ["Rose", *["Fell"] * 11]
    assert "Of 12 areas, 1 credibly rose and 11 fell" in text_of(page, "changes")


def test_a_report_takes_a_standard_and_leaves_out_regions_when_asked(table):
    page = people().report(table=table, standard=STANDARD, region=False)
    rates = standardised(table, ["year", "id"], STANDARD)[2003]
    assert_allclose(numbers(cells_of(page)["estimate"]), rates, atol=0.5)
    assert data_of(page)["names"][6] == "Town 0 (6)"
    assert 'id="regions"' not in page


def test_a_missing_age_is_said_to_cost_the_standardised_figure():
    rows = people_rows().query("year == 2001 and sex == 'male'")[1:]
    fit = eub.Model("y ~ age", rows, "poisson", exposure="n", area="id", strata="age").fit()
    with pytest.warns(eub.EubWarning, match=r"no combined figure.*0: 65\+"):
        assert data_of(fit.report(cmse="naive"))["subjects"][0]["name"] == "Age 0-14"
    with pytest.raises(eub.DataError, match=r"0: 65\+"):
        fit.report(cmse="naive", standard=STANDARD)


def test_causes_are_not_pooled_since_they_count_the_same_people():
    rows = people_rows().query("year == 2001 and age == '65+'").rename(columns={"sex": "cause"})
    rows["n"] = rows.groupby("id")["n"].transform("first")
    fit = eub.Model("y ~ cause", rows, "poisson", exposure="n", area="id", strata="cause").fit()
    subjects = data_of(fit.report(cmse="naive"))["subjects"]
    assert [subject["name"] for subject in subjects] == ["Cause: female", "Cause: male"]


def test_the_workbook_of_strata_has_every_key_and_the_region(table, tmp_path):
    people().save(tmp_path / "out.xlsx", table)
    rows, _ = publication(tmp_path / "out.xlsx")
    assert list(rows.columns[:6]) == ["id", "Name", "region", "year", "age", "sex"]
    assert list(rows.iloc[-1, :6]) == ["11", "Town 5, South", "South", "2003", "15-64", "male"]


def test_an_aggregate_is_published_as_a_fit_is(table, tmp_path):
    rates = people().aggregate(["id", "year"], standard="us2000", random_seed=1)
    page, own = rates.report(), rates.estimates()
    assert "the 2000 US standard population" in text_of(page, "answer")
    assert_allclose(numbers(cells_of(page)["lower"]), own["lower"].xs(2003, level=1), atol=0.5)
    strata = [subject for subject in data_of(page)["subjects"] if subject["isStratum"]]
    assert len(strata) == 6
    scope = {"data": people_rows()}
    exec(code_of(page), scope)
    pd.testing.assert_frame_equal(scope["table"], own)

    gap = rates.contrast("year", 2003, 2001, kind="ratio")
    assert "1 is credibly higher than a ratio of 1 and 11 are lower" in text_of(
        gap.report(), "answer"
    )
    gap.save(tmp_path / "gap.xlsx")
    rows, notes = publication(tmp_path / "gap.xlsx")
    assert_allclose(rows["Estimate"], gap.estimates()["estimate"], atol=0.005)
    assert "2003 divided by that for 2001" in notes
    gap.save(tmp_path / "gap.json")
    summary = json.loads((tmp_path / "gap.json").read_text())
    assert (summary["format_version"], summary["areas"]) == (1, 12)
    assert summary["aggregate"]["standard"] == "us2000"
    assert summary["aggregate"]["contrasts"][0]["reference"] == "2001"


def test_totals_are_added_up_and_compared_with_nothing(table):
    totals = people().aggregate("region", statistic="total", draws=200, random_seed=1)
    words = text_of(totals.report(), "answer")
    deaths = table["estimate"].to_numpy() @ people_rows()["n"] / 100_000
    assert f"These areas together: {deaths:,.0f}" in words
    assert "credibly" not in words


@pytest.fixture(scope="module")
def survey():
    """Shares that rise with the area's size, from next to nothing. The last has no sample."""
    rng = np.random.default_rng(3)
    size = np.linspace(100, 3000, 30).round()
    data = pd.DataFrame({"x": size, "state": np.where(size < 1500, "West", "East"), "se": 0.012})
    data["y"] = (size / 10_000 + rng.normal(0, 0.015, 30)).clip(0.005)
    data.loc[29, "y"] = np.nan
    return data, eub.Model("y ~ x", data, se="se", per=100, p=1).fit()


def test_a_survey_with_no_populations_has_an_average_area_until_it_is_benchmarked(survey):
    data, fit = survey
    table = fit.estimates("posterior")
    page = fit.report(table=table)
    assert f"Average area: {table['estimate'].mean():.1f}%" in text_of(page, "answer")
    assert "overall" not in (text_of(page, "answer") + text_of(page, "areas")).lower()

    adjusted = eub.benchmark(table, data["x"].to_numpy() / data["x"].sum(), 22.0)
    page = fit.report(table=adjusted)
    assert "Overall: 22.0%" in text_of(page, "answer")
    higher = cells_of(page)["direction"] == "Higher"
    assert list(higher) == list(adjusted["lower"] > 22)
    regions = [cells[0] for cells in data_of(page)["subjects"][0]["frames"][0]["regions"]]
    means = adjusted["estimate"].groupby(data["state"].to_numpy(), sort=False).mean()
    assert_allclose(numbers(regions), means, atol=0.1)


def test_low_shares_are_published_and_figures_with_no_sample_are_marked(survey, tmp_path):
    _, fit = survey
    table = fit.estimates("naive")
    assert table["reliability"].iloc[0] == "suppress"
    assert table["upper"].iloc[0] - table["lower"].iloc[0] < 5
    assert table["reliability"].iloc[-1] == "release"
    grades = cells_of(fit.report(table=table))["reliability"]
    assert (grades.iloc[0], grades.iloc[-1]) == ("Reliable", "No sample")
    fit.save(tmp_path / "out.xlsx", table)
    rows, notes = publication(tmp_path / "out.xlsx")
    assert rows["Estimate (%)"][0] == pytest.approx(table["estimate"].iloc[0], abs=0.05)
    assert rows["Note"][29] == "No sample: model only"
    assert "standard for proportions" in notes


@pytest.mark.parametrize(
    ("attrs", "scale", "grades"),
    [
        ({"measure": "share"}, 0.01, ["release", "suppress"]),
        ({"measure": "mean", "unit": "%"}, 1, ["release", "suppress"]),
        ({"measure": "share", "per": 100_000}, 1, ["suppress", "caution"]),
        ({"measure": "rate"}, 1, ["suppress", "caution"]),
    ],
)
def test_which_figures_are_judged_as_proportions(attrs, scale, grades):
    table = scale * pd.DataFrame({"estimate": [3.4, 50], "lower": [1.5, 33], "upper": [6.3, 67]})
    table["reliability"] = ["suppress", "caution"]
    table.attrs = attrs | {"level": 0.95, "reliability": "statcan"}
    assert list(published_grades(table)) == grades


@pytest.mark.parametrize("least", [0, 0.5])
def test_the_workbook_names_only_areas_whose_interval_excludes_the_figure(least, tmp_path):
    fit = sids(**NAMED)
    table = with_flags(fit.estimates("naive"), fit.flag(threshold="overall", min_probability=least))
    fit.save(tmp_path / "out.xlsx", table)
    overall = 1000 * 667 / 329_962
    covers = (table["lower"] < overall) & (overall < table["upper"])
    assert (covers & (table["direction"] != "unclear")).any()
    expected = table["direction"] if least else table["direction"].mask(covers, "unclear")
    assert list(publication(tmp_path / "out.xlsx")[0]["Higher or lower"]) == list(expected)


@pytest.mark.slow
def test_a_share_of_people_shows_its_poverty_line_its_regions_and_a_failed_check():
    rng = np.random.default_rng(4)
    census = pd.DataFrame({"area": np.arange(2400) % 12, "x": rng.normal(size=2400)})
    census["state"] = np.where(census["area"] < 6, "West", "East")
    sample = census[:240].assign(income=lambda rows: 100 + 20 * rows["x"] + rng.normal(0, 9, 240))
    fit = UnitModel("income ~ x", sample, census, area="area").fit(draws=200, random_seed=1)
    poor = fit.indicator("share", below=87)
    checks = pd.DataFrame({"ok": [False], "advice": ["wait"], "finding": ["Odd."]}, ["census"])
    page = poor.report(checks=checks)
    assert "87" in data_of(page)["subjects"][0]["definition"]
    regions = [cells[0] for cells in data_of(page)["subjects"][0]["frames"][0]["regions"]]
    assert_allclose(numbers(regions), poor.aggregate("state").estimates()["estimate"], atol=0.005)
    assert "1 check failed: census" in text_of(page, "answer")
    assert "Odd. To mend it: wait." in text_of(page, "checks")


def test_under_protection_only_what_is_listed_goes_out(tmp_path):
    rows = people_rows().query("year == 2001 and age == '0-14' and sex == 'male'")
    options = {name: PEOPLE[name] for name in ("exposure", "area", "label")}
    fit = eub.Model("y ~ 1", rows, "poisson", **options, protect=(1, 15)).fit()
    table = fit.estimates("naive").assign(crude="SECRET", n=rows["n"].to_numpy())
    table.attrs["warnings"] = ["A cell holds SECRET."]
    shapes = tiles(table.index, 4).assign(count="SECRET").set_crs(4326)
    with pytest.warns(eub.EubWarning, match="extra_warnings are left out"):
        fit.report(tmp_path / "r.html", table=table, boundaries=shapes, extra_warnings="SECRET")
    for name in ("t.csv", "t.xlsx"):
        with pytest.warns(eub.EubWarning, match="'crude' stayed out"):
            fit.save(tmp_path / name, table)
    fit.save(tmp_path / "t.json", table)
    fit.save(tmp_path / "t.geojson", table, boundaries=shapes)
    for name in ("r.html", "t.csv", "t.json", "t.geojson"):
        assert "SECRET" not in (tmp_path / name).read_text(), name
    assert "SECRET" not in str(
        [list(s.values) for s in openpyxl.load_workbook(tmp_path / "t.xlsx")]
    )
    assert list(pd.read_csv(tmp_path / "t.csv")["n"]) == list(rows["n"])
