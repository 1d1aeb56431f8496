"""Whole commands, against the imports that they cannot avoid."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.benchmarks.measure import Row, in_turns, run, show
from tests.shared_data import shared_path

EUB_PM = str(Path(sys.executable).with_name("eub-pm"))


def fit_spain(trials="n", file=None):
    file = file or shared_path("data/spain_poverty.csv")
    options = ["--formula", "y ~ female + employed", "--family", "binomial", "--trials", trials]
    return [EUB_PM, "fit", str(file), *options, "--area", "province", "--seed", "1"]


def against_import(work, command, module, target):
    took, base = in_turns(command, partial(run, sys.executable, "-c", f"import {module}"), 7)
    detail = f"{show(took)} against {show(base)}"
    return Row(work, took / base, f"× `import {module}`", at_most=target, detail=detail)


def fit_with_cache(folder):
    run(*fit_spain(), PYTENSOR_FLAGS=f"base_compiledir={folder}")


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
        yield against_import(work, partial(run, *command, expect=code), "pandas", 2)

    # A cache of its own, since PyTensor reads the whole of a cache, whatever else has filled it.
    with tempfile.TemporaryDirectory() as folder:
        warm = partial(fit_with_cache, Path(folder, "warm"))
        yield against_import("`eub-pm fit` on Spain, cache warm", warm, "pymc", 2)

        def cold():
            fit_with_cache(tempfile.mkdtemp(dir=folder))

        yield against_import("the same, cache empty", cold, "pymc", 6)
