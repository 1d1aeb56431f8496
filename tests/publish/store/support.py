"""Invented data, and a fit of every kind."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import eub_pm as eub

SIDE = 4
IDS = [f"{k:03}" for k in range(SIDE * SIDE)]
PAIRS = [(IDS[k], IDS[k + 1]) for k in range(SIDE * SIDE) if (k + 1) % SIDE]
PAIRS += [(IDS[k], IDS[k + SIDE]) for k in range(SIDE * (SIDE - 1))]
COUNTS = {"family": "poisson", "exposure": "size", "area": "id"}


def squares():
    import geopandas
    from shapely import box

    shapes = [box(k % SIDE, k // SIDE, k % SIDE + 1, k // SIDE + 1) for k in range(len(IDS))]
    return geopandas.GeoDataFrame({"id": IDS}, geometry=shapes, crs=4326)


def districts(years=(2020,), seed=0):
    """Sixteen squares with a slope across the map and two outliers; one has no sample."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([(id_, year) for year in years for id_ in IDS], columns=["id", "year"])
    k, rows = table["id"].astype(int), len(table)
    table["name"] = "District " + table["id"]
    table["region"] = np.where(k % SIDE < 2, "west", "east")
    table["x"] = rng.normal(size=rows).round(2)
    table["size"] = rng.integers(8, 60, rows).astype(float)
    rate = np.exp(0.2 * table["x"] + 0.15 * (k // SIDE) + 0.9 * k.isin([2, 9]) - 0.5)
    table["y"] = rng.poisson(table["size"] * rate).astype(float)
    table["mean"] = (rate * np.exp(0.15 * rng.normal(size=rows))).round(3)
    table["se"] = (0.15 * rate).round(3)
    table.loc[5, ["y", "mean"]] = np.nan
    return table


def new_rows(year=2020):
    rows = {"id": ["005", "012"], "x": [0.1, -0.4], "size": [20.0, 30.0]}
    return pd.DataFrame(rows).assign(region=["west", "east"], year=year)


def _plain(formula="y ~ scale(x) + C(region)", **options):
    return eub.Model(formula, districts(), **COUNTS | options)


def _map(**options):
    return _plain("y ~ x + spatial(id)", **{"neighbours": PAIRS, **options})


def _panel():
    formula = "y ~ s(x) + (1 | region) + spatial(id) + trend(year) + ar1(year, id)"
    options = {"time": "year", "neighbours": PAIRS, "p": "~ log(size)", "nu": "~ center(x)"}
    return eub.Model(formula, districts((2020, 2021)), **COUNTS, **options)


def _survey():
    options = {"se": "se", "sample_size": "size", "smooth_variance": True, "transform": "log"}
    return eub.Model("mean ~ x", districts(), area="id", **options)


def _short_run(model):
    return model.sample(8, 40, 2, random_seed=1, progressbar=False, cores=1)


MAKERS = {
    "empirical": lambda: _plain(label="name", per=1000, unit="births", missing=-999).fit(),
    "integrated": lambda: _plain().integrate(100, random_seed=1),
    "transformed": lambda: _survey().fit(),
    "protected": lambda: _plain(protect=(1, 9)).fit(),
    "map": lambda: _map(neighbours=squares()).fit(),
    "panel": lambda: _panel().fit(),
    "integrated_map": lambda: _map().integrate(100, random_seed=1),
    "stack": lambda: eub.stack({"plain": fitted("integrated"), "map": fitted("integrated_map")}),
    "nuts": lambda: _short_run(_plain()),
    "nuts_map": lambda: _short_run(_map()),
}


@cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return MAKERS[name]()


def outputs(fit):
    """Every table that a fit gives, for fixed seeds."""
    options = {"threshold": fit.result.areas.display.per}
    if isinstance(fit, eub.Fit) and fit.result.independent:
        options |= {"bootstrap": 10, "random_seed": 3}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        return {
            "estimates": fit.estimates(**options),
            "predictions": fit.predict(new_rows(2022), **options),
            "summary": pd.DataFrame(fit.summary()),
            "flags": fit.flag(0.1, options["threshold"]),
            "ranks": fit.ranks(random_seed=4),
            "loo": fit.loo(),
            **{term: fit.effects(term) for term in fit.scales.index},
        }
