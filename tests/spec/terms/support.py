"""Small models' structures, and their terms' priors as dense matrices."""

import numpy as np
import pandas as pd

from eub_pm.spec.structure import Structure
from eub_pm.spec.term_syntax import split_terms


def labels(frame):
    return pd.RangeIndex(len(frame))


def build(right, frame, neighbours=None, **options):
    frame = pd.DataFrame(frame)
    sampled = frame["y"].notna().to_numpy() if "y" in frame else np.ones(len(frame), bool)
    calls = split_terms(f"y ~ {right}", frame)[1]
    return Structure.build(calls, frame, labels(frame), sampled, neighbours=neighbours, **options)


def extended(structure, rows):
    """Return the new rows' structure, and the inputs of the fitted rows followed by theirs."""
    rows = pd.DataFrame(rows)
    new = structure.for_new_rows(rows, labels(rows))
    return new, pd.concat([structure.inputs, new.inputs], ignore_index=True)


def precision(field, rho=None):
    a, b = field.weights(rho)
    identity = np.eye(len(field.levels))
    root = a[:, None] * identity[field.first] + b[:, None] * identity[field.second]
    return root.T @ root


def row_covariance(field, rho=None):
    """Return the covariance of z @ u at σ = 1, with each component's sum held at zero."""
    sums = np.array(
        [field.centred & (field.component == k) for k in range(field.component.max() + 1)], float
    ).reshape(-1, len(field.levels))
    free = np.linalg.svd(sums)[2][len(sums) :].T if len(sums) else np.eye(len(field.levels))
    rows = field.z @ free
    return rows @ np.linalg.inv(free.T @ precision(field, rho) @ free) @ rows.T
