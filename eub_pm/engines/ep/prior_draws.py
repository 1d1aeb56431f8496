"""Drawing a term's values from its prior, given those that are known."""

from __future__ import annotations

import numpy as np

from eub_pm.engines.ep.latent import Block
from eub_pm.engines.ep.scaling import contrast_scales, pins
from eub_pm.spec.terms.base import Field


def draw_values(
    field: Field,
    known: np.ndarray,
    values: np.ndarray,
    sigma: np.ndarray,
    rho: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Complete draws of a field from its prior, given the (draws, known) `values` at `known`."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    label, count = field.component, len(field.levels)
    full, new = np.zeros((len(values), count)), np.setdiff1d(np.arange(count), known)
    full[:, known] = values
    if not len(new):
        return full
    # A component with no known value has no level, so it is pinned and then centred.
    loose = np.setdiff1d(label[label >= 0], label[known])
    pinned = sparse.diags(np.isin(new, pins(field)[loose]).astype(float))
    block = Block(field, slice(count), scale=contrast_scales(field))
    # Draws with nearly the same ρ share a factor.
    logits = np.zeros(len(values)) if rho is None else np.log(rho / (1 - rho)).round(1)
    for logit in np.unique(logits):
        rows, root = np.flatnonzero(logits == logit), block.root(1 / (1 + np.exp(-logit)))
        own = root[:, new]
        noise = rng.standard_normal((root.shape[0], len(rows))) * sigma[rows] - root @ full[rows].T
        full[np.ix_(rows, new)] = splu((own.T @ own + pinned).tocsc()).solve(own.T @ noise).T
    for component in loose:
        members = label == component
        full[:, members] -= full[:, members & field.centred].mean(axis=1, keepdims=True)
    return full
