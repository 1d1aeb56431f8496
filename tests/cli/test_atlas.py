"""eub-pm fit --by, and --auto."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.cli.support import MODEL
from tests.publish.store.support import COUNTS, districts, squares

ATLAS = f"fit causes.csv {MODEL} --by cause --by sex --p 1 --bootstrap 10"


@pytest.fixture
def causes(tmp_path):
    keys = [("01", 1), ("01", 2), ("02", 1)]
    parts = [districts(seed=k).assign(cause=c, sex=s) for k, (c, s) in enumerate(keys)]
    table = pd.concat(parts, ignore_index=True)
    table.to_csv(tmp_path / "causes.csv", index=False)
    return table


def test_it_is_the_function_and_resumes(run, causes, caplog):
    first = run(f"{ATLAS} --checkpoints kept --keep region --fdr 0.1")
    options = {"by": ["cause", "sex"], "p": 1, "bootstrap": 10, "fdr": 0.1}
    expected = eub.atlas("y ~ x", causes, **COUNTS, **options).table
    assert first.out.startswith("cause,sex,id,region,direct,")
    assert first.out.splitlines()[1].startswith("01,1,000,west,")
    np.testing.assert_allclose(first.table["cmse"], expected["cmse"])
    assert first.table["direction"].tolist() == expected["direction"].tolist()
    second = run(f"{ATLAS} --checkpoints kept --keep region --fdr 0.1")
    assert "3 of 3 subsets are in the checkpoints" in caplog.text
    assert second.out == first.out


def test_the_terminal_gives_each_subset_s_figure_and_not_its_notes(run, causes, caplog):
    outcome = run(f"{ATLAS} --protect 1-9 --no-check", code=0)
    assert re.search(r"rows +overall +higher +lower", outcome.err)
    assert "counts in 'y' are censored" not in outcome.err + caplog.text


def test_a_failed_subset_is_named_and_the_rest_is_written(run, causes):
    causes.loc[causes["sex"] == 2, "y"] = 0
    causes.to_csv("causes.csv", index=False)
    squares().to_file("map.geojson")
    outcome = run(f"{ATLAS} -o out.geojson --boundaries map.geojson --report page.html", code=1)
    assert outcome.err.count("cause = 01, sex = 2: All counts") == 1
    assert Path("out.geojson").read_text().count('"Feature"') == 32
    assert "are zero" in Path("page.html").read_text()


def test_each_subset_gets_the_areas_of_a_joined_file(run, causes):
    causes.drop(index=[3, 20], columns="x").to_csv("causes.csv", index=False)
    districts()[["id", "x"]].to_csv("register.csv", index=False)
    table = run(f"{ATLAS} --join register.csv --no-check").table.reset_index()
    unsampled = table.loc[~table["sampled"] & (table["id"] != 5), ["cause", "sex", "id"]]
    assert (len(table), unsampled.to_numpy().tolist()) == (48, [[1, 1, 3], [1, 2, 4]])


@pytest.mark.slow
def test_auto_alone_and_by_subset(run, causes):
    own = causes[:16]
    own.to_csv("causes.csv", index=False)
    command = f"fit causes.csv {MODEL} --auto --group region --seed 1"
    expected = eub.Model("y ~ x", own, **COUNTS).auto(groups=["region"], random_seed=1)
    np.testing.assert_allclose(run(command).table["estimate"], expected.estimates()["estimate"])
    by_subset = run(f"{command} --by cause --checkpoints kept").table
    np.testing.assert_allclose(by_subset["estimate"], expected.estimates()["estimate"], 0.05)
