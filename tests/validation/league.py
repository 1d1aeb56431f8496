"""Error and coverage on real tasks with known answers, against classical empirical Bayes."""

import importlib.util
import logging
import sys
import time
import warnings

import numpy as np
import pandas as pd

import eub_pm as eub
from tests import oracle
from tests.shared_data import shared_path

MAPPED = {"ohio": 0.45, "germany": 0.55, "homicides": 0.68, "votes": 0.74}


def tasks():
    """The module that draws the tasks."""
    if "league" not in sys.modules:
        spec = importlib.util.spec_from_file_location("league", shared_path("league.py"))
        sys.modules["league"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["league"])
    return sys.modules["league"]


def tables(name, seed=0, most=None):
    """Draw as many of a task's tables as its list asks for, or at `most` so many."""
    module = tasks()
    count = {**module.LEAGUE, **module.SURVEYS, **module.UNSEEN, **module.STRATA}[name]
    rng = np.random.default_rng(seed)
    return [getattr(module, name)(rng) for _ in range(min(count, most or count))]


def declare(task, formula=None, **options):
    size = {oracle.SIZE_OPTION[task.family]: "s"}
    formula = formula or task.formula
    return eub.Model(
        formula, task.data, task.family, area=task.area, time=task.time, **size, **options
    )


def informed(task, formula=None):
    """The model with all that the task offers."""
    columns = {"sample_size": "k", "population": "N"}
    options = {option: name for option, name in columns.items() if name in task.data}
    strata = getattr(task, "stratum", None)
    return declare(task, formula, neighbours=task.graph, strata=strata, **options)


def auto(task):
    return informed(task).auto(task.group, random_seed=1, progressbar=False)


def coverage(table, truth):
    """The percentage of true values within their limits."""
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    slack = 1e-12 * np.abs(truth)  # a population's share can lie exactly on a limit
    return 100 * np.mean((lower - slack <= truth) & (truth <= upper + slack))


def with_terms(task):
    terms = [f"spatial({task.area})"] * (task.graph is not None)
    terms += [f"(1 | {task.group})"] * bool(task.group)
    terms += [f"trend({task.time})", f"ar1({task.time}, {task.area})"] * bool(task.time)
    return " + ".join([task.formula, *terms])


def classical_loss(task):
    return task.loss(declare(task, p=1).fit().estimates("naive")["estimate"])


def direct_table(task):
    """The direct estimates, with Wald intervals."""
    areas = declare(task).areas
    reach = 1.959964 * areas.direct_se
    limits = {"lower": areas.direct - reach, "upper": areas.direct + reach}
    return pd.DataFrame({"estimate": areas.direct, **limits})


METHODS = {
    "direct": direct_table,
    "uncertain": lambda task: declare(task).fit().estimates("posterior"),
    "terms": lambda task: informed(task, with_terms(task)).fit().estimates("posterior"),
    "auto": lambda task: auto(task).estimates(),
}


def score(name, seed=0, methods=tuple(METHODS)):
    """Each method's error over classical empirical Bayes, its coverage, and auto's time."""
    rows = []
    for task in tables(name, seed):
        row = {"classical": classical_loss(task)}
        for method in methods:
            started = time.process_time()
            table = METHODS[method](task)
            row[f"{method} seconds"] = time.process_time() - started
            row[method] = task.loss(table["estimate"])
            if task.truth is not None:
                row[f"{method} %"] = coverage(table, task.truth)
        rows.append(row)
    mean = pd.DataFrame(rows).mean()
    return {
        "rows": len(task.data),
        **(mean[list(methods)] / mean["classical"]),
        **mean.filter(like="%"),
        "auto seconds": mean["auto seconds"],
    }


def tabulate(score, names, seed=0):
    """Score each task. The last row has means of percentages, and geometric means of ratios."""
    logging.getLogger("eub_pm").setLevel("WARNING")
    rows = {}
    with warnings.catch_warnings(action="ignore", category=eub.EubWarning):
        for name in names:
            rows[name] = score(name, seed)
            print(name, {k: round(float(v), 3) for k, v in rows[name].items()}, file=sys.stderr)
    table = pd.DataFrame.from_dict(rows, orient="index")
    percentages = table.filter(like="%")
    ratios = table.drop(columns=[*percentages, "rows", "auto seconds"], errors="ignore")
    table.loc["mean"] = {**percentages.mean(), **np.exp(np.log(ratios).mean())}
    return table
