"""Leave-one-out densities found the slow way."""

import numpy as np
from scipy import stats

from eub_pm.posterior.marginals import joint_draws
from tests.assess.checks.support import fitted


def refitted(data, options, row, draws=20_000):
    """Refit without a row's response, and return that response's log density and its PIT's ends.

    The refit estimates ν, p and each σ afresh, and allows for their uncertainty.
    """
    y, n = data.loc[row, ["y", "n"]]
    without = data.assign(y=data["y"].mask(data.index == row))
    batches = joint_draws(
        fitted(without, options).result.posterior(), draws, np.random.default_rng(0)
    )
    mean = np.concatenate([means[:, row] for means, _ in batches])
    if options["family"] == "normal":
        logs = options.get("transform") == "log"
        law = stats.lognorm(np.sqrt(n) / y, scale=mean) if logs else stats.norm(mean, np.sqrt(n))
        return np.log(law.pdf(y).mean()), law.cdf(y).mean(), law.cdf(y).mean()
    law = stats.binom(n, mean) if options["family"] == "binomial" else stats.poisson(n * mean)
    return np.log(law.pmf(y).mean()), law.cdf(y - 1).mean(), law.cdf(y).mean()


def extreme_rows(data, loo):
    """The worst and best predicted, the smallest and largest, and the farthest out in x."""
    columns = (loo["elpd"].reset_index(drop=True), data["n"])
    ends = [int(end) for each in columns for end in (each.idxmin(), each.idxmax())]
    return list(dict.fromkeys([*ends, int(data["x"].abs().idxmax())]))
