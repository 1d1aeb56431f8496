"""Every parameter's interval lies in its range."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.cases import array_model, model_of, synthetic
from tests.engines.ep.support import lattice


def test_the_limits_of_p_are_those_of_its_posterior():
    z = np.random.default_rng(3).normal(0, 1.5, 25)
    table = array_model("normal", z, np.ones(25)).fit().summary()
    # The posterior under the default priors, on a grid of (mean, weight on the direct estimate, p).
    mean, weight, p = np.meshgrid(
        np.linspace(-2, 2, 41), *[(np.arange(60) + 0.5) / 60] * 2, indexing="ij", sparse=True
    )
    density = stats.norm.pdf(mean, z.mean(), 2.5 * np.sqrt(z.var() + 1))
    for each in z:
        slab = stats.norm.pdf(each, mean, (1 - weight) ** -0.5)
        density = density * (p * slab + (1 - p) * stats.norm.pdf(each, mean))
    below = np.r_[0, density.sum(axis=(0, 1)).cumsum()] / density.sum()
    lower, upper = np.interp([0.025, 0.975], below, np.linspace(0, 1, 61))
    estimate = table.loc["p", "estimate"]
    expected = [min(lower, estimate), max(upper, estimate)]
    assert table.loc["p", ["lower", "upper"]].tolist() == pytest.approx(expected, abs=0.03)
    assert table.loc["A", "lower"] == pytest.approx(1 / table.loc["nu", "upper"], rel=0.01)


def test_limits_hold_the_estimate_and_stay_in_range_on_a_boundary():
    rows = pd.MultiIndex.from_product([range(12), range(3)], names=["id", "t"])
    data = rows.to_frame(index=False).assign(size=20.0, y=np.tile([19, 20, 21, 20], 9))
    formula = "y ~ spatial(id) + ar1(t, id)"
    table = model_of("poisson", data, formula, time="t", neighbours=lattice(3, 4)).fit().summary()
    assert table.loc["sigma[spatial(id)]", "estimate"] == 0
    assert (table["lower"] <= table["estimate"]).all()
    assert (table["estimate"] <= table["upper"]).all()
    assert (table["lower"] < table["upper"]).all()
    assert (table["lower"].drop("Intercept") >= 0).all()
    assert (table.loc[["p", "rho[ar1(t, id)]"], "upper"] <= 1).all()


@pytest.mark.parametrize(("p", "without"), [(1, ["p"]), (0, ["nu", "p"])])
def test_a_held_parameter_has_no_limits(p, without):
    table = model_of("poisson", synthetic("poisson"), p=p).fit().summary()
    assert table.index[table["lower"].isna()].tolist() == without
