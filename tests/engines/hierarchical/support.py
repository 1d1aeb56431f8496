"""Tiny problems, and the NUTS runs on them that several test files share."""

import functools
import warnings

import numpy as np
import pandas as pd
import pymc as pm

from tests import cases

PYMC_5 = pm.__version__.startswith("5.")
QUIET = {"cores": 1, "progressbar": False}

# (z, n): each has a fractional count or an outlier, and ends with an area that has no sample.
_COUNTS = ([0, 3, 4.5, 6, 19, 5, 9, 2, np.nan], [3, 4, 5, 7, 6, 4, 10, 3, 0])
TINY = {
    "normal": ([0.1, -0.4, 0.3, 2.6, 0.0, -0.2, 0.7, -1.5, np.nan], [4, 2, 6, 5, 3, 8, 1, 4, 0]),
    "poisson": _COUNTS,
    "poisson_shape": _COUNTS,
    "binomial": ([0, 3, 4.5, 6, 15, 2, 9, 3, np.nan], [6, 12, 14.2, 20, 17, 9, 30, 8, 0]),
}
NAMES = list("abcdefghi")


def tiny_arrays(family):
    return tuple(np.array(column, float) for column in TINY[family])


def tiny_model(family, **options):
    z, n = tiny_arrays(family)
    size = 1 / np.where(n > 0, n, np.nan) if family == "normal" else n
    data = pd.DataFrame({"id": NAMES, "y": z, "size": size})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(no sample|not sampled|whole number|fractional)")
        return cases.model_of(family, data, "y ~ 1", **options)


@functools.cache
def poisson_run(p=None):
    """The model and its posterior, with every group of idata."""
    model = tiny_model("poisson", p=p)
    extras = {"prior_predictive": True, "posterior_predictive": True} if p is None else {}
    return model, model.sample(2000, 500, 2, random_seed=1, **extras, **QUIET)


def draws(posterior, name):
    """One variable of idata with the chains joined: (draws, ...)."""
    values = posterior.idata.posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def groups(idata):
    return set(idata.groups() if PYMC_5 else idata.children)
