"""`auto`'s figures for whole regions, and for small populations, against their known values."""

import numpy as np
import pandas as pd

from tests.validation import league

WITH_REGIONS = ("votes", "swiss", "mexico")
SMALL = ("swiss", "health")
TABLES = 3


def _tables(name, seed, count):
    rng = np.random.default_rng(seed)
    return [getattr(league.tasks(), name)(rng) for _ in range(count)]


def regions(name, seed=0, count=TABLES):
    """The regions' totals: their error over the direct figures', and their coverage."""
    rows = []
    for task in _tables(name, seed, count):
        fit, data = league.auto(task), task.data
        table = fit.aggregate(task.group, statistic="total", random_seed=1).estimates()
        people = data["N"].groupby(data[task.group]).sum()[table.index]
        truth = (data["N"] * task.truth).groupby(data[task.group]).sum()[table.index]
        # Errors are of shares, so that the largest region does not decide.
        errors = table[["estimate", "direct"]].sub(truth, axis=0).div(people, axis=0)
        rows.append({**(errors**2).mean(), "covered": league.coverage(table, truth.to_numpy())})
    mean = pd.DataFrame(rows).mean()
    return {"error": mean["estimate"] / mean["direct"], "covered %": mean["covered"]}


def _smallest_fifth(task, fit):
    small = (task.data["N"] <= task.data["N"].quantile(0.2)).to_numpy()
    return league.coverage(fit.estimates()[small], task.truth[small])


def _standardised(task, fit):
    table = fit.aggregate(task.area, standard="esp2013", random_seed=1).estimates()
    return league.coverage(table.loc[task.truth_index], task.truth)


def own_values(name, seed=0, count=TABLES):
    """Coverage in the smallest fifth of the areas, or with ages of each standardised share."""
    rows = []
    for task in _tables(name, seed, count):
        stratum = getattr(task, "stratum", None)
        covered = _standardised if stratum else _smallest_fifth
        without = league.declare(task, strata=stratum).auto(task.group, random_seed=1)
        rows.append(
            {"without %": covered(task, without), "with %": covered(task, league.auto(task))}
        )
    return dict(pd.DataFrame(rows).mean())
