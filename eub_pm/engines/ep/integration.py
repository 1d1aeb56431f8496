"""Integrating over σ, ρ, ν and p, with EP restarted from the summit's sites at each point.

The points are a fixed rule about the posterior's mode in normal scores, weighted by the evidence.
The more rows there are, the less the parameters' uncertainty matters and the fewer are used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import FIXED_SEED, stream
from eub_pm.engines.ep.coordinates import NormalScores, WorkingSpace
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.optimiser import MAX_SWEEPS, LogPosterior, Mode, Optimiser, Tick
from eub_pm.engines.ep.propagation import Propagation, Sites

_POINTS = ((150, 64), (400, 32), (1_000, 12), (30_000, 2))
"""By the most rows that get them; at least two for each parameter."""
_FEW_ROWS = 400
"""With more, uneven weights matter too little to pay for a second round of points."""
_CLOSE, _MOST_SWEEPS = 0.08, 25
_EFFICIENT = 0.5
_WIDER = 1.1
_SMOOTH_DRAWS = 1000

MODE_NOT_FOUND = Topic(
    "posterior_mode_not_converged",
    "The search for the posterior's mode did not converge, so the estimates and intervals may be "
    "inaccurate. Simplify the formula, or check them with model.sample().",
    "The calculation stopped before it had settled, so the figures may be inaccurate.",
)


def _rule(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return points in opposite pairs whose covariance is exactly the identity."""
    half = rng.standard_normal((count // 2, size))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.r_[half, -half]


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


def integrate(
    engine: Propagation,
    space: WorkingSpace,
    x: np.ndarray,
    sites: Sites,
    tick: Tick,
    scan: bool = False,
    frugal: bool = False,
) -> Integrated:
    """Integrate, starting at the working coordinates `x`.

    `scan` looks for a second hill too. `frugal` halves the points, and with many rows takes the
    mode alone.
    """
    scores = NormalScores(space)
    if not (size := len(scores.priors)):
        state = engine.settle(space.theta(x), sites)
        return Integrated(Nodes.single(engine, state), state.theta[None], 1.0, True)
    optimiser = Optimiser(engine, space, LogPosterior(scores), 1e-2, MAX_SWEEPS, tick)
    with np.errstate(all="ignore"):
        top = optimiser.top(x, sites) if scan else optimiser.climb(scores.from_working(x), sites)
    rng, rows = stream(FIXED_SEED), len(engine.z)
    mean, covariance = top.point, np.linalg.inv(top.information)
    counts = ((most, n // 2) for most, n in _POINTS[:-1]) if frugal else _POINTS
    if count := next((max(n, 2 * size) for most, n in counts if rows <= most), 0):
        records, points, weight = _weigh(engine, scores, top, count, rng, tick)
        if count > 4 * size:
            mean, covariance = _moments(points, weight, covariance)
        kept = np.flatnonzero(weight > 0.02 / len(weight))
        nodes = Nodes.mixed([records[k] for k in kept], weight[kept] / weight[kept].sum())
    else:
        nodes = Nodes.single(
            engine, engine.settle(top.state.theta, engine.refit(top.state), _CLOSE / 4)
        )
    draws = mean + _rule(_SMOOTH_DRAWS, size, rng) @ np.linalg.cholesky(covariance).T
    theta = space.theta(scores.to_working(rng.permutation(draws)))
    return Integrated(nodes, theta, float(1 / (nodes.weight @ nodes.weight)), top.converged)


def _moments(
    points: np.ndarray, weight: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean and covariance, leaning on `guess` if few points count."""
    mean, ess = weight @ points, 1 / (weight @ weight)
    own, trust = (points - mean).T * weight @ (points - mean), ess / (ess + len(mean))
    return mean, trust * own + (1 - trust) * guess


def _weigh(
    engine: Propagation,
    scores: NormalScores,
    top: Mode,
    count: int,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[list[Nodes], np.ndarray, np.ndarray]:
    """Weight points from a normal about the summit, and from a second if those are uneven."""
    mean, covariance = top.point, np.linalg.inv(top.information)
    records, values, proposals = [], [], []
    points = np.empty((0, len(mean)))
    for _ in range(2 if len(engine.z) <= _FEW_ROWS else 1):
        root = np.linalg.cholesky(covariance) * _WIDER
        proposals.append((mean, root))
        batch = mean + _rule(count, len(mean), rng) @ root.T
        points = np.r_[points, batch]
        for point, theta in zip(batch, scores.working.theta(scores.to_working(batch)), strict=True):
            tick()
            with np.errstate(all="ignore"):
                sites = engine.refit(top.state, theta)
            state = engine.settle(theta, sites._replace(mismatch=0.0), _CLOSE, _MOST_SWEEPS)
            records.append(Nodes.single(engine, state))
            values.append(state.evidence - 0.5 * point @ point)
        densities = [
            -0.5 * (np.linalg.solve(root, (points - at).T) ** 2).sum(axis=0)
            - np.log(np.diag(root)).sum()
            for at, root in proposals
        ]
        log_weight = np.nan_to_num(values, nan=-np.inf) - np.logaddexp.reduce(densities, axis=0)
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        if 1 / (weight @ weight) > _EFFICIENT * count:
            break
        mean, covariance = _moments(points, weight, covariance)
    return records, points, weight
