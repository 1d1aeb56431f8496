"""A few well-placed parameter vectors that stand for the posterior of an empirical Bayes fit.

They are a fixed rule of integration, a function of the data alone. So intervals, exceedance
probabilities, flags and ranks rest on the same posterior whatever seed each is given.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import FIXED_SEED, stream
from eub_pm.engines.given_parameters import systematic
from eub_pm.engines.importance.sampler import Weighted, weigh
from eub_pm.engines.priors.custom import Prior
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

_LEAST_ESS, _LEAST_SHARE = 100, 0.2
"""Weights are trusted if this many points count, or this share of them."""
_TABLE_CELLS, _FEWEST_POINTS, _MOST_POINTS = 100_000, 16, 400
_PROPOSAL_CELLS, _FEWEST_PROPOSALS, _MOST_PROPOSALS = 600_000, 96, 4000
"""Each count is the cells over the number of areas, within its bounds."""
_POINTS_FOR_A_COEFFICIENT = 3  # so that the points can have the coefficients' covariance

AWKWARD_POSTERIOR = Topic(
    "awkward_posterior",
    "The intervals may be inaccurate: the posterior of the parameters has an awkward shape, and "
    "only about {ess:.0f} points count. Check them with model.sample().",
    "The calculation of the intervals was rough, so they may be inaccurate.",
)


class Points(NamedTuple):
    """Equally weighted parameter vectors: a few for the table, and more for joint draws."""

    few: np.ndarray
    many: np.ndarray
    ess: float

    def notes(self) -> list[Note]:
        """Return a warning if the weights behind the points were too uneven to trust."""
        if self.ess >= min(_LEAST_ESS, _LEAST_SHARE * len(self.many)):
            return []
        return [AWKWARD_POSTERIOR.note(ess=self.ess)]


def place(problem: Problem, z: np.ndarray, peak: np.ndarray, progressbar: bool = False) -> Points:
    """Integrate under the default priors, with fewer points as the areas multiply."""
    m, q = problem.design.shape
    few = max(_TABLE_CELLS // m, _POINTS_FOR_A_COEFFICIENT * q)
    few = int(np.clip(few, _FEWEST_POINTS, _MOST_POINTS))
    proposals = int(np.clip(_PROPOSAL_CELLS // m, _FEWEST_PROPOSALS, _MOST_PROPOSALS))
    proposals = max(proposals, 2 * few)
    prior = Prior.build(problem, z, np.eye(q), {})
    rng = stream(FIXED_SEED)
    found = weigh(problem, z, prior, peak, proposals, rng, progressbar)
    many = found.theta[rng.permutation(systematic(found.weights, proposals))]
    return Points(_thin(found, few), many, found.ess)


def _thin(found: Weighted, count: int) -> np.ndarray:
    """Choose points that are spread evenly over (p, ν), with γ's exact mean and covariance."""
    theta, weights = found.theta, found.weights
    by_p = np.argsort(theta[:, PLAIN.log_p], kind="stable")
    band = np.zeros(len(theta))
    if theta[by_p[0], PLAIN.log_p] < theta[by_p[-1], PLAIN.log_p]:
        band[by_p] = np.floor((np.cumsum(weights[by_p]) - weights[by_p] / 2) * int(np.sqrt(count)))
    order = np.lexsort((theta[:, PLAIN.log_nu], band))
    chosen = theta[order[systematic(weights[order], count)]]

    gamma, own = theta[:, PLAIN.coefficients], chosen[:, PLAIN.coefficients]
    mean, offset = weights @ gamma, own - own.mean(axis=0)
    wanted = (gamma - mean).T * weights @ (gamma - mean)
    if len(np.unique(own[:, 0])) > 2 * gamma.shape[1]:
        # The map between the two covariances that moves the points least.
        root = _power(wanted, 0.5)
        offset = offset @ root @ _power(root @ (offset.T @ offset / count) @ root, -0.5) @ root
    chosen[:, PLAIN.coefficients] = mean + offset
    return chosen


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    size, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(size, 1e-15 * size[-1]) ** power @ axes.T
