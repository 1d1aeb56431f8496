"""Each flag reaches the argument of the same name."""

import inspect

import pandas as pd
import pytest
import typer

import eub_pm as eub
from eub_pm.cli import app
from tests.shared_data import dataset, shared_path

RUNNING = {"random_seed", "n_jobs", "progressbar"}


def flags(command):
    names = {option.name for option in typer.main.get_command(app).commands[command].params}
    return names | {"strata"} if "stratum" in names else names


@pytest.mark.parametrize(
    ("command", "function", "python_only"),
    [
        ("fit", eub.Model, {"data", "priors"}),
        ("compare", eub.Model, {"data", "priors"}),
        ("fit", eub.atlas, {"data", "groups", "check", "options", *RUNNING}),
        ("report", eub.Fit.aggregate, {"self", "by", "draws", *RUNNING}),
        ("report", eub.Fit.flag, {"self", "random_seed", "progressbar"}),
        ("area-table", eub.area_table, {"records"}),
        ("expected", eub.read_table, {"source", "text"}),
    ],
)
def test_every_argument_has_a_flag(command, function, python_only):
    assert set(inspect.signature(function).parameters) - flags(command) == python_only


@pytest.fixture
def declared(run, monkeypatch):
    """Run a command as far as the model, and return the arguments that it would get."""
    arguments = {}

    def note(_, **given):
        arguments.update(given)
        raise KeyboardInterrupt

    monkeypatch.setattr(eub.Model, "__init__", note)
    return lambda words: run(words, code=130) and arguments


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_words_become_the_values_that_python_takes(declared, data, command):
    arguments = declared(
        f"{command} areas.csv --formula 'y ~ x' --limits low high --censored 1-9 --protect 0-4 "
        "--p '~ x' --per 1000 --smooth-variance --missing -999 --missing x"
    )
    assert len(arguments.pop("data")) == len(data)
    assert arguments == {
        "formula": "y ~ x",
        "family": "normal",
        "limits": ("low", "high"),
        "censored": (1, 9),
        "protect": (0, 4),
        "p": "~ x",
        "per": 1000,
        "missing": [-999, "x"],
        "smooth_variance": True,
        "on_text": "error",
        "on_zero_variance": "error",
    }


@pytest.mark.parametrize(
    ("written", "read"),
    [(["2019", "2020"], [2019, 2020]), (["2020.1", "2020.10"], None), (["01", "02"], None)],
)
def test_ids_names_and_times_keep_their_spelling(declared, tmp_path, written, read):
    rows = "".join(f"1.10,007,{time},3\n" for time in written)
    (tmp_path / "panel.csv").write_text(f"id,name,Year,y\n{rows}")
    found = declared("fit panel.csv --formula 'y ~ 1' --area id --label name --time year")["data"]
    assert found[["id", "name", "Year"]].to_numpy().tolist() == [
        ["1.10", "007", time] for time in read or written
    ]


def test_compare_does_not_hold_p(run, data):
    assert "only be a formula" in run("compare areas.csv --formula 'y ~ x' --p 1").refusal


def test_a_two_stage_design(run):
    outcome = run(
        "aggregate --area county --value api00 --weight pw --cluster district --cluster school "
        "--fpc fpc1 --fpc fpc2",
        shared_path("data/apiclus2.csv"),
    )
    reference = pd.read_csv(shared_path("reference/survey_direct.csv"))
    wanted = reference.query("set == 'apiclus2' and variable == 'api00'").set_index("area")
    found = outcome.table
    assert list(found["se"]) == pytest.approx(list(wanted["se"][found.index]), abs=1e-9)
    assert "one cluster" in outcome.err


def test_replicate_weights(run):
    records = dataset("apisrs")[:4].assign(county="a", pw=3)
    for i in range(4):
        records[f"pw{i}"] = 4 * (records.index != i)
    records.to_csv("records.csv", index=False)
    command = "aggregate records.csv --area county --value api00 --weight pw"
    for scale in "--replicate-method jackknife", "--replicate-scale 0.75":
        found = run(f"{command} --replicate-weights 'pw*' {scale}").table
        assert found["se"].item() == pytest.approx(records["api00"].sem())
