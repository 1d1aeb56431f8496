"""Scaling an intrinsic field, so that its σ is the typical size of its values on any graph."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from eub_pm.engines.ep.memory import refuse_oversize
from eub_pm.spec.terms.base import Field

if TYPE_CHECKING:
    from eub_pm.engines.ep.sparse import SparsityPattern


def contrast_scales(
    field: Field, name: str = "The map", patterns: list[SparsityPattern] | None = None
) -> np.ndarray:
    """Return the factor for each contrast that gives each component a geometric-mean variance of 1.

    With one value of each component pinned, the prior is proper and the rest have the same
    differences. Centring that gives the variances under the sum-to-zero constraint. The pattern
    that was factored is added to any `patterns`, for the sake of its order.
    """
    label = field.component
    if label.max(initial=-1) < 0:
        return np.ones(len(field.first))
    from eub_pm.engines.ep.sparse import SparsityPattern

    (a, b), first, second = field.weights(), field.first, field.second
    # Each contrast adds to two entries on the diagonal, and to one off it.
    i, j = np.concatenate([first, second, first]), np.concatenate([first, second, second])
    pattern = SparsityPattern(len(label), i, j)
    refuse_oversize(pattern.upper, np.zeros(len(label), int), [name])
    values = np.bincount(pattern.slots, np.r_[a * a, b * b, a * b], len(pattern.i))
    values[pattern.diagonal[pins(field)]] += 1
    factor = pattern.factor(values)
    if patterns is not None:
        patterns.append(pattern)
    centred = field.centred & (label >= 0)
    own, size = label[centred], np.bincount(label[centred])
    with_mean = factor.solve(centred[:, None] * 1.0)[centred, 0] / size[own]
    variance = factor.inverse()[pattern.diagonal[centred]] - 2 * with_mean
    variance += (np.bincount(own, with_mean) / size)[own]
    scale = np.exp(0.5 * np.bincount(own, np.log(variance)) / size)
    # A label of −1, for a value with a proper prior, takes the last.
    return np.append(scale, 1.0)[label[first]]


def pins(field: Field) -> np.ndarray:
    """Return the first value of each component."""
    labels, first = np.unique(field.component, return_index=True)
    return first[labels >= 0]
