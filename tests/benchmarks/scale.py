"""A million areas, the bootstrap's memory, and a second worker."""

import logging
from functools import partial

import numpy as np

import eub_pm as eub
from tests.benchmarks.measure import Row, in_new_process, seconds, show
from tests.shared_data import dataset

FORMULA, BETA = "y ~ x1 + x2 + x3 + x4 + x5", [0, 0.3, -0.2, 0.1, 0.1, -0.1]


def fit_simulated(areas):
    def work(data):
        model = eub.Model(FORMULA, data, "poisson", exposure="exposure")
        fit = model.fit()
        assert fit.converged
        return fit.estimates(bootstrap=0)

    exposure = np.random.default_rng(1).uniform(5, 30, areas)
    data = eub.simulate("poisson", exposure, beta=BETA, p=0.3, random_seed=1)
    work(data[:2000])
    return seconds(partial(work, data))


def million():
    (small, _), (large, peak) = (in_new_process(fit_simulated, m) for m in (100_000, 1_000_000))
    work = "uncertain fit and `bootstrap=0` table, 1,000,000 areas"
    detail = f"{show(large)} against {show(small)}"
    yield Row(work, large / small, "× the time of 100,000", at_most=12, detail=detail)
    yield Row("its peak memory", peak / 1e9, " GB", at_most=1.5)


def large_table():
    logging.getLogger("eub_pm").setLevel("WARNING")
    exposure = np.random.default_rng(1).uniform(5, 30, 1_000_000)
    data = eub.simulate("poisson", exposure, beta=BETA, p=0.3, random_seed=1)
    eub.Model(FORMULA, data[:300], "poisson", exposure="exposure").fit().estimates(bootstrap=0)
    fit = eub.Model(FORMULA, data, "poisson", exposure="exposure").fit()
    default, naive = (seconds(partial(fit.estimates, cmse)) for cmse in (None, "naive"))
    work = "the default table of 1,000,000 areas"
    yield Row(
        work,
        default / naive,
        "× the time of the naive one",
        at_most=3,
        detail=f"{show(default)} against {show(naive)}",
    )


def bootstrap_careers(replicates, n_jobs):
    fit = eub.Model("y ~ 1", dataset("lahman_career"), "binomial", trials="n").fit()
    return seconds(partial(fit.estimates, bootstrap=replicates, random_seed=1, n_jobs=n_jobs))


def large_bootstrap():
    (_, low), (one, high), (two, _) = (
        in_new_process(bootstrap_careers, *each) for each in ((200, 1), (2000, 1), (2000, 2))
    )
    work, detail = (
        "2,000 replicates of 20,995 areas",
        f"{high / 1e6:.0f} against {low / 1e6:.0f} MB",
    )
    yield Row(work, high / low, "× the memory of 200", at_most=1.2, detail=detail)
    detail = f"{show(two)}, their start included, against {show(one)}"
    yield Row("the same on two workers", one / two, "× faster", at_least=1.6, detail=detail)
