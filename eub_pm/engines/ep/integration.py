"""Integrating over σ, ρ, ν and p, with EP restarted from the mode's sites at each point.

The points are a fixed rule about the posterior's mode in normal scores, weighted by the evidence.
The more rows there are, the less the parameters' uncertainty matters and the fewer are used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import FIXED_SEED, stream
from eub_pm.engines.ep.coordinates import ScoreSpace, WorkingSpace
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.objectives import LogPosterior
from eub_pm.engines.ep.optimiser import MAX_SWEEPS, Optimiser, Tick
from eub_pm.engines.ep.propagation import Propagation, Sites
from eub_pm.engines.ep.weighing import Normal, Weigher, thinned

_SCATTERED_POINTS = {150: 64, 400: 32}
"""By the most rows that get them; at least two for each parameter."""
_MOST_ROWS_FOR_AXES, _MOST_ROWS_IF_FRUGAL = 30_000, 1_000
"""Larger tables get two points on each principal axis, up to these rows, and then the mode."""
_TOLERANCE = 1e-2
"""The rise in log density that is not worth another sweep, in the search for the mode."""
_CLOSE_AT_THE_MODE = 0.02
"""The mismatch, in SDs, at which the sites count as settled, if the mode is the only point."""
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


def _point_count(rows: int, parameters: int, frugal: bool) -> int:
    """Return how many scattered points a table is worth, or 0 if it has too many rows."""
    for most_rows, count in _SCATTERED_POINTS.items():
        if rows <= most_rows:
            return max(count // 2 if frugal else count, 2 * parameters)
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
    smooth = Normal(mode.point, np.linalg.inv(mode.information))
    rows = len(engine.z)
    if rows <= (_MOST_ROWS_IF_FRUGAL if frugal else _MOST_ROWS_FOR_AXES):
        weigher = Weigher(engine, scores, mode.state, tick)
        if count := _point_count(rows, size, frugal):
            points, settled, weight = weigher.scattered(smooth, count, rng, frugal)
        else:
            points, settled, weight = weigher.on_axes(smooth)
        if count > _POINTS_FOR_MOMENTS * size:
            smooth = smooth.updated(points, weight)
        weight = thinned(weight * (weight > _NEGLIGIBLE / len(weight)), count or len(weight))
        kept = np.flatnonzero(weight)
        nodes = settled.part(kept).weighted(weight[kept] / weight[kept].sum())
    else:
        state = engine.settle(mode.state.theta, engine.refit(mode.state), _CLOSE_AT_THE_MODE)
        nodes = Nodes.single(engine, state)
    draws = space.theta(scores.to_working(rng.permutation(smooth.points(_SMOOTH_DRAWS, rng))))
    return Integrated(nodes, draws, float(1 / (nodes.weight @ nodes.weight)), mode.converged)
