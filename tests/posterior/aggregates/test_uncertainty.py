"""The joint draws of aggregates, against dense algebra and against NUTS."""

import warnings

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.posterior.aggregates.support import US2000, deaths

DRAWS = 20_000


def test_dense_algebra_for_the_normal_family():
    """With a flat β and the variances known, everything is jointly normal."""
    rng = np.random.default_rng(3)
    m = 24
    data = pd.DataFrame({"x": rng.normal(size=m), "v": rng.uniform(0.5, 4, m)})
    data["g"] = np.repeat(list("abc"), 8)
    data["N"] = rng.integers(100, 900, m)
    data["y"] = 5 + data["x"] + rng.normal(size=m) * (1 + data["v"]) ** 0.5
    import pymc as pm

    prior = {"A": pm.Gamma.dist(mu=1.0, sigma=1e-3)}
    model = eub.Model("y ~ x", data, variance="v", population="N", p=1, priors=prior)
    groups = model.integrate(4000, random_seed=1).aggregate("g", random_seed=1, draws=DRAWS)

    design = np.column_stack([np.ones(m), data["x"]])
    prior_precision = np.eye(m) - design @ np.linalg.pinv(design)
    covariance = np.linalg.inv(prior_precision + np.diag(1 / data["v"]))
    mean = covariance @ (data["y"] / data["v"])
    weights = pd.get_dummies(data["g"]).to_numpy().T * data["N"].to_numpy()
    weights = weights / weights.sum(axis=1, keepdims=True)
    exact = weights @ covariance @ weights.T
    sd = np.sqrt(np.diag(exact))

    table = groups.estimates()
    np.testing.assert_allclose((table["estimate"] - weights @ mean) / sd, 0, atol=0.05)
    np.testing.assert_allclose(table["cmse"] ** 0.5, sd, rtol=0.04)
    np.testing.assert_allclose((table["upper"] - weights @ mean) / sd, 1.96, atol=0.12)
    correlation = exact / np.outer(sd, sd)
    assert correlation[0, 1] > 0.2
    np.testing.assert_allclose(np.corrcoef(groups.result.draws.T), correlation, atol=0.04)
    gap = groups.contrast("g", "a", "b").estimates()["cmse"].item()
    assert gap**0.5 == pytest.approx((exact[0, 0] + exact[1, 1] - 2 * exact[0, 1]) ** 0.5, rel=0.04)


@pytest.mark.slow
def test_nuts_for_a_standardised_rate_and_a_change_with_a_lone_hot_spot():
    data = deaths().query("sex == 'male'").reset_index(drop=True)
    hot = (data["county"] == "c03") & (data["year"] == 2023) & (data["age"] == "45-64")
    data.loc[hot, "deaths"] *= 4
    roles = {"exposure": "people", "area": "county", "time": "year", "strata": "age"}
    model = eub.Model("deaths ~ age + year + (1 | county)", data, "poisson_shape", **roles)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        sampler = {"nuts_sampler": "nutpie", "progressbar": False, "target_accept": 0.9}
        chains = model.sample(6000, 500, 2, random_seed=1, cores=1, **sampler)
    # By hand from the sampler's draws of the rows, so that no aggregating code is shared.
    rows = chains.idata["posterior"]["mu"].to_numpy().reshape(-1, 12, 2, 4)
    rates = rows @ (np.array(list(US2000.values())) / 1e6)
    found = model.fit().aggregate(
        ["county", "year"], standard="us2000", draws=20_000, random_seed=1
    )
    change = found.contrast("year", 2023, 2019)
    for ours, draws in [(found, rates.reshape(-1, 24)), (change, rates[..., 1] - rates[..., 0])]:
        table, sd = ours.estimates(), draws.std(axis=0)
        np.testing.assert_allclose((table["estimate"] - draws.mean(axis=0)) / sd, 0, atol=0.15)
        np.testing.assert_allclose(table["cmse"] ** 0.5, sd, rtol=0.10)
    assert change.flag().loc["c03", "direction"] == "higher"
