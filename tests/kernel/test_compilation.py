"""When kernels are compiled, and with what."""

import logging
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


def test_only_the_first_fit_compiles_and_it_says_so(compilations, caplog):
    class Fresh(Poisson):
        pass

    def fit(seed, m, formula, **options):
        data = synthetic("poisson", m, seed=seed)
        return model_of("poisson", data, formula, family=Fresh(), **options).fit()

    with caplog.at_level(logging.INFO, "eub_pm"):
        fit(0, 40, "y ~ x")
    assert len(compilations) == 1
    assert "Compiling the Poisson-gamma likelihood" in caplog.text

    fit(1, 75, "y ~ x + I(x**2)").estimates(bootstrap=30, random_seed=1)
    fit(2, 20, "y ~ 1", p=1).estimates("naive")
    assert len(compilations) == 1


def test_numba_stands_in_for_a_missing_c_compiler():
    script = """
import eub_pm as eub
from eub_pm.families import FAMILIES
from eub_pm.kernel.cache import kernel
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
