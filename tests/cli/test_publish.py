"""From raw records to a published table, map and report, by the command line alone."""

import html
import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.support import MODEL, QUICK
from tests.shared_data import dataset, reference, shared_path
from tests.spec.support import assert_same, changed, plain


def reference_case(file):
    return next(case for case in reference("fits") if case["file"] == file)["uncertain"]


def test_from_strata_to_relative_risks(run):
    wanted = dataset("penn_lung").set_index("county")
    counts = run(
        "expected --count y --population exposure --area county --stratum race --stratum gender",
        *("--stratum", "age", shared_path("data/penn_lung_strata.csv")),
    )
    np.testing.assert_allclose(counts.table[["y", "expected"]], wanted[["y", "expected"]], 1e-8)
    wanted["smoking"][::-1].to_csv("smoking.csv")
    found = run(
        "fit - --join smoking.csv --formula 'y ~ smoking' --family poisson --exposure expected "
        "--area county --cmse naive",
        stdin=counts.out.encode(),
    ).table
    first = reference_case("penn_lung.csv")["first_estimates"]
    np.testing.assert_allclose(found["estimate"][:3], first, rtol=1e-4)


def test_from_households_to_poverty_rates(run):
    run(
        "area-table --area province --value income --below-median 0.7 -o poverty.xlsx",
        *("--covariate", "female:gen=2", "--covariate", "employed:labor=1"),
        shared_path("data/spain_income_units.csv"),
        code=0,
    )
    written = pd.read_excel("poverty.xlsx", engine="openpyxl")
    pd.testing.assert_frame_equal(written, dataset("spain_poverty"))
    found = run(
        "fit poverty.xlsx --formula 'y ~ female + employed' --family binomial --trials n "
        "--area province --cmse naive"
    ).table
    first = reference_case("spain_poverty.csv")["first_estimates"]
    np.testing.assert_allclose(found["estimate"][:3], first, rtol=1e-4)


def test_expected_counts_at_supplied_rates(run):
    Path("in.csv").write_text("id,age,y,n,x\n01,young,1,100,5\n01,old,9,50,5\n02,old,2,10,6\n")
    Path("rates.csv").write_text("age,rate\nold,200\nyoung,20\n")
    command = "expected in.csv --count y --population n --area id --per 1000"
    by_age = run(f"{command} --stratum age --rates rates.csv --keep x")
    assert by_age.out == "id,y,n,expected,x\n01,10,150,12,5\n02,2,10,2,6\n"
    assert list(run(f"{command} --rate 100").table["expected"]) == pytest.approx([15, 1])
    assert "not both" in run(f"{command} --rate 100 --rates rates.csv").refusal


def test_means_and_counts_of_records(run):
    Path("in.csv").write_text("id,v,w\na,1,1\na,5,3\nb,2,1\nb,4,1\n")
    command = "aggregate in.csv --area id --value v"
    np.testing.assert_allclose(run(command).table[["y", "var"]], [[3, 4], [3, 1]])
    assert list(run(f"{command} --pool-variance").table["var"]) == [2.5, 2.5]
    assert list(run(f"{command} --weight w").table["y"]) == [4, 3]
    assert run(f"{command} --below 4.5").out == "id,y,n\na,1,2\nb,2,2\n"
    assert "Choose from" in run(f"{command} --covariate income").refusal


def test_a_joined_register_adds_the_areas_with_no_sample(run, data):
    data[["id", "y", "size"]][:25].to_csv("survey.csv", index=False)
    data[["region", "id", "x"]].to_csv("census.csv", index=False)
    found = run(f"fit survey.csv --join census.csv {MODEL} --cmse naive --keep region").table
    assert_same(found, plain("poisson", changed(data, range(25, 30), y=np.nan)))
    assert list(found.iloc[:, 0]) == list(data["region"])


@pytest.mark.parametrize("method", ["ratio", "cmse"])
def test_benchmarks_are_met(run, data, method):
    totals = data.groupby("region")["y"].transform("sum")
    data.assign(total=totals).to_csv("areas.csv", index=False)
    command = f"{QUICK} --benchmark-weights size --benchmark-method {method} --benchmark-total"
    overall = run(command, data["y"].sum() + 9).table
    assert overall["estimate"].to_numpy() @ data["size"] == pytest.approx(data["y"].sum() + 9)
    factors = overall["estimate"] / overall["unbenchmarked"]
    assert (np.ptp(factors) < 1e-12) == (method == "ratio")
    found = run(f"{command} total --benchmark-by region").table
    counts = found["estimate"].to_numpy() * data["size"]
    np.testing.assert_allclose(counts.groupby(data["region"]).transform("sum"), totals)


def test_flags_and_ranks_find_the_planted_area(run, data):
    changed(data, [7], y=20 * data["size"][7]).to_csv("areas.csv", index=False)
    found = run(f"{QUICK} --fdr 0.05 --threshold 10 --ranks").table
    assert list(found.index[found["flagged"]]) == ["a7"]
    assert list(found.loc["a7", ["rank", "rank_lower", "rank_upper"]]) == [30, 30, 30]


