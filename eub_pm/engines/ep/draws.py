"""Joint draws under EP."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.given_parameters import ConditionalRows, draw_means, systematic
from eub_pm.families.kernel.moments import moments
from eub_pm.families.kernel.ranges import Hidden

_DRAWN_CELLS = 2**20


def draw_parameters(
    engine: Propagation, nodes: Nodes, count: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of linear predictors (draws, rows), each with its whole parameter vectors."""
    for point, share in enumerate(np.bincount(systematic(nodes.weight, count)).tolist()):
        if not share:
            continue
        theta = nodes.theta[point]
        gaussian = engine.solve(theta, nodes.sites(engine, point))
        for batch in blocks(share, _DRAWN_CELLS // len(engine.offset)):
            eta, values = gaussian.draw(size := batch.stop - batch.start, rng)
            values[: len(engine.centre)] += engine.centre[:, None]
            yield eta.T + engine.offset, np.hstack([values.T, np.tile(theta, (size, 1))])


def draw_rows(
    engine: Propagation,
    nodes: Nodes,
    rows: ConditionalRows,
    span: slice,
    count: int,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield joint draws of the means and of having an effect, in (draws, rows) batches."""
    family, n = rows.family, rows.problem.n
    for predictors, theta in draw_parameters(engine, nodes, count, rng):
        eta = predictors[:, span].clip(-family.eta_limit, family.eta_limit)
        nu, p = rows.nu_and_p(theta)
        logp, r = rows.mixed(eta, nu, p)
        area = moments(family, family.direct(rows.z, n), n, eta, nu, r)
        if hidden := Hidden.among(family, rows.windows, rows.z, n, eta, nu, p):
            area, _ = hidden.posterior(area, logp)
        means, effect = draw_means(family, area, rng)
        yield rows.transform.inverse(means), effect
