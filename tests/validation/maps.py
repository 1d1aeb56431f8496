"""Coverage and error on North Carolina's map, simulated with and without a smooth field."""

import logging
from itertools import product

import numpy as np
import pandas as pd

from tests import oracle
from tests.engines.ep.support import carolina, map_covariance, read

SETTINGS = {
    "no field, p = 0.3": (0.0, 0.3),
    "field, p = 0.15": (0.3, 0.15),
    "field, p = 1": (0.3, 1.0),
}
NUS = (1.0, 4.0)
"""Area effects that stand clear of the sampling error, and ones that are hard to tell from it."""


def simulate(setting, nu, runs, seed=0, classical=True):
    """Each run's coverage of 95% intervals, and its squared errors with p free and at p = 1."""
    (sigma, p), rng, data = SETTINGS[setting], np.random.default_rng(seed), read("nc_sids")
    n = data["exposure"].to_numpy() * data["y"].sum() / data["exposure"].sum()
    size, axes = np.linalg.eigh(map_covariance(data["county"], read("nc_sids_neighbours")))
    root, rows = axes * size.clip(0) ** 0.5 @ axes.T, []
    for _ in range(runs):
        y, truth = oracle.draw("poisson", rng, n, sigma * root @ rng.normal(size=len(n)), nu, p)
        drawn = data.assign(y=y, exposure=n)
        fit = carolina(drawn).fit()
        row = {}
        for name, table in (("default", fit.estimates()), ("naive", fit.estimates("naive"))):
            row[f"{name} %"] = 100 * np.mean((table["lower"] <= truth) & (truth <= table["upper"]))
            row[f"{name} error"] = np.mean((table["estimate"] - truth) ** 2)
        if classical:
            table = carolina(drawn, p=1).fit().estimates()
            row["classical error"] = np.mean((table["estimate"] - truth) ** 2)
        rows.append(row)
    return pd.DataFrame(rows)


def coverage_on_a_map(runs=100):
    logging.getLogger("eub_pm").setLevel("WARNING")
    rows = {}
    for nu, setting in product(NUS, SETTINGS):
        found = simulate(setting, nu, runs)
        rows[f"{setting}, nu = {nu:g}"] = {
            "coverage %": found["default %"].mean(),
            "SE": found["default %"].sem(),
            "naive coverage %": found["naive %"].mean(),
            "MSE / p = 1": found["default error"].sum() / found["classical error"].sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
