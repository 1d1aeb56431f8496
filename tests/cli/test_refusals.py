"""Bad input exits 2 with one message, before any work and with no file touched."""

import os
from pathlib import Path

import numpy as np
import pytest

from eub_pm.api.model import Model
from tests.cli.support import FIT, MODEL, QUICK, overridden
from tests.spec.support import changed


@pytest.fixture(autouse=True)
def nothing_is_fitted(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Model, "fit", interrupt)


@pytest.mark.parametrize("command", ["fit", "compare"])
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"x": np.nan}, "'x' is missing for id 'a2'"),
        ({"y": -1}, "'y' is negative for id 'a2'"),
        ({"y": "<5"}, "--on-text unsampled"),
        ({"size": np.inf}, "'size' is infinite for id 'a2'"),
        ({"size": 0}, "positive with zero exposure for id 'a2'"),
        ({"id": "a0"}, "duplicate area ids: 'a0'"),
    ],
)
def test_bad_cells(run, data, command, cells, message):
    changed(data, [2], **cells).to_csv("areas.csv", index=False)
    assert message in run(f"{command} areas.csv {MODEL}").refusal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--family poison", "Did you mean 'poisson'?"),
        ("--family binomial", "takes trials= (--trials)"),
        ("--exposure sise", "Did you mean 'size'?"),
        ("--formula 'y ~ x +'", "cannot be used"),
        ("--formula 'y ~ id'", "id column used as a category"),
        ("--p 2", "from 0 to 1"),
        ("--p half", 'or a formula such as "~ x"'),
        ("--censored 9-1", "--censored must be a range of counts such as 1-9"),
        ("--protect few", "--protect must be a range"),
        ("--protect 1-9 --keep Y", "--keep Y would give away the counts"),
        ("--protect 1-9 --benchmark-total 9 --benchmark-weights y", "would give away the counts"),
        ("--map-time 2020", "--map-time needs --map"),
        ("--moe-level 0.95", "--moe-level needs --moe"),
        ("--neighbour-id fips", "--neighbour-id needs --neighbours"),
        ("--cmse posterior --bootstrap 50", "leave out --bootstrap"),
        ("--level 95", "--level must be a number strictly between 0 and 1"),
        ("--threshold nan", "--threshold must be a finite number"),
        ("--jobs 0", "--jobs must be"),
        ("--inference integral", "Did you mean 'integrate'?"),
        ("--cmse bootsrap", "Did you mean 'bootstrap'?"),
        ("--cmse naive --bootstrap 50", "leave out --bootstrap"),
        ("--inference hb --bootstrap 50", "--bootstrap needs --inference eb"),
        ("--chains 2", "--chains needs --inference hb"),
        ("--bootstrap 0 --idata out.nc", "--idata needs draws"),
        ("--p 1 --fdr 0.1", "--fdr needs --threshold"),
        ("--title Deaths", "--title needs --report"),
        ("--boundaries map.geojson", "--boundaries needs --report or --map"),
        ("--map out.png", "--map needs --boundaries"),
        ("--keep regoin", "Did you mean 'region'?"),
        ("--keep estimate", "the output has a column of that name"),
        ("--join areas.csv --area ident", "no column 'ident'"),
        ("--benchmark-weights n", "needs --benchmark-total"),
        ("--benchmark-total 9 --benchmark-weights n --benchmark-by region", "a column that holds"),
        ("--benchmark-total n --benchmark-weights n --benchmark-by region", "one total for each"),
        ("--benchmark-total 9 --benchmark-weights region", "'region' should hold numbers"),
        ("--benchmark-total 9 --benchmark-weights n --benchmark-method rato", "mean 'ratio'?"),
        ("--aggregate regoin", "Did you mean 'region'?"),
        ("--aggregate region --statistic totl", "Did you mean 'total'?"),
        ("--aggregate region --standard us2000", "strat"),
        ("--aggregate region --keep x", "--keep x differs among the rows"),
        ("--aggregate region --cmse naive", "--cmse cannot apply with --aggregate"),
        ("--aggregate all --boundaries map.geojson --map a.png", "nothing to map"),
        ("--aggregate region --contrast region north middle", "There is no region 'middle'"),
        ("--contrast region north south --kind ratio --kind ratio", "once for each --contrast"),
        ("--standard us2000", "--standard needs --aggregate or --report"),
        ("--contrast region north --ranks", "takes a key and two of its levels"),
        ("--kind ratio", "--kind needs --contrast"),
        ("--min-probability 0.9", "--min-probability needs --fdr"),
        ("--protect 1-9 --benchmark-total n", "would publish each group's total"),
        ("--protect 1-9 --benchmark-total 9 --benchmark-weights n", "could be made from the"),
        ("-o out.doc", "must end in .csv"),
        ("-o nowhere/out.csv", "no folder"),
        ("--json out.html --report out.html", "must end in .json"),
    ],
)
def test_bad_options(run, data, options, message):
    assert message in run(overridden(FIT, options)).refusal
    assert os.listdir() == ["areas.csv"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{FIT} --seed=2", "--seed takes one value, but was given 1 and 2."),
        (f"{FIT} -oa.csv --output b.csv", "--output takes one value, but was given a.csv and b"),
        (f"{FIT} --limits a b --limits a c", "was given a b and a c."),
        ("report fit.nc --title A --title B", "--title takes one value"),
        ("aggregate areas.csv --area region --value x --value y", "--value takes one value"),
    ],
)
def test_no_value_of_an_option_is_dropped(run, data, command, message):
    assert message in run(command).refusal


