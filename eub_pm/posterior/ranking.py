"""False discovery rates and ranks, on plain arrays."""

from __future__ import annotations

from functools import partial

import numpy as np

from eub_pm._util.progress import counting_to
from eub_pm.posterior.columns import Columns, Request, tabulate
from eub_pm.posterior.marginals import Joint, Source, joint_draws

_MOST_RANK_CELLS = 100_000_000
_FEWEST_RANK_DRAWS = 200
_MOST_RANK_DRAWS = 4000


def probabilities(source: Source, request: Request) -> np.ndarray:
    """Return the probability of a mean above the threshold or, with none, of an effect."""
    method = partial(_probability, request.threshold)
    return tabulate(method, source, source.shape, request, "Flags")["probability"]


def _probability(threshold: float | None, source: Source) -> Columns:
    marginals = source.mixture()
    if threshold is not None:
        return {"probability": marginals.exceedance(threshold)}
    assert marginals.prob_effect is not None
    return {"probability": marginals.prob_effect}


def q_values(probability: np.ndarray, lists: np.ndarray | None = None) -> np.ndarray:
    """Return the expected share of false flags when an area and all likelier ones are flagged.

    An expected share is a sum over areas, so it holds however the areas are correlated. Rows with
    different values of `lists` are flagged apart.
    """
    if lists is not None:
        found = np.empty(len(probability))
        for rows in _sets(lists):
            found[rows] = q_values(probability[rows])
        return found
    null, position, count = np.unique(1 - probability, return_inverse=True, return_counts=True)
    # Tied areas enter together, so that row order decides nothing.
    return (np.cumsum(null * count) / np.cumsum(count))[position]


def rank_summary(
    source: Joint, request: Request, rng: np.random.Generator, peers: np.ndarray
) -> np.ndarray:
    """Return each row's mean rank among those with its value of `peers`, and two limits."""
    row_count = source.shape[1]
    count = int(np.clip(_MOST_RANK_CELLS // row_count, _FEWEST_RANK_DRAWS, _MOST_RANK_DRAWS))
    ranks = np.empty((row_count, count), np.int32)
    sets = _sets(peers)
    done = 0
    with counting_to(count, "Ranks", request.progressbar) as advance:
        for values, _ in joint_draws(source, count, rng):
            batch = slice(done, done + len(values))
            for rows in sets:
                own = values[:, rows]
                # Areas with no effect can tie exactly; any order among them is as likely.
                order = np.lexsort((rng.random(own.shape), own))
                ranks[rows, batch] = order.argsort(axis=1).T + 1
            done = batch.stop
            advance(len(values))
    limits = np.quantile(ranks, request.tails, axis=1, method="inverted_cdf")
    return np.column_stack([ranks.mean(axis=1), *limits])


def _sets(labels: np.ndarray) -> list[np.ndarray]:
    """Return the positions that have each distinct label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
