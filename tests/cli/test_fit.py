"""`eub-pm fit`: the numbers, and where they go."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from tests import oracle
from tests.cases import REAL, model_of
from tests.cli.support import FIT, MODEL, QUICK
from tests.shared_data import dataset, reference, shared_path
from tests.spec.support import areas, assert_same, assert_sound, changed, every_family, plain

ODD_IDS = ["06037", "10", "2", "NA", "1.10", "=1+1", "<b>", "1e5", "Ñuble", "True"]


def summary():
    return json.loads(Path("fit.json").read_text())


def test_tokyo(run):
    outcome = run(
        "fit --family poisson --exposure expected --area municipality --seed 1 -o estimates.csv",
        *(shared_path("data/tokyo_mortality.csv"), "--formula", REAL["tokyo_mortality"][0]),
        code=0,
    )
    assert outcome.out == ""
    assert re.search(r"\nnu +39\.88 .*\np +0\.154\d? ", outcome.err)
    assert "log-likelihood -1007.888" in outcome.err
    assert "Wrote estimates.csv (262 areas)." in outcome.err
    table = pd.read_csv("estimates.csv")
    assert table["municipality"].equals(dataset("tokyo_mortality")["municipality"])
    assert_sound(table, "poisson")
    assert (table["cmse"] > 0).all()


@every_family
def test_the_table_goes_to_standard_output_and_the_rest_to_standard_error(run, family):
    data = areas(family)
    data.to_csv("in.csv", index=False)
    outcome = run(
        f"fit in.csv --formula 'y ~ x' --family {family} --{oracle.SIZE_OPTION[family]} size "
        "--area id --cmse naive --level 0.8 --threshold 0.5 --p 1 --json fit.json"
    )
    found, fit = outcome.table, summary()
    assert len(outcome.out.splitlines()) == 31
    assert "log-likelihood" in outcome.err
    assert list(found.index) == list(data["id"])
    eta = fit["beta"]["Intercept"] + fit["beta"]["x"] * data["x"]
    law = oracle.slab_law(family, oracle.mean(family, eta), fit["nu"], data["y"], data["n"])
    wanted = [law.mean(), law.var(), law.ppf(0.1), law.ppf(0.9), law.sf(0.5)]
    columns = ["estimate", "cmse", "lower", "upper", "prob_exceed"]
    np.testing.assert_allclose(found[columns].T, wanted, rtol=1e-5, atol=1e-9)


def test_a_terminal_gets_an_aligned_table(run, data, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = run(QUICK, code=0).out.splitlines()
    assert lines[0].split()[:3] == ["direct", "synthetic", "estimate"]
    assert len(set(map(len, lines))) == 1


def test_the_seed_that_is_shown_repeats_the_run(run, data):
    command = f"fit areas.csv {MODEL} --bootstrap 20"
    first = run(command, code=0)
    seed = int(re.search(r"Using --seed (\d+)\.", first.err)[1])
    assert run(command, "--seed", seed).out == first.out
    assert run(command, "--seed", seed + 1, code=0).out != first.out


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet", ".dta"])
def test_every_format_by_name_and_on_standard_input(run, data, suffix):
    path = Path("in" + suffix)
    {
        ".csv": lambda: data.to_csv(path, sep=";", decimal=",", encoding="utf-16", index=False),
        ".tsv": lambda: data.rename(columns=str.upper).to_csv(path, sep="\t", index=False),
        ".xlsx": lambda: data.to_excel(path, startrow=2, index=False),
        ".parquet": lambda: data.to_parquet(path),
        ".dta": lambda: data.to_stata(path),
    }[suffix]()
    by_name = run(f"fit {path} {MODEL} --cmse naive")
    assert_same(by_name.table, plain("poisson", data))
    assert run(f"fit - {MODEL} --cmse naive", stdin=path.read_bytes()).out == by_name.out


def test_flags_settle_an_ambiguous_file(run):
    rows = [f"Łódź {i}:{i}:1,{i}25" for i in range(6)]
    Path("in.txt").write_bytes("\n".join(["a:b:c", "id:y:size", *rows]).encode("cp1250"))
    command = "fit in.txt --formula y~1 --family poisson --exposure size --area id --cmse naive"
    command += " --encoding cp1250 --separator : --header-row 2"
    assert "--decimal" in run(command).refusal
    for flag, size in ("--decimal", 1.125), ("--thousands", 1125):
        assert run(command, flag, ",").table["direct"]["Łódź 1"] == pytest.approx(1 / size)


def test_a_sheet_is_chosen(run, data):
    with pd.ExcelWriter("in.xlsx") as book:
        data.to_excel(book, sheet_name="all", index=False)
        data[:12].to_excel(book, sheet_name="some", index=False)
    assert len(run(f"fit in.xlsx {MODEL} --cmse naive --sheet some").table) == 12


@pytest.mark.parametrize("source", ["in.csv", "in.xlsx"])
def test_ids_keep_their_order_and_spelling(run, source):
    data = areas("poisson", 10).assign(id=ODD_IDS)
    data.to_csv("in.csv", index=False)
    literal = {"options": {"strings_to_formulas": False}}
    data.to_excel("in.xlsx", index=False, engine="xlsxwriter", engine_kwargs=literal)
    for target in "out.csv", "out.xlsx":
        run(f"fit {source} {MODEL} --cmse naive -o {target}", code=0)
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames == ["Estimates", "Parameters", "Columns", "Publication"]
    cells = book["Estimates"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in ODD_IDS]
    written = pd.read_csv("out.csv", dtype=str, keep_default_na=False)["id"]
    assert list(written) == [name.replace("=", "'=") for name in ODD_IDS]


def test_without_ids_rows_count_from_one(run, data):
    found = run(QUICK.replace("--area id", "")).table
    assert (found.index.name, list(found.index)) == ("area", list(range(1, 31)))


def test_an_area_with_no_sample_has_an_empty_direct_estimate(run, data):
    changed(changed(data, [0], y="<5"), [1], y=0, size=0).to_csv("areas.csv", index=False)
    rows = [line.split(",") for line in run(QUICK, "--on-text", "unsampled").out.splitlines()]
    sampled = rows[0].index("sampled")
    assert [(row[1], row[sampled]) for row in rows[1:3]] == [("", "False")] * 2


def test_a_warning_is_one_line_and_reaches_the_summary(run, data):
    data.loc[[0, 29], "id"] = ["Ávila", "Total"]
    data.to_csv("areas.csv", index=False, encoding="cp1252")
    outcome = run(QUICK, "--json", "fit.json", code=0)
    shown = re.findall("^Warning: (.*)", outcome.err, re.MULTILINE)
    assert "cp1252" in shown[0]
    assert "total of other rows" in shown[1]
    assert outcome.err.count("('Total')") == 1
    assert sorted(summary()["warnings"]) == sorted(shown)
    assert outcome.table.index[0] == "Ávila"


def test_reml_with_the_analytic_mse_agrees_with_sae(run):
    wanted = reference("r_peers")["milk_fay_herriot"]["REML"]
    found = run(
        "fit --formula 'y ~ C(major_area)' --variance var --p 1 --reml --cmse analytic",
        *(shared_path("data/milk.csv"), "--json", "fit.json"),
    ).table
    np.testing.assert_allclose(found["estimate"], wanted["eblup"], rtol=1e-5)
    np.testing.assert_allclose(found["cmse"], wanted["mse"], rtol=1e-5)
    fit = summary()
    assert (fit["reml"], fit["p_held"], fit["areas"]) == (True, True, 43)
    assert 1 / fit["nu"] == pytest.approx(wanted["A"], rel=1e-5)


def test_em_and_bootstrap_draws(run, data):
    run(f"{FIT} --method em --bootstrap 25 --idata draws.nc --json fit.json", code=0)
    assert (summary()["method"], summary()["estimates"]["bootstrap"]) == ("em", 25)
    draws = xr.load_dataset("draws.nc", group="posterior", engine="h5netcdf")
    assert draws["mu"].shape == (1, 25, 30)


def test_integration(run, data):
    found = run(f"{FIT} --inference integrate --draws 500 --idata draws.nc").table
    assert_same(found, model_of("poisson", data).integrate(500, 1).estimates())
    draws = xr.load_dataset("draws.nc", group="posterior", engine="h5netcdf")["mu"]
    assert draws.shape == (1, 500, 30)
    assert (abs(draws.mean(["chain", "draw"]) - found["estimate"]) < found["cmse"] ** 0.5 / 4).all()


@pytest.mark.slow
def test_nuts(run, data):
    outcome = run(
        f"{FIT} --inference hb --draws 400 --tune 400 --chains 2 --target-accept 0.9 "
        "--idata draws.nc --json fit.json"
    )
    found, wanted = outcome.table, plain("poisson", data, inference="integrate")
    assert (abs(found["estimate"] - wanted["estimate"]) < 0.25 * wanted["cmse"] ** 0.5).all()
    assert "divergences" in outcome.err
    assert summary()["method"] == "nuts"
    draws = xr.load_dataset("draws.nc", group="posterior", engine="h5netcdf")
    assert draws["mu"].shape == (2, 400, 30)


def test_the_terminal_leads_with_the_finding_and_says_each_thing_once(run, data):
    data = changed(data, [7], y=round(20 * data["size"][7]))
    data.to_csv("areas.csv", index=False)
    data[["id"]].assign(other=np.roll(data["id"], 1)).to_csv("pairs.csv", index=False)
    outcome = run(f"{FIT} --cmse posterior --neighbours pairs.csv")
    lines, table = outcome.err.strip().splitlines(), outcome.table
    overall = data["y"].sum() / data["size"].sum()
    assert lines[0] == f"The overall figure: {overall:.2f}"
    higher, lower = (table["lower"] > overall).sum(), (table["upper"] < overall).sum()
    assert re.match(f"Of 30 areas, {higher} \\w+ higher than that and {lower} lower", lines[1])
    assert (lines[2], lines[3].split()[0]) == ("Higher:", "a7")
    assert outcome.err.count("The map has 30 areas") == 1
