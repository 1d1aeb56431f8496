"""Tables drawn from a known model, and a reader who does exactly what the checks advise."""

import re
import warnings

import numpy as np
import pandas as pd

import eub_pm as eub
from eub_pm.assess.checks import run_checks

SIZE_OPTION = {
    "normal": "variance",
    "poisson": "exposure",
    "poisson_shape": "exposure",
    "binomial": "trials",
}


def lattice(m):
    """Pairs of neighbours on a grid of m areas that is about square."""
    side, ids = int(np.sqrt(m)), np.arange(m)
    across = np.column_stack([ids[:-1], ids[1:]])[ids[1:] % side > 0]
    pairs = np.vstack([across, np.column_stack([ids[:-side], ids[side:]])])
    return pd.DataFrame(pairs, columns=["area", "neighbour"])


def smooth_field(m, rng):
    """An intrinsic CAR field on the lattice, with variance about 1."""
    i, j = lattice(m).to_numpy().T
    q = np.diag(np.bincount(np.r_[i, j]).astype(float))
    q[i, j] = q[j, i] = -1
    values, vectors = np.linalg.eigh(q)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    return root @ rng.normal(size=m - 1) / np.sqrt(np.square(root).sum(axis=1).mean())


def series(m, times, rho, rng):
    """A stationary series of variance 1 for each area, in the order of `frame`."""
    u = rng.normal(size=(m, times))
    for t in range(1, times):
        u[:, t] = rho * u[:, t - 1] + np.sqrt(1 - rho**2) * u[:, t]
    return u.ravel()


def frame(m, rng, times=1, spread=0.8):
    """Areas with a normal and a uniform covariate, and a size whose median is 1."""
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(m), times),
            "year": np.tile(2000 + np.arange(times), m),
            "x": rng.normal(size=m * times),
            "w": rng.uniform(-1, 1, m * times),
            "size": np.repeat(rng.lognormal(0, spread, m), times),
        }
    )


def draw(family, data, rng, p=1.0, shift=0.0, width=1.0, precision=1.0):
    """Add a response y, its size n and the truth, drawn without the package's own samplers.

    `shift` moves the linear predictor, and `width` scales the slab, in units of the slab's usual
    SD. At a `precision` of 1, the noise of an area of median size is about that SD.
    """
    eta = (data["x"] + 0.5 * data["w"] + shift).to_numpy()
    effect, size = rng.random(len(data)) < p, precision * data["size"].to_numpy()
    if family == "normal":
        truth, n = 10 + eta + effect * width * rng.normal(size=len(data)), 1 / size
        y = rng.normal(truth, np.sqrt(n))
    elif family == "binomial":
        mean, nu, n = 1 / (1 + np.exp(1 - 0.3 * eta)), 55 / width**2, np.ceil(55 * size)
        truth = np.where(effect, rng.beta(nu * mean, nu * (1 - mean)), mean)
        y = rng.binomial(n.astype(int), truth)
    else:
        mean, n = np.exp(0.3 * eta), 11 * size
        shape = 11 / width**2 * (mean if family == "poisson" else 1)
        truth = np.where(effect, rng.gamma(shape, mean / shape), mean)
        y = rng.poisson(n * truth)
    return data.assign(y=y, n=n, truth=truth)


def declared(family, formula="y ~ x + w", size="n", **options):
    """The arguments of a model, apart from its table."""
    return {
        "formula": formula,
        "family": family,
        SIZE_OPTION[family]: size,
        "area": "id",
        **options,
    }


def fitted(data, options):
    with warnings.catch_warnings(action="ignore", category=eub.EubWarning):
        return eub.Model(data=data, **options).fit(progressbar=False)


def checked(data, options):
    return run_checks(fitted(data, options).result)


def failures(table):
    return set(table.index[~table["ok"]])


def follow(options, table):
    """Make every change that the advice spells out. Of two values for nu, take the first."""
    new, added = dict(options), []
    for advice in table["advice"][::-1]:
        for old, logged in re.findall(r"`(log\((\w+)\))` in place of", advice)[::-1]:
            new["formula"] = re.sub(rf"(?<![\w(]){logged}\b", old, new["formula"])
        added += re.findall(r"^add `([^`]+)`", advice)
        for name, value in re.findall(r"(?:try|set) `(\w+)=['\"]?([^`]+?)['\"]?`", advice):
            new[name] = True if value == "True" else value
        for name in re.findall(r"drop `(\w+)=", advice):
            new.pop(name, None)
    new["formula"] = " + ".join([new["formula"], *dict.fromkeys(added)])
    return new
