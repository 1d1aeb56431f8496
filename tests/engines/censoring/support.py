"""Censored tables, and their model written again with SciPy's distribution functions."""

import numpy as np
import pandas as pd
from scipy import special, stats

import eub_pm as eub
from tests import oracle

FAMILIES = ("poisson", "poisson_shape", "binomial")
NU = {"poisson": 60.0, "poisson_shape": 3.0, "binomial": 60.0}


def table(family, areas=60, size=150, seed=0, group_sd=0.0):
    """Counts of about size / 20, of which half have an area effect."""
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=areas), np.arange(areas) % 6
    n = np.ceil(size * rng.lognormal(0, 0.9, areas))
    m = oracle.mean(family, -3 + 0.3 * x + group_sd * rng.normal(size=6)[group])
    mu = np.where(rng.random(areas) < 0.5, slab(family, m, NU[family]).rvs(random_state=rng), m)
    y = rng.binomial(n.astype(int), mu) if family == "binomial" else rng.poisson(n * mu)
    return pd.DataFrame({"y": y, "n": n, "x": x, "group": group})


def model(family, data, formula="y ~ x", **options):
    return eub.Model(formula, data, family, **{oracle.SIZE_OPTION[family]: "n"}, **options)


def ends(data, low, high):
    hidden = data["y"].between(low, high)
    return np.where(hidden, low, data["y"]), np.where(hidden, high, data["y"])


def slab(family, m, nu):
    if family == "binomial":
        return stats.beta(nu * m, nu * (1 - m))
    rate = nu / m if family == "poisson_shape" else nu
    return stats.gamma(rate * m, scale=1 / rate)


def _between(law, low, high):
    lower, upper = law.cdf(high) - law.cdf(low - 1), law.sf(low - 1) - law.sf(high)
    return np.where(low == high, law.pmf(low), np.where(law.cdf(high) < 0.5, lower, upper))


def given_mean(family, low, high, n, mu):
    """The probability of a range, given the true mean."""
    return _between(
        stats.binom(n, mu) if family == "binomial" else stats.poisson(n * mu), low, high
    )


def probability(family, low, high, n, eta, nu, p):
    m = oracle.mean(family, eta)
    if family == "binomial":
        # Its distribution function is a slow loop over this very sum.
        law = stats.betabinom(n, nu * m, nu * (1 - m))
        counts = np.add.outer(np.arange(np.max(high - low) + 1), low + np.zeros(np.shape(m)))
        with_effect = np.where(counts <= high, law.pmf(counts), 0).sum(axis=0)
    else:
        rate = nu / m if family == "poisson_shape" else nu
        with_effect = _between(stats.nbinom(rate * m, rate / (rate + n)), low, high)
    return p * with_effect + (1 - p) * given_mean(family, low, high, n, m)


def loglik(family, data, window, parameters):
    """Each row's log density at (intercept, slope, log ν, logit p)."""
    a, b, log_nu, logit_p = parameters
    eta, n = a + b * data["x"].to_numpy(), data["n"].to_numpy()
    nu, p = np.exp(log_nu), special.expit(logit_p)
    return np.log(probability(family, *ends(data, *window), n, eta, nu, p))


def parameters(fit):
    return np.r_[fit.beta, np.log(fit.nu), special.logit(fit.p)]


class Posterior:
    """One area's true mean by brute force, given a weighted grid of linear predictors."""

    def __init__(self, family, low, high, n, eta, nu, p, weight=1.0):
        m = oracle.mean(family, np.atleast_1d(eta))
        edges = oracle.mean(family, np.linspace(-16, 3, 3001))
        edges[0] = 0
        mass = np.diff(slab(family, m, nu).cdf(edges[:, None]), axis=0) @ (weight * np.ones(len(m)))
        self.values = np.r_[(edges[1:] + edges[:-1]) / 2, m]
        self.weight = np.r_[p * mass, (1 - p) * weight * np.ones(len(m))]
        self.weight *= given_mean(family, low, high, n, self.values)
        self.evidence = self.weight.sum()
        self.weight /= self.evidence
        self.prob_effect = self.weight[: len(mass)].sum()
        self.mean = self.weight @ self.values
        self.variance = self.weight @ (self.values - self.mean) ** 2

    def cdf(self, value):
        return self.weight[self.values <= value].sum()
