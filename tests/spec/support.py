"""Running either inference on a table, and comparing what comes out."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm._util.notes import worded
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.validation import validate
from tests import oracle
from tests.cases import model_of, synthetic
from tests.shared_data import shared_path

COUNTS = ("poisson", "poisson_shape", "binomial")
LEVELS = ["synthetic", "estimate", "lower", "upper"]

every_family = pytest.mark.parametrize("family", oracle.FAMILIES)
three_families = pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
count_families = pytest.mark.parametrize("family", COUNTS)
either_inference = pytest.mark.parametrize("inference", ["fit", "integrate"])


def checked(formula, data, family="normal", **options):
    """The validated areas, which carry their warnings and notes as sentences, unissued."""
    found = validate(Declaration(formula, family, **options), data)
    return replace(found, warnings=tuple(worded(found.warnings)), notes=tuple(worded(found.notes)))


def case(name, **options):
    return pd.read_csv(shared_path(f"cases/{name}.csv"), **options)


def fitted(formula, data, family="normal", **options):
    """A fit and its table, whatever it warns of."""
    with warnings.catch_warnings(action="ignore", category=eub.EubWarning):
        fit = eub.Model(formula, data, family, **options).fit()
        return fit, fit.estimates("naive")


def infer(model, inference):
    return model.fit() if inference == "fit" else model.integrate(400, random_seed=1)


def estimates(model, inference="fit", cmse="naive"):
    result = infer(model, inference)
    if inference == "fit":
        return result.estimates(cmse, 30, random_seed=1)
    return result.estimates()


def assert_sound(table, family):
    """Check what must hold of any table of estimates."""
    low = -np.inf if family == "normal" else 0
    high = 1 if family == "binomial" else np.inf
    assert np.isfinite(table[[*LEVELS, "prob_effect", "posterior_var", "cmse"]]).all(axis=None)
    assert table["prob_effect"].between(0, 1).all()
    assert (table[["posterior_var", "cmse"]] >= 0).all(axis=None)
    assert ((low <= table[LEVELS]) & (table[LEVELS] <= high)).all(axis=None)
    assert (table["lower"] <= table["upper"]).all()
    assert table["direct"].notna().equals(table["sampled"])


def assert_same(found, wanted, scale=1.0, rtol=1e-5):
    """Check that two tables agree row by row, once `found` is divided by `scale`."""
    powers = {"direct": 1, **dict.fromkeys(LEVELS, 1), "prob_effect": 0, "cmse": 2}
    for name, power in powers.items():
        atol = rtol * wanted[name].abs().mean()
        np.testing.assert_allclose(found[name] / scale**power, wanted[name], rtol, atol, True, name)


def assert_at_maximum(fit, family, data, true_p):
    """Check a fit of y ~ x against the independent likelihood and its many-start maximum."""
    z, n = data["y"].to_numpy(float), data["n"].to_numpy(float)
    X = np.column_stack([np.ones(len(z)), data["x"]])
    beta = fit.beta.to_numpy()
    nu = fit.nu if np.isfinite(fit.nu) else 1.0
    reached = oracle.log_density(family, z, n, X @ beta, nu, fit.p).sum()
    # Both sides add up log-gamma terms of this size, each rounded.
    slack = 1e-4 + (0 if family == "normal" else 1e-15 * np.sum(n * np.log1p(n) * (z > 0)))
    assert fit.converged
    assert fit.loglik == pytest.approx(reached, abs=slack)
    assert reached > oracle.many_start_maximum(family, z, n, X, levels=[true_p]) - slack


def areas(family, m=30):
    """The usual synthetic table, with a category as well."""
    data = synthetic(family, m)
    return data.assign(region=np.resize(["north", "south", "east"], m))


def changed(data, rows, **values):
    """A copy with the cells of some rows replaced, by values of any type."""
    data = data.copy()
    for column, value in values.items():
        if isinstance(value, str) and data[column].dtype.kind == "f":
            data[column] = data[column].astype(object)
        data.loc[rows, column] = value
    return data


def plain(family, data, formula="y ~ x", inference="fit", **options):
    return estimates(model_of(family, data, formula, **options), inference)
