"""Flags at a false discovery rate, and ranks, from draws of the parameters."""

from __future__ import annotations

import numpy as np

from eub_pm.parallel import blocks
from eub_pm.progress import track
from eub_pm.risk.posterior import Targets, draw_means, exceedance

_MOST_RANK_CELLS = 100_000_000
_RANK_DRAWS = 4000


def probabilities(
    targets: Targets, theta: np.ndarray, threshold: float | None, progressbar: bool = False
) -> np.ndarray:
    """Return the probability of an effect, or of a mean above `threshold`, mixed over `theta`."""
    parts = list(targets.split(len(theta)))
    areas = (part.posterior(theta)[0] for part in track(parts, len(parts), "Flags", progressbar))
    return np.concatenate(
        [
            area.r.mean(axis=0)
            if threshold is None
            else exceedance(targets.family, area, threshold)
            for area in areas
        ]
    )


def q_values(probability: np.ndarray) -> np.ndarray:
    """Return the expected share of false flags when an area and all likelier ones are flagged."""
    null, position, count = np.unique(1 - probability, return_inverse=True, return_counts=True)
    # Tied areas enter together, so that row order decides nothing.
    return (np.cumsum(null * count) / np.cumsum(count))[position]


def rank_summary(
    targets: Targets,
    theta: np.ndarray,
    tails: tuple[float, float],
    rng: np.random.Generator,
    progressbar: bool,
) -> np.ndarray:
    """Return each area's mean rank and its two limits, from joint draws of all area means."""
    m = len(targets.z)
    draws = int(np.clip(_MOST_RANK_CELLS // m, 200, _RANK_DRAWS))
    theta = theta[np.linspace(0, len(theta), draws, endpoint=False).astype(int)]
    ranks = np.empty((m, draws), np.int32)
    parts = blocks(draws, 2**17 // m)
    for rows in track(parts, len(parts), "Ranks", progressbar):
        means, _ = draw_means(targets.family, targets.posterior(theta[rows])[0], rng)
        # Areas with no effect can tie exactly; any order among them is as likely as another.
        ranks[:, rows] = np.lexsort((rng.random(means.shape), means)).argsort(axis=1).T + 1
    limits = np.quantile(ranks, tails, axis=1, method="inverted_cdf")
    return np.column_stack([ranks.mean(axis=1), *limits])
