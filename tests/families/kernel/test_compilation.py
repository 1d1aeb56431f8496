"""When kernels are compiled, and with what."""

import os
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

from eub_pm.families.kernel import compiler
from eub_pm.families.kernel.vector_loop import Program
from eub_pm.families.poisson import Poisson
from tests import oracle
from tests.cases import model_of, synthetic
from tests.shared_data import ROOT


@pytest.fixture
def compilations(monkeypatch):
    calls, compiled = [], Program.compiled

    def counting(program, *args):
        calls.append(program)
        return compiled(program, *args)

    monkeypatch.setattr(Program, "compiled", counting)
    return calls


def test_only_the_first_fit_compiles(compilations):
    class Fresh(Poisson):
        pass

    def fit(seed, m, formula, **options):
        data = synthetic("poisson", m, seed=seed)
        return model_of("poisson", data, formula, family=Fresh(), **options).fit()

    fit(0, 40, "y ~ x")
    assert len(compilations) == 1

    fit(1, 75, "y ~ x + I(x**2)").estimates(bootstrap=30, random_seed=1)
    fit(2, 20, "y ~ 1", p=1).estimates("naive")
    assert len(compilations) == 1


# Prints each message, and how many compiled loops the cache held when it was said.
NEW_BUILDER = """
import logging, pathlib, sys
import pytensor.tensor as pt
from eub_pm.families import FAMILIES
from eub_pm.families.kernel import cache, fuse, graphs

class Spy(logging.Handler):
    def emit(self, record):
        files = pathlib.Path(sys.argv[1]).rglob("*")
        print(sum(f.suffix in (".so", ".nbc") for f in files), record.getMessage())

logging.getLogger("eub_pm").addHandler(Spy())
x = pt.dscalar()
graphs.new_square = lambda family: fuse.Fused({x: "cell"}, [x * x])
cache.kernel(FAMILIES["normal"], "new_square")
"""


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", ",cxx="], ids=["c", "numba"])
def test_compiling_is_announced_beforehand_and_only_when_it_happens(tmp_path, flags):
    def said():
        environment = {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}{flags}"}
        command = [sys.executable, "-c", NEW_BUILDER, tmp_path]
        return subprocess.check_output(command, env=environment, cwd=ROOT, text=True).splitlines()

    (cold,) = said()
    assert cold.startswith("0 Compiling the Fay-Herriot new square (")
    assert said() == []


def test_numba_stands_in_for_a_missing_c_compiler():
    script = """
import eub_pm as eub
from eub_pm.families import FAMILIES
from eub_pm.families.kernel.cache import kernel
from tests.cases import model_of, synthetic
loglik = model_of("normal", synthetic("normal")).fit().loglik
print(kernel(FAMILIES["normal"], "likelihood").linker, loglik)
"""
    flags = ",".join(filter(None, [os.environ.get("PYTENSOR_FLAGS"), "cxx="]))
    done = subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, "PYTENSOR_FLAGS": flags},
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    linker, loglik = done.stdout.split()
    data = synthetic("normal")
    X = data.assign(one=1.0)[["one", "x"]].to_numpy()
    assert linker == "numba"
    maximum = oracle.many_start_maximum("normal", data["y"].to_numpy(), data["n"].to_numpy(), X)
    assert float(loglik) == pytest.approx(maximum, abs=1e-5)


MAP_AND_DRAWS = """
import pickle, sys
from tests.engines.ep.support import simulated_map
fit = simulated_map("poisson", 6).fit()
tables = fit.estimates(), fit.aggregate(random_seed=1).estimates()
with open(sys.argv[1], "wb") as stream:
    pickle.dump(tables, stream)
"""


@pytest.mark.slow
def test_a_map_has_the_same_figures_with_no_compiler(tmp_path):
    def tables(flags):
        path, flags = tmp_path / "tables", f"{os.environ.get('PYTENSOR_FLAGS', '')},{flags}"
        environment = {**os.environ, "PYTENSOR_FLAGS": flags.strip(",")}
        command = [sys.executable, "-c", MAP_AND_DRAWS, path]
        subprocess.run(command, env=environment, cwd=ROOT, check=True)
        return pd.read_pickle(path)

    for compiled, by_numpy in zip(tables(""), tables("cxx="), strict=True):
        pd.testing.assert_frame_equal(compiled, by_numpy, rtol=1e-6)


def test_a_library_that_was_cut_short_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(
        compiler, "_compiler", partial(compiler._compiler()._replace, folder=tmp_path)
    )
    source, said = 'extern "C" int answer() { return 6 * 7; }', []
    compiler.library(source, lambda: None)
    (made,) = tmp_path.iterdir()
    # A loaded library cannot be changed, so its name is taken to another folder.
    (other := tmp_path / "other").mkdir()
    (other / made.name).write_bytes(b"")
    monkeypatch.setattr(compiler, "_compiler", partial(compiler._compiler()._replace, folder=other))
    for _ in range(2):
        assert compiler.library(source, lambda: said.append(1)).answer() == 42
    assert said == [1]
    assert compiler.library("not C", lambda: None) is None
