"""The posterior of rows under EP, mixed over the nodes of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep.censored import updated
from eub_pm.engines.ep.conditional import Conditional
from eub_pm.engines.ep.integration import Nodes
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.given_parameters import draw_means
from eub_pm.engines.importance.sampler import systematic
from eub_pm.families.kernel.ranges import most_terms
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.mixture import Bells, Mixture, Pieces, Slabs

_DRAWN_CELLS = 2**20


def joint_draws(
    engine: Propagation, nodes: Nodes, count: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of linear predictors (draws, rows), each with its whole parameter vectors."""
    for point, share in enumerate(np.bincount(systematic(nodes.weight, count)).tolist()):
        if not share:
            continue
        theta = nodes.theta[point]
        gaussian = engine.solve(theta, nodes.sites(point))
        for batch in blocks(share, _DRAWN_CELLS // len(engine.offset)):
            eta, values = gaussian.draw(size := batch.stop - batch.start, rng)
            values[: len(engine.centre)] += engine.centre[:, None]
            yield eta.T + engine.offset, np.hstack([values.T, np.tile(theta, (size, 1))])


def marginals(engine: Propagation, nodes: Nodes, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of some rows' linear predictors at each node."""
    gaussians = (engine.solve(theta, nodes.sites(k)) for k, theta in enumerate(nodes.theta))
    found = np.array([(each.mean[rows], each.variance[rows].clip(0)) for each in gaussians])
    return found[:, 0] + engine.offset[rows], found[:, 1]


@dataclass(frozen=True, eq=False)
class AtNodes:
    """Rows with their linear predictor's law, without their own data, at each node."""

    rows: Conditional
    theta: np.ndarray
    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """A measure of the pieces and quadrature nodes of a row, and the number of rows."""
        return 8 * len(self.weight) * most_terms(self.rows.windows), len(self.rows.z)

    def part(self, rows: slice) -> AtNodes:
        """Return a run of the rows."""
        mean, variance = self.mean[:, rows], self.variance[:, rows]
        return AtNodes(self.rows.part(rows), self.theta, self.weight, mean, variance)

    def mixture(self) -> Mixture:
        """Return the posterior of all its rows."""
        rows, shape, share = self.rows, self.mean.shape, self.weight[:, None]
        cavities = Cavities(*map(np.ravel, (self.mean, self.variance, *rows.local(self.theta))))
        z, n = np.tile(rows.z, shape[0]), np.tile(rows.n, shape[0])
        windows = rows.windows and rows.windows.part(np.tile(np.arange(shape[1]), shape[0]))
        with np.errstate(all="ignore"):
            flat, _ = updated(rows.family, z, n, cavities, rows.transform, windows)

        def unfolded(pieces: Bells | Slabs) -> list[np.ndarray | None]:
            weight = pieces.weight.reshape(-1, *shape) * share
            return [None if x is None else x.reshape(-1, shape[1]) for x in (weight, *pieces[1:])]

        return Mixture.of(
            Pieces(
                rows.family,
                Bells(*unfolded(flat.bells)),  # type: ignore[arg-type]
                Slabs(*unfolded(flat.slabs)),  # type: ignore[arg-type]
                self.weight @ flat.synthetic.reshape(shape),
                self.weight @ flat.prob_effect.reshape(shape),
                rows.transform,
            )
        )


@dataclass(frozen=True, eq=False)
class Correlated(AtNodes):
    """The same, with the engine whose rows at `span` they are, for joint draws."""

    engine: Callable[[], Propagation]
    """Called only for draws, since setting it up costs as much as several sweeps."""
    nodes: Nodes
    span: slice

    def draws(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield joint draws of the means and of having an effect, in (draws, rows) batches."""
        rows = self.rows
        for eta, theta in joint_draws(self.engine(), self.nodes, count, rng):
            for batch in blocks(len(eta), 2**16 // len(rows.z)):
                area, _ = rows.given(eta[batch, self.span], theta[:1])
                means, effect = draw_means(rows.family, area, rng)
                yield rows.transform.inverse(means), effect
