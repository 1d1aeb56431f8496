"""The short cut for very large tables gives what importance sampling does, or is not taken."""

import numpy as np
import pandas as pd
import pytest

from eub_pm.engines.ml import laplace
from tests import oracle
from tests.cases import model_of


def simulated(areas, p):
    rng = np.random.default_rng(0)
    x, size = rng.uniform(-1, 1, areas), rng.uniform(10, 30, areas)
    y, _ = oracle.draw("poisson", rng, size, 0.5 * x, 3.0, p)
    return pd.DataFrame({"id": range(areas), "y": y, "size": size, "x": x})


@pytest.mark.slow
def test_it_agrees_with_importance_sampling(monkeypatch):
    data = simulated(12_000, p=0.4)
    data.loc[:20, "y"] = np.nan
    model = model_of("poisson", data)
    sampled = model.fit()
    expected, summary = sampled.estimates("posterior", threshold=1.2), sampled.summary()
    monkeypatch.setattr(laplace, "FEWEST_AREAS", 0)
    fit = model.fit()
    assert isinstance(fit.result.posterior(), laplace.AtPeak)
    table, width = fit.estimates("posterior", threshold=1.2), expected["upper"] - expected["lower"]
    for limit in ("lower", "upper"):
        # A limit jumps where the spike's share crosses its tail, so a few rows differ by more.
        assert (abs(table[limit] - expected[limit]) / width).quantile(0.99) < 0.02
    assert table["cmse"].to_numpy() == pytest.approx(expected["cmse"], rel=0.02)
    assert table["prob_exceed"].to_numpy() == pytest.approx(expected["prob_exceed"], abs=0.03)
    moved = abs(fit.summary() - summary).div(summary["std_error"], axis=0)
    assert moved.max(axis=None) < 0.6


def test_a_rare_category_or_a_far_prediction_is_integrated_in_full(monkeypatch):
    monkeypatch.setattr(laplace, "FEWEST_AREAS", 0)
    data = simulated(8000, p=1.0).assign(group=["rare"] * 3 + ["usual"] * 7997)
    result = model_of("poisson", data, p=1).fit().result
    assert isinstance(result.posterior(), laplace.AtPeak)
    far = result.new_rows({"id": [-1], "x": [12.0]})
    assert not isinstance(result.posterior(far), laplace.AtPeak)
    rare = model_of("poisson", data, "y ~ x + group", p=1).fit().result
    assert not isinstance(rare.posterior(), laplace.AtPeak)
