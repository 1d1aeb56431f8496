"""Error, bias and coverage on fresh samples from known, mostly skewed, populations."""

import numpy as np
import pandas as pd

from tests.validation import league


def logged(task):
    """Return the task's formula with the logarithm of each covariate that is above 0 throughout."""
    names = task.formula.partition("~")[2].replace(" ", "").split("+")
    return "y ~ " + " + ".join(f"log({x})" if task.data[x].min() > 0 else x for x in names)


def plain(task, **options):
    return league.declare(task, **options).fit().estimates("posterior")


METHODS = {
    "as given": plain,
    "moderated": lambda task: plain(task, sample_size="k", population="N", smooth_variance=True),
    "pooled": lambda task: plain(task, sample_size="k", population="N", pool_variance=True),
    "auto": lambda task: league.auto(task).estimates(),
    "auto, no population": lambda task: (
        league.declare(task, neighbours=task.graph, sample_size="k").auto(random_seed=1).estimates()
    ),
}


def score(name, seed=0, most=None, methods=tuple(METHODS)):
    """Each method's error over the direct estimates', the bias of its total, and its coverage."""
    rows = []
    for task in league.tables(name, seed, most):
        row = {"direct": task.loss(task.data["y"])}
        for method in methods:
            table = METHODS[method](task)
            row[method] = task.loss(table["estimate"])
            row[f"{method} bias %"] = 100 * (np.sum(table["estimate"]) / task.truth.sum() - 1)
            row[f"{method} %"] = league.coverage(table, task.truth)
        rows.append(row)
    mean = pd.DataFrame(rows).mean()
    return {**(mean[list(methods)] / mean["direct"]), **mean.filter(like="%")}
