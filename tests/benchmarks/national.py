"""A national table by age, and by year too, from the table to standardised rates."""

import time

import numpy as np
import pandas as pd

import eub_pm as eub
from tests.benchmarks.measure import Row, in_new_process, show
from tests.engines.ep.support import lattice

SIDE, AGES = 56, [*(f"{5 * k}-{5 * k + 4}" for k in range(17)), "85+"]


def simulated(side, years):
    """Deaths with a smooth map, a series over age in each area, and a little noise in each row."""
    rng, areas = np.random.default_rng(0), side * side
    keys = [range(areas), range(2010, 2010 + years), range(len(AGES))]
    rows = pd.MultiIndex.from_product(keys, names=["id", "year", "band"]).to_frame(index=False)
    north, east = np.divmod(rows["id"], side)
    series = rng.normal(size=(areas, len(AGES)))
    for band in range(1, len(AGES)):
        series[:, band] = 0.8 * series[:, band - 1] + 0.6 * series[:, band]
    log_rate = -8.5 + 0.36 * rows["band"] - 0.01 * (rows["year"] - 2010)
    log_rate += 0.2 * np.sin(5 * north / side) * np.cos(4 * east / side)
    log_rate += 0.1 * series[rows["id"], rows["band"]] + rng.normal(0, 0.05, len(rows))
    rows["people"] = np.exp(rng.normal(7.3, 1.3, areas))[rows["id"]]
    rows["deaths"] = rng.poisson(rows["people"] * np.exp(log_rate))
    return rows.assign(age=np.array(AGES)[rows.pop("band")])


def standardise(side, years):
    """Return the CPU seconds of each stage."""
    rows, pairs = simulated(side, years), lattice(side, side)
    formula, options, by = "deaths ~ age + spatial(id) + ar1(age, id)", {}, ["id"]
    if years > 1:
        formula, options, by = f"{formula} + trend(year)", {"time": "year"}, ["id", "year"]
    times = [time.process_time()]
    options |= {"exposure": "people", "area": "id", "strata": ["age"], "neighbours": pairs}
    fit = eub.Model(formula, rows, "poisson_shape", **options).fit(progressbar=False)
    assert fit.converged
    times.append(time.process_time())
    fit.result.integrated()
    times.append(time.process_time())
    rates = fit.aggregate(by, standard="us2000", random_seed=1).estimates()
    times.append(time.process_time())
    stages = dict(zip(("fit", "integration", "rates"), np.diff(times), strict=True))
    return stages, rates.attrs["draws"] * len(rows)


def warm_then_standardise(years):
    standardise(6, min(years, 3))
    return standardise(SIDE, years)


def national():
    totals = []
    for years, most_bytes in ((1, 1.5), (10, 4)):
        (stages, cells), peak = in_new_process(warm_then_standardise, years)
        work = f"{SIDE * SIDE * len(AGES) * years:,} rows to standardised rates"
        detail = ", ".join(f"{name} {show(each)}" for name, each in stages.items())
        totals.append(sum(stages.values()))
        yield Row(f"{work}: peak memory", peak / 1e9, " GB", at_most=most_bytes, detail=detail)
        yield Row("its rates, for each row and draw", 1e9 * stages["rates"] / cells, " ns")
    yield Row("ten times the rows", totals[1] / totals[0], "× the time", at_most=13)
