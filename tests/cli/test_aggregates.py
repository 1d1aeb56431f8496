"""One command from deaths by age and year to standardised rates, regions and changes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import eub_pm as eub
from tests.publish.store.support import AGES, by_age, squares

FIT = (
    "fit deaths.csv --formula 'y ~ age + C(year)' --family poisson --exposure size --area id "
    "--time year --stratum age --per 1000 --p 1 --seed 1 --no-check"
)
FEW = "--aggregate-draws 200 --no-check"
# The European standard's people in the three bands.
WEIGHTS = pd.Series([54_000, 26_500, 19_500], AGES) / 100_000


@pytest.fixture
def rows(run, tmp_path):
    """The model's own rates, by row. Its fit is in fit.nc."""
    data = by_age((2020, 2021)).fillna({"y": 4})
    data.to_csv(tmp_path / "deaths.csv", index=False)
    table = run(f"{FIT} --cmse naive --save fit.nc").table
    return data.assign(estimate=table["estimate"].to_numpy(), id=data["id"].astype(int))


def standardised(rows, by):
    cells = rows.assign(cases=rows["estimate"] * rows["size"]).groupby([*by, "age"])
    return (cells["cases"].sum() / cells["size"].sum()).unstack() @ WEIGHTS


def test_standardised_rates_with_their_report_map_and_draws(run, rows):
    squares().to_file("map.geojson")
    outcome = run(
        f"{FIT} --aggregate id --aggregate year --standard esp2013 {FEW} --keep region --ranks "
        "--fdr 0.1 --min-probability 0.99 --report r.html --boundaries map.geojson --idata draws.nc"
    )
    found = outcome.table.set_index("year", append=True)
    np.testing.assert_allclose(found["estimate"], standardised(rows, ["id", "year"])[found.index])
    assert found["region"].tolist()[:6] == ["west"] * 4 + ["east"] * 2
    assert 0 < found["flagged"].sum() < (found["q_value"] <= 0.1).sum()
    assert "Standardised by age" in Path("r.html").read_text()
    draws = xr.load_dataset("draws.nc", group="posterior", engine="h5netcdf")
    assert draws["mu"].shape == (1, 200, 32)

    latest = rows[rows["year"] == 2021].groupby("age")
    overall = 1000 * (latest["y"].sum() / latest["size"].sum()) @ WEIGHTS
    shown = re.search(r"The overall figure in 2021: ([\d.]+) per 1,000", outcome.err)
    assert float(shown[1]) == pytest.approx(overall, abs=0.05)


def test_a_saved_fit_gives_regions_totals_and_a_standard_of_ones_own(run, rows):
    (100 * WEIGHTS[::-1]).rename_axis("band").rename("people").to_csv("standard.csv")
    run(f"report fit.nc --aggregate region --standard standard.csv {FEW} -o out.csv", code=0)
    found = pd.read_csv("out.csv", index_col="region")["estimate"]
    assert dict(found) == pytest.approx(dict(standardised(rows, ["region"])))
    outcome = run(f"report fit.nc --aggregate all --statistic total {FEW} -o out.csv", code=0)
    total = pd.read_csv("out.csv").squeeze()
    assert total["estimate"] == pytest.approx(rows["estimate"] @ rows["size"] / 1000)
    assert total["direct"] == pytest.approx(rows["y"].sum())
    assert f"{total['estimate']:,.0f} (" in outcome.err


def test_contrasts_chain(run, rows):
    run(
        f"report fit.nc --aggregate region --contrast age 65+ 0-44 --contrast year 2021 2020 {FEW} "
        "--kind ratio --kind difference -o out.csv",
        code=0,
    )
    cells = rows.assign(cases=rows["estimate"] * rows["size"]).groupby(["region", "year", "age"])
    rates = (cells["cases"].sum() / cells["size"].sum()).unstack()
    gap = (rates["65+"] / rates["0-44"]).unstack()
    found = pd.read_csv("out.csv", index_col="region")["estimate"]
    assert dict(found) == pytest.approx(dict(gap[2021] - gap[2020]))


def test_a_saved_aggregate_and_further_rows(run, rows):
    rates = eub.load("fit.nc").aggregate(["id", "year"], standard="esp2013", draws=200)
    rates.save("rates.nc")
    run("report rates.nc --contrast year 2021 2020 --no-check -o out.csv", code=0)
    wanted = standardised(rows, ["id", "year"]).unstack()
    np.testing.assert_allclose(pd.read_csv("out.csv")["estimate"], wanted[2021] - wanted[2020])

    Path("new.csv").write_text("id,year,age,size\n099,2021,65+,1000\n")
    run(f"report fit.nc --aggregate id --statistic total --new-data new.csv {FEW} -o o.csv", code=0)
    assert Path("o.csv").read_text().splitlines()[-1].startswith("099,")


def test_a_benchmark_uses_the_model_s_populations(run, data):
    command = "fit areas.csv --formula 'y ~ x' --family poisson --exposure size --area id"
    wanted = 1.05 * data["y"].sum() / data["size"].sum()
    outcome = run(f"{command} --cmse naive --benchmark-total {wanted}")
    assert np.average(outcome.table["estimate"], weights=data["size"]) == pytest.approx(wanted)
    shown = re.search(r"overall figure: ([\d.]+)", outcome.err)
    assert float(shown[1]) == pytest.approx(wanted, abs=0.01)
