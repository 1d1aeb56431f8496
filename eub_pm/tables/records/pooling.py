"""The variance of each area's mean if records vary alike in all areas."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.tables.records.domains import Domains, ratio


class PooledVariance(NamedTuple):
    """The variance of one record, and the number of independent ones that each area is worth."""

    variance: float
    sizes: np.ndarray


def pool(domains: Domains, values: np.ndarray, clusters: np.ndarray | None) -> PooledVariance:
    """Pool the spread within areas, and divide it between and within clusters by moments.

    With Kish's effective numbers of records, k, and of clusters, c, an area's mean has variance
    within / k + between / c, and its weighted spread has mean
    within (1 − 1/k) + between (1 − 1/c).
    """
    free = _freedom(domains)
    # Each area's unbiased variance then has the weight of its degrees of freedom.
    credit = ratio(domains.sizes - 1.0, free, 0)
    if not credit.any():
        return PooledVariance(0, domains.effective)
    spread = credit @ _spread(domains, values)
    if clusters is None or not spread:
        return PooledVariance(spread / (credit @ free), domains.effective)

    parts, area = domains.split(clusters)
    shares = parts.total(domains.shares)
    weights = credit[area] * shares
    concentration = np.bincount(area, shares**2, domains.count)
    free_within = weights @ _freedom(parts)
    free_between = credit @ np.where(
        np.bincount(area, None, domains.count) > 1, 1 - concentration, 0
    )
    if not (free_within and free_between):
        return PooledVariance(spread / (credit @ free), domains.effective)
    within = min(weights @ _spread(parts, values) / free_within, spread / (credit @ free))
    between = max(spread - within * (credit @ free), 0) / free_between
    of_mean = within * domains.total(domains.shares**2) + between * concentration
    return PooledVariance(
        within + between, ratio(np.full(domains.count, within + between), of_mean, 0)
    )


def _freedom(domains: Domains) -> np.ndarray:
    """Return 1 − 1/k for each area."""
    return domains.total(domains.shares * (1 - domains.shares))


def _spread(domains: Domains, values: np.ndarray) -> np.ndarray:
    squares = domains.total(domains.shares * domains.residuals(values) ** 2)
    return domains.without_rounding(squares, values)
