"""Errors against the truth on skewed surveys: `python -m tests.validation.surveys [draws]`.

Each draw is a fresh simple random sample from a known population. An error is the mean squared
error over all draws, divided by that of classical empirical Bayes on the raw figures.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import eub_pm as eub
from tests.validation.league import tasks

TASKS = ("farms", "incomes")
MENDED = {"transform": "log", "sample_size": "k", "smooth_variance": True}


def logged(task):
    """Return the task's formula with the logarithm of each covariate that is above 0 throughout."""
    names = task.formula.partition("~")[2].replace(" ", "").split("+")
    return "y ~ " + " + ".join(f"log({x})" if task.data[x].min() > 0 else x for x in names)


def methods(task):
    return {
        "classical": (task.formula, {"p": 1}),
        "log, p free": (logged(task), MENDED),
        "log, p = 1": (logged(task), MENDED | {"p": 1}),
        "log, plain covariates, p free": (task.formula, MENDED),
        "log, plain covariates, p = 1": (task.formula, MENDED | {"p": 1}),
    }


def scores(name, seeds, only=None):
    """Return the squared error and the coverage of each method on each draw."""
    draw, rows = getattr(tasks(), name), []
    for seed in seeds:
        task = draw(np.random.default_rng(seed))
        y, half = task.data["y"], 1.96 * np.sqrt(task.data["s"])
        rows.append((seed, "direct", task.loss(y), np.mean(abs(y - task.truth) <= half)))
        for method, (formula, options) in methods(task).items():
            if only is not None and method not in ("classical", *only):
                continue
            with warnings.catch_warnings(action="ignore", category=eub.EubWarning):
                fit = eub.Model(formula, task.data, variance="s", **options).fit()
                # The default table's estimates and limits, without its refits for the CMSE.
                table = fit.estimates("posterior", progressbar=False)
            covered = (table["lower"] <= task.truth) & (task.truth <= table["upper"])
            rows.append((seed, method, task.loss(table["estimate"]), covered.mean()))
    return pd.DataFrame(rows, columns=["seed", "method", "error", "coverage"])


def relative(table):
    means = table.groupby("method", sort=False)[["error", "coverage"]].mean()
    return means.assign(error=means["error"] / means.loc["classical", "error"])


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 60
    for name in TASKS:
        table = scores(name, range(draws))
        parts = {"first 10": relative(table[table["seed"] < 10]), f"all {draws}": relative(table)}
        print(name, pd.concat(parts, axis=1).round(3).to_string(), sep="\n", end="\n\n")
