"""The posterior of rows under EP, mixed over the nodes of the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eub_pm.engines.deferred import Deferred
from eub_pm.engines.ep.censored import posterior_given_responses
from eub_pm.engines.ep.draws import NodeSampler
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.ep.quadrature import Quadratics, modes
from eub_pm.engines.given_parameters import ConditionalRows
from eub_pm.families.kernel.ranges import most_terms
from eub_pm.families.kernel.windows import part_of
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.marginals import Sampler
from eub_pm.posterior.mixture import Mixture
from eub_pm.posterior.pieces import NearNormals, Pieces, Slabs
from eub_pm.spec.areas import Areas, tables_to_estimate
from eub_pm.spec.problem import Problem

_WORK_FOR_A_NODE = 4
"""About how many numbers the quadrature keeps in each array, for one row at one node."""


@dataclass(frozen=True, eq=False)
class AtNodes:
    """Rows with their linear predictor's law, without their own data, at each node."""

    rows: ConditionalRows
    theta: np.ndarray
    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    short_cuts: bool

    @property
    def shape(self) -> tuple[int, int]:
        """A measure of the pieces and quadrature nodes of a row, and the number of rows."""
        return _WORK_FOR_A_NODE * len(self.weight) * most_terms(self.rows.windows), len(self.rows.z)

    def part(self, rows: slice) -> AtNodes:
        """Return a run of the rows."""
        mean, variance = self.mean[:, rows], self.variance[:, rows]
        return AtNodes(
            self.rows.part(rows), self.theta, self.weight, mean, variance, self.short_cuts
        )

    def mixture(self) -> Mixture:
        """Return the posterior of all its rows."""
        with np.errstate(all="ignore"):
            return Mixture.of(self._pieces())

    def _modes(self, cavities: Cavities) -> np.ndarray | None:
        """Guess the components' modes at every node from those at the likeliest one."""
        if not self.short_cuts or self.rows.family.linear:
            return None
        rows, likeliest = self.rows, Cavities(*(each[self.weight.argmax()] for each in cavities))
        found = modes(rows.family, rows.z, rows.problem.n, likeliest, likeliest.mean)
        about = Quadratics(*(field[:, None] for field in found))
        return (about.at + about.mode(cavities, 1.0)[0]).reshape(2, -1)

    def _pieces(self) -> Pieces:
        rows, shape = self.rows, self.mean.shape
        cavities = Cavities(self.mean, self.variance, *rows.nu_and_p(self.theta))
        # Each row at each node is integrated as a row of its own.
        owner = np.tile(np.arange(shape[1]), shape[0])
        z, n = rows.z[owner], rows.problem.n[owner]
        each = Cavities(*(field.ravel() for field in cavities))
        windows, start = part_of(rows.windows, owner), self._modes(cavities)
        flat, _ = posterior_given_responses(
            rows.family, z, n, each, rows.transform, windows, start=start
        )

        def by_row(pieces: NearNormals | Slabs) -> list[np.ndarray | None]:
            weight = pieces.weight.reshape(-1, *shape) * self.weight[:, None]
            return [None if x is None else x.reshape(-1, shape[1]) for x in (weight, *pieces[1:])]

        return Pieces(
            rows.family,
            NearNormals(*by_row(flat.normals)),  # type: ignore[arg-type]
            Slabs(*by_row(flat.slabs)),  # type: ignore[arg-type]
            self.weight @ flat.synthetic.reshape(shape),
            self.weight @ flat.prob_effect.reshape(shape),
            rows.transform,
            run=len(self.weight) if self.short_cuts else 1,
        )


@dataclass(frozen=True, eq=False)
class JointAtNodes(AtNodes):
    """The same, with what joint draws need."""

    solver: Deferred[Propagation]
    nodes: Nodes
    span: slice
    """Where these rows are among the solver's."""

    @classmethod
    def of(
        cls,
        areas: Areas,
        problem: Problem,
        solver: Deferred[Propagation],
        nodes: Nodes,
        new: Areas | None,
        with_fitted: bool,
    ) -> JointAtNodes:
        """Return the posterior of the fitted rows, of `new` ones, or of both."""
        rows = ConditionalRows.of(problem, tables_to_estimate(areas, new, with_fitted))
        mean, variance, span = nodes.mean, nodes.variance, slice(None)
        if new is not None:
            solver = Deferred.known(Propagation.of(areas, problem, new))
            added = slice(len(areas.z), None)
            mean, variance = nodes.marginals(solver.get(), added)
            if with_fitted:
                mean = np.hstack([nodes.mean, mean])
                variance = np.hstack([nodes.variance, variance])
            else:
                span = added
        at_nodes = nodes.theta, nodes.weight, mean, variance, nodes.short_cuts
        return cls(rows, *at_nodes, solver, nodes, span)

    def sampler(self, count: int) -> Sampler:
        """Return what makes any of `count` joint draws."""
        return NodeSampler(self.solver.get(), self.nodes, self.rows, self.span, count)
