"""When kernels are compiled, and with what."""

import os
import subprocess
import sys

import pytensor
import pytest

from eub_pm.families.poisson import Poisson
from tests import oracle
from tests.cases import model_of, synthetic
from tests.shared_data import ROOT


@pytest.fixture
def compilations(monkeypatch):
    calls, function = [], pytensor.function

    def counting(*args, **options):
        calls.append(args)
        return function(*args, **options)

    monkeypatch.setattr(pytensor, "function", counting)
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
        print(sum(f.name == "key.pkl" or f.suffix == ".nbc" for f in files), record.getMessage())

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
