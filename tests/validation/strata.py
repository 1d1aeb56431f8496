"""`auto` on counts by area and age, sex or cause, against a separate implementation."""

import importlib
import sys

import numpy as np
import pandas as pd
from scipy import sparse

from tests.shared_data import shared_path
from tests.validation.league import auto, tables


def reference_estimate(task):
    """Fit the model for this kind of stratum with the code in the reference data."""
    if (folder := str(shared_path("reference"))) not in sys.path:
        sys.path.append(folder)
    theirs, data = importlib.import_module("strata_prototype"), task.data
    area, ids = pd.factorize(data[task.area])
    levels = list(getattr(task, "standard", data[task.stratum].unique()))
    stratum = pd.factorize(pd.Index(levels).get_indexer(data[task.stratum]), sort=True)[0]
    first, second = (ids.get_indexer(task.graph[end]) for end in ("area", "neighbour"))
    pairs = sparse.coo_matrix((np.ones(len(first)), (first, second)), (len(ids), len(ids)))
    field = theirs.intrinsic((pairs + pairs.T).sign(), theirs.indicator(area))
    level = theirs.groups(area)
    if task.stratum == "age":
        own = [theirs.across(level, stratum, "ar1")]
    else:
        own = [theirs.across(each, stratum, "equal") for each in (field, level)]
    counts, exposure = data["y"].to_numpy(float), data["s"].to_numpy(float).clip(1e-9)
    design = theirs.indicator(stratum)
    return theirs.fit("poisson", counts, exposure, design, [field, level, *own]).estimate


def auto_estimate(task):
    return auto(task).estimates()["estimate"].to_numpy()


def direct_estimate(task):
    return (task.data["y"] / task.data["s"].clip(1e-9)).to_numpy()


def losses(task, estimate):
    standardised = np.nan
    if hasattr(task, "standard"):
        standardised = task.standardised_loss(task.standardise(estimate))
    return np.array([task.loss(estimate), standardised])


def score(name, seed=0, most=None):
    """The errors over those of the separate implementation, in rows and in standardised rates."""
    drawn = tables(name, seed, most)
    reference, direct, ours = (
        sum(losses(task, method(task)) for task in drawn)
        for method in (reference_estimate, direct_estimate, auto_estimate)
    )
    columns = ["direct", "direct, standardised", "auto", "auto, standardised"]
    return dict(zip(columns, [*direct / reference, *ours / reference], strict=True))
