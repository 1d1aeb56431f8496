import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.posterior.decisions import with_flags
from eub_pm.publish.export import summary_dict, write_json, write_results
from eub_pm.publish.glossary import explain
from tests.publish.support import NAMED, panel, sids
from tests.shared_data import dataset

KEYS = {
    *("format_version", "eub_pm_version", "family", "formula", "areas", "sampled_areas"),
    *("method", "reml", "random_seed", "beta", "nu", "p", "p_held"),
    *("loglik", "aic", "bic", "converged", "estimates", "warnings"),
    *("transform", "censored_areas", "scales", "weights"),
    *("per", "unit", "label_column", "time_column"),
    *("strata", "overall_name", "aggregate"),
}


@pytest.fixture(scope="module")
def model():
    data = dataset("scotland_lip").astype({"district": str})
    data.loc[:2, "district"] = ["=1+1", "<b>", "06037"]
    return eub.Model("y ~ aff", data, family="poisson", exposure="expected", area="district", p=1)


@pytest.fixture(scope="module")
def fit(model):
    return model.fit()


@pytest.fixture(scope="module")
def table(fit):
    return fit.estimates(bootstrap=20, level=0.9, threshold=1.5, random_seed=7)


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def strict(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def test_workbook(fit, table, tmp_path):
    table = table.assign(region="north")
    table.attrs["warnings"] = ["=Look out"]
    write_results(fit.result, table, tmp_path / "out.XLSX")
    book = sheets(tmp_path / "out.XLSX")
    assert list(book) == ["Estimates", "Parameters", "Columns", "Publication"]
    assert [row[0] for row in book["Estimates"][1:4]] == ["=1+1", "<b>", "06037"]
    assert [row[3] for row in book["Estimates"][1:]] == table["estimate"].tolist()
    cells = openpyxl.load_workbook(tmp_path / "out.XLSX")
    assert all(cell.data_type != "f" for sheet in cells for row in sheet for cell in row)

    lines = {row[0]: row[1] for row in book["Parameters"]}
    assert (lines["aff"], lines["nu"]) == (fit.beta["aff"], fit.nu)
    assert lines["Model"] == "56 sampled areas"
    notes = " ".join(row[1] for row in book["Parameters"] if row[0] == "Notes")
    assert float(notes.split()[1]) == pytest.approx(-173.71, abs=0.005)  # log-likelihood
    assert lines["Warnings"] == "=Look out"
    assert (lines["Seed of the estimates"], lines["Bootstrap replicates"]) == ("7", "20")
    assert f"numpy {np.__version__}" in lines["Versions"]

    meanings = {row[0]: row[2] for row in book["Columns"][1:]}
    assert tuple(meanings) == book["Estimates"][0]
    assert "90% interval" in meanings["lower"]
    assert "above 1.5" in meanings["prob_exceed"]
    assert "not computed by eub_pm" in meanings["region"]


def test_the_workbook_opens_on_a_rounded_sheet_and_programs_still_read_the_first(tmp_path):
    fit, path = sids(**NAMED), tmp_path / "out.xlsx"
    table = with_flags(fit.estimates("naive"), fit.flag(threshold="overall"))
    fit.save(path, table)
    for first in (pd.read_excel(path, engine="openpyxl"), eub.read_table(path)):
        np.testing.assert_allclose(first["estimate"], table["estimate"], rtol=1e-14)
    book = openpyxl.load_workbook(path)
    assert [sheet.title for sheet in book if sheet.sheet_view.tabSelected] == ["Publication"]
    assert book["Estimates"]["A1"].font.bold
    heading, *rows = book.active.values
    assert heading[:4] == ("fips", "Name", "Estimate (per 1,000 births)", "Lower 95% limit")
    weak = table["cv"] > 0.333
    assert 0 < weak.sum() < 100
    expected = table["estimate"].round(1).astype(object).mask(weak, "x")
    assert [row[2] for row in rows[:100]] == expected.tolist()
    assert (rows[3][1], rows[3][5], book.active["C5"].number_format) == (
        "Anson",
        "higher",
        "#,##0.0",
    )
    assert "than the overall figure" in " ".join(row[0] or "" for row in rows[100:])
    assert [summary_dict(fit.result)[key] for key in ("per", "unit")] == [1000, "births"]


def test_the_rounded_sheet_of_a_panel_has_its_times(tmp_path):
    panel().save(tmp_path / "out.xlsx", cmse="naive")
    assert sheets(tmp_path / "out.xlsx")["Publication"][2][:3] == ("0", "Town 0", "2002")


def test_other_formats_hold_the_table_alone(fit, table, tmp_path):
    write_results(fit.result, table, tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet")["cmse"].tolist() == table["cmse"].tolist()
    with pytest.raises(eub.DataError, match="must end in"):
        write_results(fit.result, table, tmp_path / "out.doc")


@pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")
def test_every_column_that_we_make_is_explained(fit):
    table = fit.estimates("taylor", bootstrap=20, threshold=1, random_seed=1)
    table = eub.benchmark(table, np.ones(56), 80)
    names = [*table.columns, "flagged", "q_value", "rank", "rank_lower", "rank_upper"]
    assert [name for name in names if "not computed" in explain(name, table.attrs).meaning] == []
    assert "benchmarking" in explain("cmse", table.attrs).meaning
    assert "benchmarking" not in explain("cmse", {}).meaning


def test_json(fit, table, tmp_path):
    write_json(fit.result, eub.benchmark(table, np.ones(56), 80), tmp_path / "out.json")
    got = strict(tmp_path / "out.json")
    assert set(got) == KEYS
    assert (got["format_version"], got["areas"], got["p"], got["p_held"]) == (1, 56, 1, True)
    assert got["loglik"] == pytest.approx(-173.71, abs=0.005)
    assert got["beta"] == fit.beta.to_dict()
    assert got["estimates"].pop("benchmark")["totals"][0]["total"] == 80
    assert got["estimates"] == {
        "cmse": "bootstrap",
        "level": 0.9,
        "threshold": 1.5,
        "bootstrap": 20,
        "failed_replicates": 0,
        "random_seed": 7,
        "overall": None,
        "fdr": None,
        "min_probability": None,
        "reliability": "statcan",
    }


def test_infinite_nu(tmp_path):
    fit = eub.Model("y ~ 1", {"y": [5] * 5, "e": [1] * 5}, family="poisson", exposure="e").fit()
    write_json(fit.result, None, tmp_path / "out.json")
    got = strict(tmp_path / "out.json")
    assert (got["nu"], got["p"], got["estimates"]) == (None, 0, None)
    assert got["beta"] == {"Intercept": pytest.approx(np.log(5))}
    assert got == summary_dict(fit.result)
    write_results(fit.result, fit.estimates(cmse="naive"), tmp_path / "out.xlsx")
    assert ("nu", "inf", None) in [row[:3] for row in sheets(tmp_path / "out.xlsx")["Parameters"]]


def test_posterior(model, tmp_path):
    posterior = model.integrate(random_seed=3)
    table = posterior.estimates()
    write_json(posterior.result, table, tmp_path / "out.json")
    got = strict(tmp_path / "out.json")
    assert set(got) == KEYS
    assert (got["method"], got["random_seed"], got["aic"]) == ("integrate", 3, None)
    assert got["estimates"]["cmse"] == "posterior"
    write_results(posterior.result, table, tmp_path / "out.xlsx")
    lines = {row[0]: row[1] for row in sheets(tmp_path / "out.xlsx")["Parameters"]}
    assert lines["aff"] == pytest.approx(posterior.beta["aff"])
    assert lines["Seed of the fit"] == "3"


def test_a_table_of_another_model_is_refused(fit, table, tmp_path):
    other = table.copy()
    other.attrs["family"] = "normal"
    with pytest.raises(eub.DataError, match="own estimates"):
        write_results(fit.result, other, tmp_path / "out.xlsx")
    with pytest.raises(eub.DataError, match="not str"):
        write_json(fit.result, "table", tmp_path / "out.json")
    assert not list(tmp_path.iterdir())
