"""What only a real process shows: imports, pipes and redirection."""

import os
import re
import shlex
import subprocess
import sys
from importlib import metadata

import pytest
import typer

from eub_pm.cli import app
from tests.cli.support import FIT, MODEL, QUICK
from tests.shared_data import ROOT


def process(folder, words, *python_options, **streams):
    command = [sys.executable, *python_options, "-m", "eub_pm.cli", *shlex.split(words)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run(command, cwd=folder, text=True, check=False, timeout=600, **streams)


@pytest.mark.parametrize(
    ("words", "code", "also_spared"),
    [
        ("fit --help", 0, {"numpy", "pandas"}),
        (f"fit absent.csv {MODEL}", 2, {"scipy"}),
        (FIT.replace("~ x", "~ regoin"), 2, set()),
    ],
    ids=["help", "file", "column"],
)
def test_help_and_bad_input_do_not_wait_for_pymc(tmp_path, data, words, code, also_spared):
    done = process(tmp_path, words, "-X", "importtime")
    imported = set(re.findall(r"^import time:.*\| +(\w+)", done.stderr, re.MULTILINE))
    assert done.returncode == code
    assert "typer" in imported
    assert not imported & {"pymc", "pytensor", "arviz", "matplotlib", *also_spared}
    assert len(re.findall(r"^(?!import time:).", done.stderr, re.MULTILINE)) == (code == 2)


@pytest.mark.slow
def test_a_report_does_not_wait_for_matplotlib(tmp_path, data):
    done = process(tmp_path, f"{QUICK} -o out.csv --report r.html", "-X", "importtime")
    assert done.returncode == 0
    assert "Funnel plot" in (tmp_path / "r.html").read_text()
    assert "jinja2" in done.stderr
    assert "matplotlib" not in done.stderr


@pytest.mark.slow
def test_in_a_pipeline_only_the_table_is_on_standard_output(tmp_path, data, run):
    done = process(tmp_path, QUICK.replace("areas.csv", "-"), input=data.to_csv(index=False))
    assert (done.returncode, done.stdout) == (0, run(QUICK).out)
    assert "log-likelihood" in done.stderr
    assert "Warning" not in done.stderr


def test_a_redirected_input_is_not_written_over(tmp_path, data):
    with (tmp_path / "areas.csv").open() as source:
        done = process(tmp_path, f"fit - {MODEL} -o areas.csv", stdin=source)
    assert done.returncode == 2
    assert "also an input" in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe in another way")
def test_a_reader_that_has_had_enough_is_no_error(tmp_path, data):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed:
        done = process(tmp_path, "aggregate areas.csv --area region --value x", stdout=closed)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_version(run):
    assert run("--version") == (0, f"eub-pm {metadata.version('eub_pm')}\n", "")


def test_every_option_has_help_and_is_in_the_manual():
    page = (ROOT / "docs" / "cli.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"--[a-z-]+", page))
    for name, command in typer.main.get_command(app).commands.items():
        assert f"## {name}\n" in page or command.hidden
        for option in command.params:
            assert option.help
            assert {flag for flag in option.opts if flag.startswith("--")} <= documented
