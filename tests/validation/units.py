"""The unit-level model on real populations, where every area's true figure is known.

`python -m tests.validation.units [league] [others] [--seed N]` prints the tables. Each population
is sampled several times, about √N records in each area, and linked to the census.
"""

import argparse
import importlib.util
import logging
import warnings

import numpy as np
import pandas as pd

import eub_pm as eub
from tests.shared_data import shared_path
from tests.validation.league import tasks

FIGURES = ("mean", "share")
DRAWS = 400
OTHERS = {
    "wages": ("us_census2000_units", "state", "weekly_income", ["educ", "exper"]),
    "scores": ("england_chemistry_units", "lea", "score", ["gcsescore", "age"]),
    "spain": ("spain_income_units", "province", "income", ["gen", "labor"]),
    # No rule was chosen on these two.
    "spending": ("vietnam_household_units", "commune", "spending_per_head", ["educyr", "hhsize"]),
    "stunting": ("zambia_child_units", "district", "stunting", ["mbmi", "agechild"]),
}


def prototype(task):
    """An independent implementation, which holds its variances and has normal area effects."""
    path = shared_path("reference/unit_prototype.py")
    spec = importlib.util.spec_from_file_location("unit_prototype", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    tables = {}
    for figure, draws in module.predict(task, np.random.default_rng(1)).items():
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        columns = {"estimate": draws.mean(axis=0), "lower": lower, "upper": upper}
        tables[figure] = pd.DataFrame(columns, task.truth[figure].index)
    return tables


def area_level(task):
    """`Model.auto` on the same sample's area table."""
    tables = tasks().area_tables(task)
    formula, shared = f"y ~ {' + '.join(task.covariates)}", {"area": task.area, "population": "N"}
    means = eub.Model(formula, tables["mean"], variance="s", sample_size="k", **shared)
    shares = eub.Model(formula, tables["share"], "binomial", trials="s", **shared)
    return {"mean": means.auto((), 1).estimates(), "share": shares.auto((), 1).estimates()}


def unit_level(task, method, **options):
    model = eub.UnitModel(
        task.formula, task.data, task.census, task.area, unit_id="unit", **options
    )
    fit = getattr(model, method)(random_seed=1, draws=DRAWS, progressbar=False)
    return {"mean": fit.estimates(), "share": fit.indicator("share", task.line).estimates()}


METHODS = {
    "area-level": area_level,
    "linear": lambda task: unit_level(task, "fit", p=1),
    "Box-Cox": lambda task: unit_level(task, "fit", p=1, transform="boxcox"),
    "prototype": prototype,
    "auto": lambda task: unit_level(task, "auto"),
}


def score(draw, repeats, seed, methods):
    """Each method's mean squared error and coverage, by figure."""
    rng, rows = np.random.default_rng(seed), []
    for task in (draw(rng) for _ in range(repeats)):
        for method in methods:
            for figure, table in METHODS[method](task).items():
                truth = task.truth[figure].loc[table.index]
                covered = truth.between(table["lower"] - 1e-12, table["upper"] + 1e-12)
                error = ((table["estimate"] - truth) ** 2).mean()
                rows.append((figure, method, error, 100 * covered.mean()))
    frame = pd.DataFrame(rows, columns=["figure", "method", "mse", "%"])
    return frame.groupby(["figure", "method"], sort=False).mean()


def populations(part):
    league = tasks()
    if part == "league":
        return {name: (getattr(league, name), count) for name, count in league.UNITS.items()}

    def drawing(name, *columns):
        return lambda rng: league.records(league.read(name), *columns, rng)

    return {name: (drawing(*described), 3) for name, described in OTHERS.items()}


def compare(part, seed=0, methods=tuple(METHODS)):
    """Errors over the first method's, and coverage; the last row has their (geometric) means."""
    logging.getLogger("eub_pm").setLevel("WARNING")
    with warnings.catch_warnings(action="ignore", category=eub.EubWarning):
        scores = {name: score(*each, seed, methods) for name, each in populations(part).items()}
    table = pd.concat(scores).unstack("method", sort=False)
    errors, coverage = table["mse"].div(table["mse"][methods[0]], axis=0), table["%"]
    errors.loc[("all", ""), :] = np.exp(np.log(errors).mean())
    coverage.loc[("all", ""), :] = coverage.mean()
    return pd.concat({"mse": errors, "%": coverage}, axis=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["league", "others"])
    parser.add_argument("--method", action="append", choices=METHODS)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for name in given.parts:
        found = compare(name, given.seed, tuple(given.method or METHODS))
        print(found.to_string(float_format="{:.3g}".format), end="\n\n", flush=True)
