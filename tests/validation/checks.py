"""How often the checks fail on a true model, on a faulty one and on real data.

Run `python -m tests.validation.checks [part ...] [--sets N]`.
"""

import argparse
import runpy
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd

from eub_pm.assess.checks import run_checks
from tests.assess.checks.faults import FAULTS, SLIGHT, TRUE_MODELS
from tests.assess.checks.support import (
    SIZE_OPTION,
    checked,
    declared,
    draw,
    failures,
    fitted,
    follow,
    frame,
    lattice,
)
from tests.shared_data import shared_path

WRONG = ("farms", "austria", "swiss", "lahman", "homicides", "votes")


def _tally(tables):
    failed = [failures(table) for table in tables]
    causes = Counter(name for names in failed for name in names).most_common(3)
    return {
        "sets": len(failed),
        "failed": sum(map(bool, failed)),
        "most often": ", ".join(f"{name} {count}" for name, count in causes),
    }


def _plain(family, m, p, rng):
    # Each set has its own precision, range of sizes and prior, and half of them have a map.
    data = frame(m, rng, spread=rng.uniform(0.3, 1.5))
    data = draw(family, data, rng, p, precision=np.exp(rng.uniform(np.log(0.1), np.log(20))))
    held = 1 if p == 1 and rng.random() < 0.5 else None
    return checked(data, declared(family, p=held, neighbours=[None, lattice(m)][rng.integers(2)]))


def false_alarms(sets, seed=0, sizes=(30, 100, 1000)):
    """The sets drawn from a plain model in which any check fails."""
    rows = {}
    for k, cell in enumerate(product(SIZE_OPTION, sizes, (0.2, 1))):
        rng, count = np.random.default_rng([seed, k]), sets // (4 if cell[1] == 1000 else 1)
        rows[cell] = _tally(_plain(*cell, rng) for _ in range(count))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["family", "areas", "p"])


def _cases(cases, sets, seed):
    rows = {}
    for k, (name, make) in enumerate(cases.items()):
        rng = np.random.default_rng([seed, k])
        rows[name] = _tally(checked(*make(rng)) for _ in range(sets))
    return pd.DataFrame.from_dict(rows, orient="index")


def structured(sets, seed=0):
    """The same for true models with terms, panels, transforms and hidden counts."""
    return _cases(TRUE_MODELS, sets // 2, seed)


def slight(sets, seed=0):
    """The same for thousands of areas with a departure too small to matter."""
    return _cases(SLIGHT, max(sets // 20, 1), seed)


def power(sets, seed=0):
    """How often each check fails on the fault that it is for."""
    rows = {}
    for k, (name, (make, _)) in enumerate(FAULTS.items()):
        rng = np.random.default_rng([seed, k])
        caught = [name in failures(checked(*make(rng))) for _ in range(max(sets // 5, 1))]
        rows[name] = {"sets": len(caught), "caught": sum(caught)}
    return pd.DataFrame.from_dict(rows, orient="index")


def advised(name, seed):
    """Return a task's failed checks, the model that they lead to, and the ratio of the errors."""
    task = runpy.run_path(str(shared_path("league.py")))[name](np.random.default_rng(seed))
    options = declared(task.family, task.formula, "s", area=task.area, time=task.time)
    options |= {"sample_size": "k"} if "k" in task.data else {}
    options |= {"neighbours": task.graph} if name == "votes" else {}
    plain = fitted(task.data, options)
    table = run_checks(plain.result)
    changed = follow(options, table)
    better = plain if table["ok"].all() else fitted(task.data, changed)
    before, after = (
        task.loss(fit.estimates(cmse="naive", progressbar=False)["estimate"])
        for fit in (plain, better)
    )
    changes = [f"{key}={value}" for key, value in changed.items() if value is not options.get(key)]
    return failures(table), "; ".join(changes), after / before


def league(sets, seed=0, tasks=WRONG):
    """What following the advice once does to the error on real data with a known answer."""
    rows = {}
    for name in tasks:
        for k in range({"austria": 1, "farms": sets // 5}.get(name, max(sets // 25, 1))):
            failed, changes, ratio = advised(name, seed + k)
            rows[name, k] = {"ratio": ratio, "failed": ", ".join(sorted(failed)), "new": changes}
    return pd.DataFrame.from_dict(rows, orient="index")


PARTS = {each.__name__: each for each in (false_alarms, structured, slight, power, league)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for part in given.parts:
        table = PARTS[part](given.sets, given.seed)
        print(PARTS[part].__doc__, table.to_string(float_format="{:.2f}".format), sep="\n")
