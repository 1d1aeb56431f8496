"""What an atlas costs beyond its subsets' own fits."""

import tempfile
from functools import partial

import numpy as np
import pandas as pd

import eub_pm as eub
from tests.benchmarks.measure import Row, seconds, show

MODEL = {"formula": "y ~ x1", "family": "poisson", "exposure": "exposure"}


def _simulated(cause, areas):
    exposure = np.random.default_rng(cause).uniform(5, 30, areas)
    data = eub.simulate("poisson", exposure, beta=[0, 0.3], p=0.3, random_seed=cause)
    return data.assign(cause=cause)


def _one_by_one(subsets, times, cmse):
    """Fit each subset by hand, adding the time of its table and of its flags and checks."""
    for data in subsets:
        fits = []

        def table(data=data, fits=fits):
            fits.append(eub.Model(data=data, **MODEL).fit(progressbar=False))
            fits[0].estimates(cmse, threshold="overall", random_seed=1, progressbar=False)

        times["table"] += seconds(table)
        times["rest"] += seconds(partial(fits[0].flag, 0.05, "overall", progressbar=False))
        times["rest"] += seconds(fits[0].check)


def atlas(subsets=200, areas=500, cmse="posterior"):
    """The bootstrap would take an hour, and hide the atlas's own cost."""
    tables = [_simulated(cause, areas) for cause in range(subsets)]
    times = {"table": 0.0, "rest": 0.0}
    _one_by_one(tables[:1], dict(times), cmse)
    with tempfile.TemporaryDirectory() as folder:
        data = pd.concat(tables)
        run = partial(
            eub.atlas,
            data=data,
            by="cause",
            cmse=cmse,
            checkpoints=folder,
            progressbar=False,
            **MODEL,
        )
        # Half of the single fits come before and half after, so that a drift in load hits both.
        _one_by_one(tables[::2], times, cmse)
        whole, resumed = seconds(run), seconds(run)
        _one_by_one(tables[1::2], times, cmse)
    work = f"atlas of {subsets} subsets of {areas} areas, with flags, checks and checkpoints"
    for unit, alone in (
        ("× its warm fits and tables", times["table"]),
        ("× the same work by hand", times["table"] + times["rest"]),
    ):
        yield Row(
            work, whole / alone, unit, at_most=1.3, detail=f"{show(whole)} against {show(alone)}"
        )
    yield Row("the same, all from checkpoints", resumed, " s")
