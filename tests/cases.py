"""Models that many tests share."""

import numpy as np
import pandas as pd

import eub_pm as eub
from tests import oracle
from tests.shared_data import dataset

REAL = {
    "spain_poverty": ("y ~ female + employed", "binomial", {"trials": "n", "area": "province"}),
    "tokyo_mortality": (
        "y ~ professional + own_home + aged_65_plus + unemployment",
        "poisson",
        {"exposure": "expected", "area": "municipality"},
    ),
    "milk": ("y ~ C(major_area)", "normal", {"variance": "var", "area": "area"}),
    "eight_schools": ("y ~ 1", "normal", {"variance": "var", "area": "school"}),
    "pumps": ("y ~ 1", "poisson", {"exposure": "exposure", "area": "pump"}),
    "scotland_lip": ("y ~ aff", "poisson", {"exposure": "expected", "area": "district"}),
}


def real_model(name, **options):
    formula, family, columns = REAL[name]
    return eub.Model(formula, dataset(name), **{"family": family, **columns, **options})


def synthetic(family, m=40, p=0.4, nu=3.0, seed=0):
    """A table with columns id, y, size, x and truth, drawn by the oracle; n is the weight."""
    rng = np.random.default_rng(seed)
    n, x = rng.integers(10, 60, m).astype(float), rng.standard_normal(m)
    y, truth = oracle.draw(family, rng, n, 0.2 + 0.5 * x, nu, p)
    size = 1 / n if family == "normal" else n
    ids = [f"a{i}" for i in range(m)]
    return pd.DataFrame({"id": ids, "y": y, "size": size, "n": n, "x": x, "truth": truth})


def model_of(family, /, data, formula="y ~ x", **options):
    options = {"family": family, oracle.SIZE_OPTION[family]: "size", "area": "id", **options}
    return eub.Model(formula, data, **options)


def array_model(family, z, n, X=None, **options):
    """A model on the oracle's terms, in which n is 1/D for the normal family."""
    size = 1 / np.asarray(n, float) if family == "normal" else n
    return eub.Model.from_arrays(
        z, X, family=family, **{oracle.SIZE_OPTION[family]: size}, **options
    )


def linear_predictor(fit, data):
    return fit.beta["Intercept"] + fit.beta["x"] * data["x"].to_numpy()
