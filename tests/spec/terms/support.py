"""Small models' structures, and their terms' priors as dense matrices."""

import numpy as np
import pandas as pd

from eub_pm.spec.declaration import Declaration
from eub_pm.spec.structure import Structure
from eub_pm.spec.table import Table
from eub_pm.spec.term_syntax import split_terms


def build(right, frame, neighbours=None, response=(), **options):
    table = Table.build(
        pd.DataFrame(frame).reset_index(drop=True), None, {"time": options.get("time")}
    )
    frame = table.frame
    sampled = frame["y"].notna().to_numpy() if "y" in frame else np.ones(len(frame), bool)
    declaration = Declaration(f"y ~ {right}", neighbours=neighbours, **options)
    calls = split_terms(declaration.formula, frame)[1]
    return Structure.build(declaration, calls, table, table.labels(), sampled, response)


def extended(structure, rows):
    """Return the new rows' structure, and the inputs of the fitted rows followed by theirs."""
    table = Table.build(pd.DataFrame(rows).reset_index(drop=True), None, {})
    new = structure.for_new_rows(table, table.labels())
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