def test_a_repeat_that_loses_nothing_is_allowed(run, data):
    run(f"{FIT} --seed 1 --ranks --ranks --keep x --keep n --unit=--seed", code=130)


def test_a_misspelt_file_or_flag_gets_the_nearest(run, data):
    assert "Did you mean 'areas.csv'?" in run(f"fit area.csv {MODEL}").refusal
    assert "standard input. It is empty" in run(f"fit - {MODEL}").refusal
    assert "--bootstrap" in run(f"{FIT} --boostrap 5", code=2).err


@pytest.mark.parametrize("target", ["areas.csv", "./areas.csv", "soft.csv", "hard.csv"])
@pytest.mark.parametrize(
    "command",
    [
        QUICK,
        f"fit other.csv --join areas.csv {MODEL}",
        f"compare areas.csv {MODEL}",
        "expected areas.csv --count y --population size --area id",
        "expected other.csv --rates areas.csv --count y --population size --area id",
        "aggregate areas.csv --area region --value x",
    ],
)
def test_an_input_is_never_written_over(run, data, command, target):
    before = Path("areas.csv").read_bytes()
    os.symlink("areas.csv", "soft.csv")
    os.link("areas.csv", "hard.csv")
    assert "It is also an input" in run(command, "-o", target).refusal
    assert Path("areas.csv").read_bytes() == before


def test_an_interrupt_leaves_the_old_output(run, data):
    Path("out.csv").write_text("old")
    assert run(f"{FIT} -o out.csv") == (130, "", "Interrupted.\n")
    assert Path("out.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["areas.csv", "out.csv"]


@pytest.mark.parametrize(
    ("text", "secret"),
    [
        ("id,y,x,size\na,20,1,50\nb,7,0.25\nc,30,2,60\nd,12,1,40\n", "b,7"),
        ("a,7,0.25,50\nb,20,1,50\nc,30,2,60\n", "'7'"),
    ],
    ids=["a short line", "no header"],
)
def test_a_file_that_cannot_be_read_is_not_quoted_under_protect(run, tmp_path, text, secret):
    (tmp_path / "odd.csv").write_text(text)
    command = "fit odd.csv --formula 'y ~ x' --family poisson --exposure size --area id"
    assert secret in run(command, code=2).err
    said = run(f"{command} --protect 1-9", code=2).err
    assert secret not in said
    assert "--protect withholds" in said
