"""Whole commands, against the imports that they cannot avoid."""

import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.benchmarks.measure import Row, run, seconds, show, warm_seconds
from tests.shared_data import shared_path

EUB_PM = str(Path(sys.executable).with_name("eub-pm"))


def fit_spain(trials="n", file=None):
    file = file or shared_path("data/spain_poverty.csv")
    options = ["--formula", "y ~ female + employed", "--family", "binomial", "--trials", trials]
    return [EUB_PM, "fit", str(file), *options, "--area", "province", "--seed", "1"]


def against_import(work, took, module, target):
    base = warm_seconds(partial(run, sys.executable, "-c", f"import {module}"))
    detail = f"{show(took)} against {show(base)}"
    return Row(work, took / base, f"× `import {module}`", at_most=target, detail=detail)


def commands():
    for work, command, code in (
        ("`eub-pm --help`", [EUB_PM, "--help"], 0),
        ("an error in the file", fit_spain(file="absent.csv"), 2),
        ("an error in a column name", fit_spain(trials="size"), 2),
    ):
        imports = run(*command, expect=code, PYTHONPROFILEIMPORTTIME="1").stderr
        loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
        assert "typer" in loaded
        assert not {"pymc", "pytensor"} & loaded, f"{work} imports PyMC"
        took = warm_seconds(partial(run, *command, expect=code))
        yield against_import(work, took, "pandas", 2)

    took = warm_seconds(partial(run, *fit_spain()))
    yield against_import("`eub-pm fit` on Spain, cache warm", took, "pymc", 2)

    def cold():
        with tempfile.TemporaryDirectory() as cache:
            return seconds(partial(run, *fit_spain(), PYTENSOR_FLAGS=f"base_compiledir={cache}"))

    took = statistics.median(cold() for _ in range(3))
    yield against_import("the same, cache empty", took, "pymc", 6)
