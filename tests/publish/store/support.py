"""Invented data, and a fit of every kind."""

import dataclasses
import warnings
from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

import eub_pm as eub
from eub_pm._util.notes import Note, worded_for_readers
from eub_pm.engines.deferred import Deferred
from eub_pm.spec.formula import Formula
from eub_pm.spec.side_formula import SideFormula

SIDE = 4
IDS = [f"{k:03}" for k in range(SIDE * SIDE)]
PAIRS = [(IDS[k], IDS[k + 1]) for k in range(SIDE * SIDE) if (k + 1) % SIDE]
PAIRS += [(IDS[k], IDS[k + SIDE]) for k in range(SIDE * (SIDE - 1))]
AGES = ["0-44", "45-64", "65+"]
FEW_DRAWS = {"draws": 100, "random_seed": 1}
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
    return pd.DataFrame(rows).assign(region=["west", "east"], year=year, age=AGES[:2])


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


def by_age(years=(2020,)):
    """The squares in three bands of age, the oldest of which is at most risk."""
    bands = enumerate(AGES)
    table = pd.concat([districts(years, seed=k).assign(age=age, k=k) for k, age in bands])
    risk = 1 + table.pop("k")
    return table.assign(size=table["size"] * 100 / risk).reset_index(drop=True)


def _by_age():
    formula = "y ~ age + spatial(id, by=age) + ar1(age, id)"
    return eub.Model(formula, by_age(), **COUNTS, strata="age", neighbours=PAIRS, p=1)


def _households():
    table = districts().assign(trials=lambda t: 3 * t["size"], households=lambda t: 9 * t["size"])
    total = {"id": ["Total"], "x": [0.0], **table[["y", "trials", "households"]].sum()}
    table = pd.concat([pd.DataFrame(total), table], ignore_index=True)
    return eub.Model(
        "y ~ x", table, "binomial", trials="trials", area="id", population="households"
    )


def _pooled():
    options = {"se": "se", "sample_size": "size", "pool_variance": True, "population": "people"}
    table = districts().assign(people=lambda t: 4 * t["size"])
    return eub.Model("mean ~ x", table, area="id", p=1, **options)


def _short_run(model):
    return model.sample(8, 40, 2, random_seed=1, progressbar=False, cores=1)


MODELS = {
    "empirical": lambda: _plain(label="name", per=1000, unit="births", missing=-999),
    "transformed": _survey,
    "protected": lambda: _plain(protect=(1, 9)),
    "map": lambda: _map(neighbours=squares()),
    "panel": _panel,
    "strata": _by_age,
    "population": _households,
    "pooled": _pooled,
}
MAKERS = {
    **{name: lambda model=model: model().fit() for name, model in MODELS.items()},
    "integrated": lambda: _plain().integrate(100, random_seed=1),
    "integrated_map": lambda: _map().integrate(100, random_seed=1),
    "stack": lambda: eub.stack({"plain": fitted("integrated"), "map": fitted("integrated_map")}),
    "nuts": lambda: _short_run(_plain()),
    "nuts_map": lambda: _short_run(_map()),
}
AGGREGATES = {
    "standardised": lambda fit_of: fit_of("strata").aggregate(
        "id", standard="esp2013", **FEW_DRAWS
    ),
    "gap": lambda fit_of: (
        fit_of("strata")
        .aggregate(["region", "age"], **FEW_DRAWS)
        .contrast("age", "65+", "0-44", "ratio")
    ),
    "with_predictions": lambda fit_of: fit_of("empirical").aggregate(
        "region", new_data=new_rows().assign(id=["020", "021"]), **FEW_DRAWS
    ),
}
INDICATORS = {
    "share_of_people": lambda: _of_people().indicator("share", below=10, draws=100),
    "median_of_people": lambda: _of_people().indicator("median", draws=100),
}


def people():
    """A sample of 163 people, and a census of 487."""
    rng = np.random.default_rng(2)
    census = pd.DataFrame({"id": np.resize(IDS, 487), "x": rng.normal(size=487)})
    census["region"] = np.where(census["id"].astype(int) % SIDE < 2, "west", "east")
    sample = census[:163].assign(x=rng.normal(size=163))
    of_area = rng.normal(size=len(IDS))[sample["id"].astype(int)]
    return sample.assign(income=12 + sample["x"] + of_area + rng.normal(size=163)), census


@cache
def _of_people():
    return eub.UnitModel("income ~ x", *people(), area="id").fit(random_seed=1)


@cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return AGGREGATES[name](fitted) if name in AGGREGATES else (MAKERS | INDICATORS)[name]()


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


# Only ever read while a model is being declared, or set up again when it is needed.
NOT_STORED = {
    "StoredFormula.learn",
    "StoredSide.learn",
    "Structure.warnings",
    "Structure.notes",
    "FieldMaximum.solver",
    "FieldIntegral.solver",
}


def fields_of(value):
    """The fields of a dataclass or a named tuple, by name, or None for any other value."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif not (names := getattr(value, "_fields", None)):
        return None
    kept = (name for name in names if f"{type(value).__name__}.{name}" not in NOT_STORED)
    return {name: getattr(value, name) for name in kept}


def differences(found, wanted, place="result"):
    """Name every place, however deep, where a reopened value is not the one that was saved."""
    if isinstance(wanted, Deferred):
        found, wanted = found.get(), wanted.get()
    if isinstance(wanted, Note):
        found, wanted = ((x.code, str(x), worded_for_readers([x])) for x in (found, wanted))
    if isinstance(wanted, Formula | SideFormula):
        found, wanted = found.terms, wanted.terms
    if (fields := fields_of(wanted)) is not None:
        found, wanted = fields_of(found), fields
    if isinstance(wanted, tuple | list):
        found, wanted = dict(enumerate(found)), dict(enumerate(wanted))
    if isinstance(wanted, Mapping):
        if list(found) != list(wanted):
            yield place
        for key in wanted.keys() & found.keys():
            yield from differences(found[key], wanted[key], f"{place}.{key}")
    elif hasattr(wanted, "geometry"):
        yield from differences(found.geometry.to_wkb(), wanted.geometry.to_wkb(), place)
    elif hasattr(wanted, "equals"):
        if not wanted.equals(found):
            yield place
    elif not np.array_equal(found, wanted, equal_nan=np.asarray(wanted).dtype.kind == "f"):
        yield place
