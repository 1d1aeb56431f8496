"""Points about the posterior's mode, in normal scores, each weighed by EP's evidence there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eub_pm.engines.ep.coordinates import ScoreSpace
from eub_pm.engines.ep.nodes import Settled
from eub_pm.engines.ep.optimiser import Tick
from eub_pm.engines.ep.propagation import Propagation, State
from eub_pm.engines.given_parameters import normal_points, systematic

_WIDER_BY_ROUND, _WIDER_ON_AXES = (1.1, 1.4), 1.05
"""The proposal's SDs over the posterior's. Uneven weights show that the tails were missed."""
_WIDER_IF_FRUGAL = (1.1, 1.1)
"""Half as many points, spread wider, would leave too few near the mode."""
_EFFICIENT = 0.5
"""The effective share of scattered points below which there is a second round."""
_CLOSE_AT_A_POINT = 0.08
"""The mismatch, in SDs, at which the sites count as settled. Over many points errors cancel."""
_LIGHT = 0.25
"""A point with less than the average weight may be further off in proportion, down to this."""
_WEIGHTLESS = 1e-5
"""One with this share of the average will be dropped, however its sites settle."""
_MOST_SWEEPS = 25


class Normal(NamedTuple):
    """A normal distribution of the scores."""

    mean: np.ndarray
    covariance: np.ndarray

    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points that have exactly this mean and covariance."""
        root = np.linalg.cholesky(self.covariance)
        return self.mean + normal_points(count, len(self.mean), rng) @ root.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density, up to a constant that is the same for every such normal."""
        root = np.linalg.cholesky(self.covariance)
        standard = np.linalg.solve(root, (points - self.mean).T)
        return -0.5 * (standard**2).sum(axis=0) - np.log(np.diag(root)).sum()

    def updated(self, points: np.ndarray, weight: np.ndarray) -> Normal:
        """Return the weighted points' moments, leaning on this covariance if few points count."""
        mean, ess = weight @ points, 1 / (weight @ weight)
        own = (points - mean).T * weight @ (points - mean)
        trust = ess / (ess + len(mean))
        return Normal(mean, trust * own + (1 - trust) * self.covariance)


class Weighed(NamedTuple):
    """Points in normal scores, with EP's posterior at each and its importance weight."""

    points: np.ndarray
    settled: Settled
    weight: np.ndarray


@dataclass(frozen=True)
class Weigher:
    """Restarts EP at each point from the sweep at the mode."""

    engine: Propagation
    scores: ScoreSpace
    at_mode: State
    tick: Tick

    def scattered(
        self, guess: Normal, count: int, rng: np.random.Generator, frugal: bool
    ) -> Weighed:
        """Weigh points from a normal about the mode, and from a second if those are uneven."""
        proposals, batches, parts = [], [], []
        for wider in _WIDER_IF_FRUGAL if frugal else _WIDER_BY_ROUND:
            proposals.append(Normal(guess.mean, guess.covariance * wider**2))
            batches.append(proposals[-1].points(count, rng))
            parts.append(self._at(batches[-1], proposals))
            found = _weighed(np.concatenate(batches), Settled.joined(parts), proposals)
            if 1 / (found.weight @ found.weight) > _EFFICIENT * count:
                break
            guess = guess.updated(found.points, found.weight)
        return found

    def on_axes(self, guess: Normal) -> Weighed:
        """Weigh a pair of points on each principal axis of the working coordinates.

        Where the posterior is nearly normal, those do as well as twice as many scattered points.
        """
        root = np.linalg.cholesky(guess.covariance)
        above, below = (self.scores.to_working(guess.mean + sign * root.T) for sign in (1, -1))
        axes = (root @ np.linalg.svd(above - below)[0]).T
        reach = _WIDER_ON_AXES * np.sqrt(len(axes))
        points = guess.mean + reach * np.concatenate([axes, -axes])
        return _weighed(points, self._at(points, [guess]), [guess])

    def _at(self, points: np.ndarray, proposals: list[Normal]) -> Settled:
        thetas = self.scores.working.theta(self.scores.to_working(points))
        log_ratio = _prior_over_proposal(points, proposals)
        runs = self.engine.batches(len(thetas))
        with np.errstate(all="ignore"):
            return Settled.joined([self._together(thetas[run], log_ratio[run]) for run in runs])

    def _together(self, thetas: np.ndarray, log_ratio: np.ndarray) -> Settled:
        """Sweep at several values of the parameters, each until its own sites agree."""
        engine, left, done, parts = self.engine, np.arange(len(thetas)), [], []
        sites = engine.refit(self.at_mode, thetas)._replace(mismatch=0.0)
        for sweep in range(1, _MOST_SWEEPS + 1):
            self.tick()
            state = engine.sweep(thetas[left], sites)
            if sweep == 1:
                weight = len(thetas) * _normalised(state.evidence + log_ratio)
                close = _CLOSE_AT_A_POINT / weight.clip(_LIGHT, 1.0)
                close[weight < _WEIGHTLESS] = np.inf
            agrees = (state.gap < close[left]) | (sweep == _MOST_SWEEPS)
            parts.append(Settled.of(engine, state).part(agrees))
            done.append(left[agrees])
            left = left[~agrees]
            if not len(left):
                break
            sites = engine.refit(state).of_some(~agrees)
        return Settled.joined(parts).part(np.argsort(np.concatenate(done)))


def _prior_over_proposal(points: np.ndarray, proposals: list[Normal]) -> np.ndarray:
    """Return the logarithm of that ratio, against the mixture of all the proposals."""
    log_proposal = np.logaddexp.reduce([each.log_density(points) for each in proposals], axis=0)
    return -0.5 * (points**2).sum(axis=1) - log_proposal


def _normalised(log_weight: np.ndarray) -> np.ndarray:
    log_weight = np.where(np.isnan(log_weight), -np.inf, log_weight)
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def _weighed(points: np.ndarray, settled: Settled, proposals: list[Normal]) -> Weighed:
    log_weight = settled.evidence + _prior_over_proposal(points, proposals)
    return Weighed(points, settled, _normalised(log_weight))


def thinned(weight: np.ndarray, most: int) -> np.ndarray:
    """Return weights of which at most `most` are not zero, and that are right on average.

    Heavy points stay as they are, and the light ones are resampled (Fearnhead and Clifford 2003).
    """
    if np.count_nonzero(weight) <= most:
        return weight
    order = np.argsort(-weight, kind="stable")
    # What each place would weigh if all points from here on shared the places that are left.
    even = np.cumsum(weight[order][::-1])[::-1][:most] / (most - np.arange(most))
    heavy = int(np.argmax(weight[order][:most] <= even))
    light, kept = order[heavy:], weight.copy()
    kept[light] = 0.0
    kept[light[systematic(weight[light], most - heavy)]] = even[heavy]
    return kept
