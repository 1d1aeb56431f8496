"""Monte Carlo errors, checkpoints and the `study` command."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import eub_pm as eub
from eub_pm.assess.studies.runner import Scenario, run_study
from eub_pm.cli import app


def mean_of_normals(calls, *, stop_after=None, failed=0):
    def batch(runs, rng):
        if len(calls) == stop_after:
            raise KeyboardInterrupt
        calls.append(runs)
        return {"failed": np.array(failed), "sum": rng.normal(3, 2, runs).sum()}

    return [Scenario({"study": "x"}, 100_003, batch, lambda m: {("a", "mean", ""): m["sum"]})]


def test_the_standard_error_of_a_mean():
    calls = []
    row = run_study(mean_of_normals(calls), 1).iloc[0]
    assert sum(calls) == row["runs"] == 100_003
    assert row["mc_se"] == pytest.approx(2 / 100_003**0.5, rel=0.2)
    assert row["value"] == pytest.approx(3, abs=4 * row["mc_se"])


def test_an_interrupted_study_resumes_to_the_same_digits(tmp_path):
    whole, rest = [], []
    expected = run_study(mean_of_normals(whole), 1)
    with pytest.raises(KeyboardInterrupt):
        run_study(mean_of_normals([], stop_after=7), 1, tmp_path)
    next(tmp_path.iterdir()).write_bytes(b"cut short")
    resumed = run_study(mean_of_normals(rest), 1, tmp_path)
    pd.testing.assert_frame_equal(resumed, expected, check_exact=True)
    assert len(rest) == len(whole) - 6


def test_another_seed_does_not_reuse_checkpoints(tmp_path):
    first, second = (run_study(mean_of_normals([]), seed, tmp_path) for seed in (1, 2))
    assert first["value"][0] != second["value"][0]


def test_failed_fits_are_reported():
    with pytest.warns(eub.EubWarning, match="did not converge"):
        run_study(mean_of_normals([], failed=1), 1)


def test_the_command_writes_a_table_and_resumes(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    for output in ("first.csv", "again.csv"):
        result = CliRunner().invoke(app, ["study", "table2", "--runs", "10", "-o", output])
        assert result.exit_code == 0, result.output
    table = pd.read_csv("first.csv")
    assert set(table["slab"]) == {"conjugate", "log-normal", "two-point"}
    assert (table["mc_se"] > 0).all()
    assert table.equals(pd.read_csv("again.csv"))
    assert "30 of 30 batches are already done" in caplog.text


def test_a_misspelt_study_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(app, ["study", "tabel3"])
    assert result.exit_code == 2
    assert "table3" in result.output
