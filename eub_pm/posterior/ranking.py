"""Flags at a false discovery rate, and ranks, from the posterior of the table."""

from __future__ import annotations

from collections import deque
from functools import partial
from itertools import islice

import numpy as np

from eub_pm._util.progress import track
from eub_pm.posterior.columns import Columns, Request, tabulate
from eub_pm.posterior.mixture import Joint, Source

_MOST_RANK_CELLS = 100_000_000
_RANK_DRAWS = 4000


def _probability(threshold: float | None, source: Source) -> Columns:
    mixture = source.mixture()
    return {"": mixture.prob_effect if threshold is None else mixture.exceedance(threshold)}


def probabilities(source: Source, request: Request) -> np.ndarray:
    """Return the probability of a mean above the threshold or, with none, of an effect."""
    method = partial(_probability, request.threshold)
    return tabulate(method, source, source.shape, request, "Flags")[""]


def q_values(probability: np.ndarray) -> np.ndarray:
    """Return the expected share of false flags when an area and all likelier ones are flagged.

    An expected share is a sum over areas, so it holds however the areas are correlated.
    """
    null, position, count = np.unique(1 - probability, return_inverse=True, return_counts=True)
    # Tied areas enter together, so that row order decides nothing.
    return (np.cumsum(null * count) / np.cumsum(count))[position]


def rank_summary(
    source: Joint, request: Request, rng: np.random.Generator, within: list[np.ndarray]
) -> np.ndarray:
    """Return each row's mean rank in its set of `within`, and two limits, from joint draws."""
    m = source.shape[1]
    count = int(np.clip(_MOST_RANK_CELLS // m, 200, _RANK_DRAWS))
    ranks, done = np.empty((m, count), np.int32), 0
    ticks = iter(track(range(count), count, "Ranks", request.progressbar))
    for means, _ in source.draws(count, rng):
        deque(islice(ticks, len(means)), maxlen=0)
        batch = slice(done, done := done + len(means))
        for rows in within:
            own = means[:, rows]
            # Areas with no effect can tie exactly; any order among them is as likely as another.
            ranks[rows, batch] = np.lexsort((rng.random(own.shape), own)).argsort(axis=1).T + 1
    next(ticks, None)
    limits = np.quantile(ranks, request.tails, axis=1, method="inverted_cdf")
    return np.column_stack([ranks.mean(axis=1), *limits])
