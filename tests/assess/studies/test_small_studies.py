"""Small runs of each study, held to the full-size targets within three Monte Carlo errors.

The Table 1 and 2 targets come from a separate NumPy and SciPy implementation, and the naive
biases from the published Table 3.
"""

import numpy as np
import pytest

from eub_pm.assess.studies.catalogue import STUDIES
from eub_pm.assess.studies.runner import run_study

SEED = 1
PRINTED_NAIVE_BIAS = [-27.7, -23.5, -13.8, -6.56, -3.28, -3.86, -8.37, -21.1, -28.6]


def run(study, runs, **labels):
    (scenario,) = (s for s in STUDIES[study](SEED, runs) if labels.items() <= s.labels.items())
    table = run_study([scenario], SEED, progressbar=False)
    return table.set_index(["estimator", "measure", "point"])[["value", "mc_se"]].sort_index()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "p", "fitted", "known"),
    [
        ("poisson", 0.2, 0.826, 0.671),
        ("poisson", 1.0, 1.018, 0.977),
        ("binomial", 0.4, 0.902, 0.790),
    ],
)
def test_table1(family, p, fitted, known):
    table = run("table1", 500, family=family, p=p)
    for estimator, target in (("uncertain", fitted), ("true parameters", known)):
        value, error = table.loc[estimator, "MSE / classical", "50%"]
        assert error < 0.025
        assert value == pytest.approx(target, abs=0.04 + 3 * error)


def test_table2():
    value, error = run("table2", 300, slab="two-point").loc["uncertain", "MSE x 100", "50%"]
    assert 3.7 - 3 * error < value < 4.2 + 3 * error


@pytest.mark.exhaustive
@pytest.mark.slow
def test_table3():
    table = run("table3", 200, m=50, p=0.5)
    naive, default = (table.loc[name, "relative bias %"] for name in ("naive", "bootstrap"))
    assert (np.abs(naive["value"] - PRINTED_NAIVE_BIAS) < 5 + 3 * naive["mc_se"]).all()
    assert (default["value"].abs() < 18 + 3 * default["mc_se"]).all()
    assert default["value"].abs().max() < naive["value"].abs().max() - 5
    assert table.loc[("bootstrap", "negative %", ""), "value"] == 0
    noise = table.xs("root-mean-square error %", level="measure")["value"].droplevel("point")
    assert noise["posterior"] < 0.8 * noise["bootstrap"]


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.parametrize(("family", "p"), [("normal", 0.0), ("poisson", 0.2), ("binomial", 0.6)])
def test_coverage(family, p):
    table = run("coverage", 40, family=family, p=p)
    naive = table.loc[("naive", "coverage %", ""), "value"]
    value, error = table.loc["default", "coverage %", ""]
    assert error < 2
    assert value > max(94 - 3 * error, naive)


@pytest.mark.slow
def test_coverage_of_far_areas():
    table = run("coverage", 100, p=0.08)
    value, error = table.loc["default", "coverage %", "far areas"]
    assert error < 4
    assert value > 91 - 2 * error
    assert table.loc[("default", "width / direct SE", "far areas"), "value"] < 5


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.parametrize("null", ["regression", "classical"])
def test_size(null):
    value, _ = run("size", 300, family="normal", null=null).iloc[0]
    assert value == pytest.approx(5, abs=3 * 100 * (0.05 * 0.95 / 300) ** 0.5)
