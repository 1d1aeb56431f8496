"""A national table by age, and by year too, from the table to standardised rates."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import eub_pm as eub
from tests.benchmarks.measure import Row, in_new_process, in_turns, peak_bytes, seconds, show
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


def declared(side, years, terms):
    rows, options = simulated(side, years), {"time": "year"} if years > 1 else {}
    options |= {"exposure": "people", "area": "id", "strata": ["age"]}
    options["neighbours"] = lattice(side, side)
    return rows, partial(eub.Model, f"deaths ~ {terms}", rows, "poisson_shape", **options)


def standardise(side, years, repeats=1):
    """Return the CPU seconds of each stage, and the seconds of the rates on one worker and two."""
    terms = "age + spatial(id) + ar1(age, id)" + " + trend(year)" * (years > 1)
    (rows, declare), by = declared(side, years, terms), ["id", "year"][: 1 + (years > 1)]
    times = [time.process_time()]
    fit = declare().fit(progressbar=False)
    assert fit.converged
    times.append(time.process_time())
    fit.result.integrated()
    times.append(time.process_time())
    tables = []

    def rates(n_jobs):
        options = {"standard": "us2000", "random_seed": 1, "n_jobs": n_jobs, "progressbar": False}
        tables.append(fit.aggregate(by, **options).estimates())

    rates(1)
    times.append(time.process_time())
    peak = peak_bytes()
    alone, shared = in_turns(partial(rates, 1), partial(rates, 2), repeats)
    assert all(table.equals(tables[0]) for table in tables)
    stages = dict(zip(("fit", "integration", "rates"), np.diff(times), strict=True))
    return stages, tables[0].attrs["draws"] * len(rows), peak, (alone, shared)


def warm_then_standardise(years):
    standardise(6, min(years, 3))
    return standardise(SIDE, years, 5 if years == 1 else 1)


def gain_of_two_cores():
    """How much sooner two threads finish work that they do not share at all."""

    def draw(seed):
        rng, drawn = np.random.default_rng(seed), np.empty(2**18, np.float32)
        for _ in range(200):
            rng.standard_normal(dtype=np.float32, out=drawn)

    def on(threads):
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(draw, range(2)))

    alone, shared = in_turns(partial(on, 1), partial(on, 2), 5)
    return alone / shared


def national():
    yield Row("NumPy's normal draws on two threads", gain_of_two_cores(), "× faster")
    totals = []
    for years, most_bytes in ((1, 1.5), (10, 4)):
        (stages, cells, peak, (alone, shared)), _ = in_new_process(warm_then_standardise, years)
        work = f"{SIDE * SIDE * len(AGES) * years:,} rows to standardised rates"
        detail = ", ".join(f"{name} {show(each)}" for name, each in stages.items())
        totals.append(sum(stages.values()))
        yield Row(f"{work}: peak memory", peak / 1e9, " GB", at_most=most_bytes, detail=detail)
        each = 1e9 * stages["rates"] / cells
        yield Row("its rates, for each row and draw", each, " ns", at_most=100)
        detail = f"{show(shared)} against {show(alone)}"
        yield Row("its rates on two workers", alone / shared, "× faster", 1.6, None, detail)
    yield Row("ten times the rows", totals[1] / totals[0], "× the time", at_most=13)


def auto_on(n_jobs):
    declared(6, 3, "age")[1]().auto(random_seed=1, n_jobs=1, progressbar=False)
    model, stacks = declared(SIDE, 10, "age")[1](), []
    took = seconds(lambda: stacks.append(model.auto(random_seed=1, n_jobs=n_jobs)))
    return took, stacks[0].weights.tolist()


def auto_in_turns():
    model, weights = declared(SIDE, 1, "age")[1](), []

    def auto(n_jobs):
        weights.append(model.auto(random_seed=1, n_jobs=n_jobs).weights.tolist())

    alone, shared = in_turns(partial(auto, 1), partial(auto, 2), 3)
    assert weights == weights[:1] * len(weights)
    return alone, shared


def national_auto():
    (alone, shared), _ = in_new_process(auto_in_turns)
    work = f"`auto` for {SIDE * SIDE * len(AGES):,} rows, on two workers"
    detail = f"{show(shared)}, once they have started, against {show(alone)}"
    yield Row(work, alone / shared, "× faster", at_least=1.6, detail=detail)
    ((alone, weights), _), ((shared, same), _) = (in_new_process(auto_on, each) for each in (1, 2))
    assert weights == same
    work = f"`auto` for {SIDE * SIDE * len(AGES) * 10:,} rows, on two workers"
    detail = f"{show(shared)}, their start included, against {show(alone)}"
    yield Row(work, alone / shared, "× faster", at_least=1.6, detail=detail)
