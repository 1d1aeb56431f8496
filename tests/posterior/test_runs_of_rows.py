"""Draws that are made and added up a few rows at a time, as those of a national table are."""

import numpy as np
import pytest

import eub_pm as eub


@pytest.mark.parametrize("terms", ["", " + spatial(district)"])
def test_each_row_keeps_its_posterior_and_regions_add_up(monkeypatch, terms):
    monkeypatch.setattr("eub_pm.posterior.marginals._ROWS_IN_A_RUN", 17)
    data = eub.load_example("map").sample(frac=1, random_state=0)
    options = {"exposure": "expected", "area": "district"}
    if terms:
        options["neighbours"] = eub.load_example("neighbours")
    model = eub.Model(f"deaths ~ deprivation{terms}", data, "poisson", **options)
    fit = model.integrate(random_seed=1)
    rows, regions = (fit.aggregate(by, random_seed=1).result for by in ("district", "region"))
    table = fit.estimates()
    gaps = (rows.draws.mean(axis=0) - table["estimate"]) / np.sqrt(table["posterior_var"])
    assert gaps.abs().max() < 0.1  # over four Monte Carlo errors
    shares = np.equal.outer(data["region"].to_numpy(), regions.rows.labels.to_numpy())
    shares = shares * data[["expected"]].to_numpy()
    assert regions.draws == pytest.approx(rows.draws @ shares / shares.sum(axis=0))
