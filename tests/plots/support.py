"""Simulated fits, SciPy's version of their distributions, and ways to read a plot back."""

import functools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special, stats

import eub_pm as eub

FAMILIES = ("normal", "poisson", "poisson_shape", "binomial")


def new_axes(size=(6.4, 4.8)):
    return Figure(figsize=size).subplots()


def points(ax, label):
    (found,) = [each for each in ax.collections if each.get_label().startswith(label)]
    return np.asarray(found.get_offsets())


def legend_text(ax):
    box = ax.get_legend()
    return [text.get_text() for text in (box.get_title(), *box.get_texts())]


def inverse_link(family, eta):
    return {"normal": np.asarray, "binomial": special.expit}.get(family, np.exp)(eta)


def spike(family, n, m):
    if family == "normal":
        return stats.norm(m, n**-0.5)
    return stats.binom(n, m) if family == "binomial" else stats.poisson(n * m)


def slab(family, n, m, nu):
    if family == "normal":
        return stats.norm(m, np.sqrt(1 / n + 1 / nu))
    if family == "binomial":
        return stats.betabinom(n, nu * m, nu * (1 - m))
    rate = nu / m if family == "poisson_shape" else nu
    return stats.nbinom(rate * m, rate / (rate + n))


def density(distribution, z):
    return distribution.pmf(z) if hasattr(distribution, "pmf") else distribution.pdf(z)


def simulate(family, m=60, p=0.5, nu=8.0):
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=m), rng.integers(3, 150, m)
    mean = inverse_link(family, -0.3 + 0.4 * x)
    with_effect, without = slab(family, n, mean, nu), spike(family, n, mean)
    y = np.where(
        rng.random(m) < p, with_effect.rvs(random_state=rng), without.rvs(random_state=rng)
    )
    return pd.DataFrame({"y": y.astype(float), "n": n, "x": x}, [f"area {i}" for i in range(m)])


def fit_to(data, family, formula="y ~ x", p=None):
    option = {"normal": "variance", "binomial": "trials"}.get(family, "exposure")
    size = 1 / data["n"] if family == "normal" else data["n"]
    return eub.Model(formula, data, family, p=p, **{option: size}).fit()


@functools.cache
def fitted(family, formula="y ~ x", p=None):
    """Return the sampled rows, their synthetic means, and a fit whose last 3 areas lack data."""
    data = simulate(family)
    data.iloc[-3:, 0] = np.nan
    fit, rows = fit_to(data, family, formula, p), data.dropna()
    eta = fit.beta.iloc[0] + fit.beta.get("x", 0) * rows["x"].to_numpy()
    return rows, inverse_link(family, eta), fit
