"""Integrating over σ, ρ, ν and p, with EP restarted from the mode's sites at each point.

The points are a fixed rule about the posterior's mode in normal scores, weighted by the evidence.
The more rows there are, the less the parameters' uncertainty matters and the fewer are used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import FIXED_SEED, blocks, stream
from eub_pm.engines.ep.coordinates import ScoreSpace, WorkingSpace
from eub_pm.engines.ep.nodes import Nodes, Settled
from eub_pm.engines.ep.objectives import LogPosterior
from eub_pm.engines.ep.optimiser import MAX_SWEEPS, Optimiser, Tick
from eub_pm.engines.ep.propagation import Propagation, Sites, State
from eub_pm.engines.given_parameters import normal_points

_POINTS = {150: 64, 400: 32, 1_000: 12, 30_000: 2}
"""By the most rows that get them; at least two for each parameter. More rows get the mode."""
_FRUGAL_POINTS = {150: 32, 400: 16, 1_000: 6}
_FEW_ROWS = 400
"""With more, uneven weights matter too little to pay for a second round of points."""
_EFFICIENT = 0.5
"""The effective share of the points below which there is a second round."""
_TOLERANCE = 1e-2
"""The rise in log density that is not worth another sweep, in the search for the mode."""
_CLOSE_AT_A_POINT, _CLOSE_AT_THE_MODE = 0.08, 0.02
"""The mismatch, in SDs, at which the sites count as settled. Over many points errors cancel."""
_MOST_SWEEPS = 25
_VALUES_AT_ONCE = 2**15
"""Points are swept together while their systems have no more numbers than this."""
_WIDER = 1.1
"""The proposal's SDs over the posterior's, which bounds the weights."""
_NEGLIGIBLE = 0.02
"""A point is dropped if it has less than this share of the average weight."""
_POINTS_FOR_MOMENTS = 4
"""With no more for each parameter, the mode's curvature says more than the points' spread."""
_SMOOTH_DRAWS = 1000

MODE_NOT_FOUND = Topic(
    "posterior_mode_not_converged",
    "The search for the posterior's mode did not converge, so the estimates and intervals may be "
    "inaccurate. Simplify the formula, or check them with model.sample().",
    "The calculation stopped before it had settled, so the figures may be inaccurate.",
)


class Integrated(NamedTuple):
    """The nodes, smooth draws of the parameters for summaries, and how well it went."""

    nodes: Nodes
    draws: np.ndarray
    ess: float
    converged: bool

    def notes(self) -> list[Note]:
        """Return a warning if the integration cannot be trusted."""
        if self.converged:
            return []
        return [MODE_NOT_FOUND.note()]


class _Normal(NamedTuple):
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

    def updated(self, points: np.ndarray, weight: np.ndarray) -> _Normal:
        """Return the weighted points' moments, leaning on this covariance if few points count."""
        mean, ess = weight @ points, 1 / (weight @ weight)
        own = (points - mean).T * weight @ (points - mean)
        trust = ess / (ess + len(mean))
        return _Normal(mean, trust * own + (1 - trust) * self.covariance)


class _Weighed(NamedTuple):
    """Points in normal scores, with EP's posterior at each and its importance weight."""

    points: np.ndarray
    settled: Settled
    weight: np.ndarray


def _point_count(rows: int, parameters: int, frugal: bool) -> int:
    """Return how many points to weigh, or 0 for the mode alone."""
    for most_rows, count in (_FRUGAL_POINTS if frugal else _POINTS).items():
        if rows <= most_rows:
            return max(count, 2 * parameters)
    return 0


def integrate(
    engine: Propagation,
    space: WorkingSpace,
    start: np.ndarray,
    sites: Sites,
    tick: Tick,
    scan: bool = False,
    frugal: bool = False,
) -> Integrated:
    """Integrate, from a `start` in working coordinates.

    `scan` looks for a second mode too. `frugal` halves the points, and with many rows takes the
    mode alone.
    """
    scores = ScoreSpace(space)
    size = len(scores.priors)
    if not size:
        state = engine.settle(space.theta(start), sites)
        return Integrated(Nodes.single(engine, state), state.theta[None], 1.0, True)
    optimiser = Optimiser(engine, space, LogPosterior(scores), _TOLERANCE, MAX_SWEEPS, tick)
    with np.errstate(all="ignore"):
        if scan:
            mode = optimiser.highest_mode(start, sites)
        else:
            mode = optimiser.nearest_mode(scores.from_working(start), sites)
    rng = stream(FIXED_SEED)
    smooth = _Normal(mode.point, np.linalg.inv(mode.information))
    if count := _point_count(len(engine.z), size, frugal):
        points, settled, weight = _weigh(engine, scores, mode.state, smooth, count, rng, tick)
        if count > _POINTS_FOR_MOMENTS * size:
            smooth = smooth.updated(points, weight)
        kept = np.flatnonzero(weight > _NEGLIGIBLE / len(weight))
        nodes = settled.part(kept).weighted(weight[kept] / weight[kept].sum())
    else:
        state = engine.settle(mode.state.theta, engine.refit(mode.state), _CLOSE_AT_THE_MODE)
        nodes = Nodes.single(engine, state)
    draws = space.theta(scores.to_working(rng.permutation(smooth.points(_SMOOTH_DRAWS, rng))))
    return Integrated(nodes, draws, float(1 / (nodes.weight @ nodes.weight)), mode.converged)


def _weigh(
    engine: Propagation,
    scores: ScoreSpace,
    at_mode: State,
    guess: _Normal,
    count: int,
    rng: np.random.Generator,
    tick: Tick,
) -> _Weighed:
    """Weigh points from a normal about the mode, and from a second if those are uneven."""
    parts, proposals = [], []
    points = np.empty((0, len(guess.mean)))
    rounds = 2 if len(engine.z) <= _FEW_ROWS else 1
    for _ in range(rounds):
        proposals.append(_Normal(guess.mean, guess.covariance * _WIDER**2))
        batch = proposals[-1].points(count, rng)
        points = np.concatenate([points, batch])
        thetas = scores.working.theta(scores.to_working(batch))
        for run in blocks(count, _VALUES_AT_ONCE // engine.latent.size):
            tick()
            parts.append(_settled(engine, at_mode, thetas[run]))
        settled = Settled.joined(parts)
        log_posterior = settled.evidence - 0.5 * (points**2).sum(axis=1)
        # Every point is weighed against the mixture of all the proposals so far.
        log_proposal = np.logaddexp.reduce([each.log_density(points) for each in proposals], axis=0)
        log_weight = np.nan_to_num(log_posterior, nan=-np.inf) - log_proposal
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        if 1 / (weight @ weight) > _EFFICIENT * count:
            break
        guess = guess.updated(points, weight)
    return _Weighed(points, settled, weight)


def _settled(engine: Propagation, at_mode: State, thetas: np.ndarray) -> Settled:
    """Sweep at several values of the parameters together, each until its own sites agree."""
    left, done, parts = np.arange(len(thetas)), [], []
    with np.errstate(all="ignore"):
        sites = engine.refit(at_mode, thetas)._replace(mismatch=0.0)
        for sweep in range(1, _MOST_SWEEPS + 1):
            state = engine.sweep(thetas[left], sites)
            agrees = (state.gap < _CLOSE_AT_A_POINT) | (sweep == _MOST_SWEEPS)
            parts.append(Settled.of(engine, state).part(agrees))
            done.append(left[agrees])
            left = left[~agrees]
            if not len(left):
                break
            sites = engine.refit(state).of_some(~agrees)
    return Settled.joined(parts).part(np.argsort(np.concatenate(done)))