@pytest.fixture
def squares(data, tmp_path):
    pytest.importorskip("geopandas")
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    features = [
        {
            "type": "Feature",
            "properties": {"code": name},
            "geometry": {"type": "Polygon", "coordinates": [(corners + divmod(i, 5)).tolist()]},
        }
        for i, name in enumerate(data["id"])
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (tmp_path / "squares.geojson").write_text(json.dumps(collection))


def test_a_report_with_its_map_warnings_and_command(run, data, squares):
    changed(data, [0], id="<b>", region="<i>").to_csv("areas.csv", index=False)
    command = f"fit areas.csv {MODEL} --cmse naive --keep region --report out.html --title Deaths"
    command += " --boundaries squares.geojson"
    outcome = run(command, code=0)
    page = Path("out.html").read_text(encoding="utf-8")
    assert "<title>Deaths</title>" in page
    assert '<svg id="map"' in page
    for text in "b", "i":
        assert f"&lt;{text}&gt;" in page
        assert f"<{text}>" not in page
    assert f"eub-pm {command} --seed " in html.unescape(page)
    unmatched = "In the table but not the boundaries: '<b>'"
    assert outcome.err.count(unmatched) == html.unescape(page).count(unmatched) == 1


def test_a_map_of_any_column(run, data, squares):
    command = f"{QUICK} --boundaries squares.geojson --boundary-id code"
    run(f"{command} --map out.png", code=0)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    run(f"{command} --map out.svg --keep region --map-column region", code=0)
    assert "<!-- north -->" in Path("out.svg").read_text()


def test_a_kept_column_can_hold_the_ids_of_the_map(run, data, squares):
    data.rename(columns={"id": "code"}).assign(id=range(30)).to_csv("areas.csv", index=False)
    command = f"{QUICK} --keep code --boundaries squares.geojson --boundary-id code --map out.png"
    assert "Warning" not in run(command, code=0).err


def test_boundaries_that_do_not_match_are_refused_before_the_fit(run, data, squares):
    command = f"{QUICK} --boundaries squares.geojson --boundary-id cod --map out.png -o out.csv"
    assert "Did you mean 'code'?" in run(command).refusal
    assert "Did you mean 'prob_effect'?" in run(command, "--map-column", "prob_efect").refusal
    assert sorted(os.listdir()) == ["areas.csv", "squares.geojson"]


def test_boundaries_given_as_neighbours_are_drawn(run, data, squares):
    run(f"{QUICK} --neighbours squares.geojson --map out.png --report out.html", code=0)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert '<svg id="map"' in Path("out.html").read_text(encoding="utf-8")


def test_pairs_of_neighbours_are_no_map(run, data):
    data[["id"]].assign(other=np.roll(data["id"], 1)).to_csv("pairs.csv", index=False)
    assert "Give --boundaries" in run(f"{QUICK} --neighbours pairs.csv --map out.png").refusal
    assert "also an input" in run(f"{QUICK} --neighbours pairs.csv -o pairs.csv").refusal


def test_columns_stay_with_their_rows_when_a_total_is_left_out(run, data):
    total = {"id": "Total", "x": 0, "y": data["y"].sum(), "size": data["size"].sum()}
    pd.concat([pd.DataFrame([total]), data]).to_parquet("areas.parquet")
    command = QUICK.replace(".csv", ".parquet")
    found = run(f"{command} --keep size --benchmark-total 500 --benchmark-weights size").table
    assert found["size"].to_dict() == pytest.approx(data.set_index("id")["size"].to_dict())
    assert found["size"] @ found["estimate"] == pytest.approx(500)


def test_a_panel_is_joined_benchmarked_and_mapped_by_time(run, data, squares):
    years = [data.assign(year=year, total=year / 4) for year in (2019, 2020)]
    pd.concat(years).drop(columns="x").to_csv("areas.csv", index=False)
    data[["id", "x"]].to_csv("register.csv", index=False)
    found = run(
        f"{QUICK} --time year --join register.csv --keep size --benchmark-total total "
        "--benchmark-weights size --benchmark-by year "
        "--boundaries squares.geojson --map out.svg --map-time 2019"
    ).table
    totals = (found["size"] * found["estimate"]).groupby(found["year"]).sum()
    assert totals.to_dict() == pytest.approx({2019: 2019 / 4, 2020: 2020 / 4})
    assert re.search("<!-- [^>]*2019[^>]* -->", Path("out.svg").read_text())


def test_kept_columns_named_like_the_output_s_are_not_lost(run, data):
    data.assign(label="mine", reliability="good").to_csv("areas.csv", index=False)
    outcome = run(f"{QUICK} --keep label --keep reliability")
    assert list(outcome.table.iloc[0][["label", "input_reliability"]]) == ["mine", "good"]
    assert "kept as 'input_reliability'" in outcome.err
