"""`eub-pm units` gives what Python gives."""

import inspect

import pytest
import typer

import eub_pm as eub
from eub_pm.cli import app
from tests.engines.units.support import declare, population, surveyed

COMMAND = "units survey.csv --census census.parquet --formula 'y ~ x + kind' --area area"


@pytest.fixture
def tables(tmp_path):
    census = population([40] * 14).round(4)
    surveyed(census).to_csv(tmp_path / "survey.csv", index=False)
    census.drop(columns=["y", "z"]).to_parquet(tmp_path / "census.parquet")
    return surveyed(census), census


def test_every_argument_has_a_flag():
    flags = {option.name for option in typer.main.get_command(app).commands["units"].params}
    arguments = set(inspect.signature(eub.UnitModel).parameters)
    assert arguments - flags == {"sample", "n_jobs", "progressbar"}


def test_regions_medians(run, tables):
    outcome = run(
        f"{COMMAND} --unit-id unit --auto --draws 50 --seed 3 --indicator median "
        "--aggregate region --save medians.nc"
    )
    fit = declare(*tables, unit_id="unit").auto(random_seed=3, draws=50)
    wanted = list(fit.indicator("median").aggregate("region").estimates()["estimate"])
    assert list(outcome.table["estimate"]) == pytest.approx(wanted)
    assert list(eub.load("medians.nc").estimates()["estimate"]) == pytest.approx(wanted)
    assert "checks pass" in outcome.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--indicator share", "needs its line"),
        ("--below 3", "Leave it out"),
        ("--auto --nuts", "cannot go with --auto"),
        ("--group region", "needs --auto"),
        ("--chains 2", "needs --nuts"),
        ("--statistic total", "needs --aggregate"),
        ("--seed 1 --aggregate kind", "cannot be grouped by 'kind'"),
        ("-o census.parquet", "census.parquet"),
    ],
)
def test_refusals(run, tables, words, message):
    assert message in run(f"{COMMAND} {words}").refusal
