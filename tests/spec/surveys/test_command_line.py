"""Standard errors that are zero but for rounding, from the file to the table."""

import json

import pytest

from tests.cli.conftest import run
from tests.shared_data import shared_path

__all__ = ["run"]
UNSAMPLED = "--on-zero-variance unsampled --cmse naive --json fit.json"


@pytest.mark.parametrize(
    ("name", "formula", "variance", "second"),
    [("tiny_se", "y ~ 1", 0.05355, None), ("tiny_se_1e-9", "y ~ C(major_area)", 0.0158, 1.040)],
)
def test_a_tiny_standard_error_is_a_zero(run, tmp_path, name, formula, variance, second):
    words, path = (
        f"fit --formula '{formula}' --se se --area area --p 1",
        shared_path(f"cases/{name}.csv"),
    )
    assert "area '1'" in run(words, path).refusal
    table = run(f"{words} {UNSAMPLED}", path).table
    assert list(table.index[~table["sampled"]]) == [1]
    fit = json.loads((tmp_path / "fit.json").read_text())
    assert 1 / fit["nu"] == pytest.approx(variance, rel=0.0032)
    assert second is None or table["estimate"][2] == pytest.approx(second, abs=5e-4)


def test_counties_with_one_cluster_are_predicted_or_given_a_fitted_variance(run):
    words, path = (
        "fit --formula 'api00 ~ 1' --se se --area county",
        shared_path("cases/one_cluster.csv"),
    )
    table = run(f"{words} {UNSAMPLED}", path).table
    assert table["sampled"].sum() == 9
    assert table["estimate"]["Colusa"] == pytest.approx(624.1, abs=0.05)
    assert table["cmse"][~table["sampled"]].tolist() == pytest.approx([9600] * 17, abs=50)
    kept = run(f"{words} --sample-size clusters --smooth-variance --cmse naive", path).table
    assert kept["sampled"].all()
    assert kept["direct"]["Colusa"] < kept["estimate"]["Colusa"] < kept["synthetic"]["Colusa"]
    assert kept["variance_given"]["Colusa"] < 1e-20 < 1 < kept["variance_used"]["Colusa"]
