"""The bootstrap's time, the quality of its refits, and the fits against NUTS."""

import warnings
from functools import partial

import numpy as np

from eub_pm.engines.ml.bootstrap import simulate
from eub_pm.engines.ml.search import maximise, refit
from tests import oracle
from tests.benchmarks.measure import Row, seconds, show, warm_seconds
from tests.cases import real_model

SETS = {"Spain": "spain_poverty", "Tokyo": "tokyo_mortality"}
REPLICATES = 1000
CHECKED_BY_SCIPY = 200


def bootstrap():
    for label, name in SETS.items():
        fit = real_model(name).fit()
        took = warm_seconds(partial(fit.estimates, bootstrap=REPLICATES, random_seed=1))
        yield Row(f"`estimates(bootstrap={REPLICATES})`, {label}", took, " s")


def refits():
    for label, name in SETS.items():
        fit = real_model(name).fit()
        problem = fit.result.problem
        z = simulate(problem, fit.result.theta, REPLICATES, np.random.default_rng(1))
        quick, careful = refit(problem, z, fit.result.theta), maximise(problem, z).best
        yield Row(
            f"refits within 0.01 of the full search, {label}",
            100 * np.mean(quick.value > careful.value - 0.01),
            "%",
            at_least=99,
            detail=f"{np.sum(~quick.converged)} of {REPLICATES} did not converge",
        )
        family, close = problem.family.name, []
        for row, value in zip(z[:CHECKED_BY_SCIPY], quick.value, strict=False):
            loglik = value + problem.family.log_constant(row, problem.n).sum()
            close.append(
                loglik > oracle.many_start_maximum(family, row, problem.n, problem.design) - 0.01
            )
        yield Row(
            f"refits within 0.01 of SciPy from 16 starts, {label}",
            100 * np.mean(close),
            "%",
            at_least=99,
            detail=f"the first {CHECKED_BY_SCIPY} replicates",
        )


def nuts():
    for label, name in SETS.items():
        model = real_model(name)
        sample = partial(model.sample, random_seed=1, cores=1, progressbar=False)
        with warnings.catch_warnings(action="ignore"):  # this run is short, and only compiles
            sample(draws=20, tune=20, chains=2)
        slow = seconds(sample)
        for work, call, target in (
            ("uncertain `fit()`", model.fit, 300),
            ("`integrate()`", partial(model.integrate, random_seed=1), 20),
        ):
            fast = warm_seconds(call, 9)
            detail = f"{show(fast)} against {show(slow)}"
            yield Row(
                f"{work} against NUTS, {label}", slow / fast, "× faster", target, None, detail
            )
