"""Censored rows under EP.

A range's likelihood is a plateau with steep edges, which no one set of nodes integrates well. So
each of its counts is integrated as a row of its own, and the results are mixed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from eub_pm.engines.ep.quadrature import Tilted, cornish_fisher, posterior_pieces, tilt
from eub_pm.engines.likelihood.components import SLAB, SPIKE
from eub_pm.families import Family
from eub_pm.families.kernel.ranges import Batch, average, batches, shares
from eub_pm.families.kernel.windows import Windows
from eub_pm.families.ops import TINY
from eub_pm.families.transforms import Transform
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.pieces import NearNormals, Pieces, Slabs, normal_rule, spliced

_ROWS = 2**12
"""Counts × ranges in a batch."""


def _as_rows(
    batch: Batch, n: np.ndarray, cavities: Cavities
) -> tuple[np.ndarray, np.ndarray, Cavities]:
    """Return the count, size and cavity of every term of a batch."""
    counts, owner = (np.ravel(x) for x in np.broadcast_arrays(batch.counts, batch.cells))
    return counts, n[owner], cavities.part(owner)


def with_ranges(
    known: Tilted, family: Family, windows: Windows, n: np.ndarray, cavities: Cavities
) -> Tilted:
    """Give the censored rows nodes that stand for their whole range.

    These have the mixture's mean, variance and skew of the linear predictor, and its mean score in
    log ν with that score's covariance and curvature: all that sweeps and draws read from them.
    """
    nodes, node_weight = known.eta.copy(), known.weight.copy()
    log_evidence, by_nu = known.log_evidence.copy(), known.by_nu.copy()
    scores, weights = normal_rule(nodes.shape[1])
    for batch in batches(windows.low, windows.high, _ROWS):
        counts, size, own = _as_rows(batch, n, cavities)
        each: Tilted = tilt(family, counts, size, own, own.mean)
        rows = batch.cells
        offset, shape = batch.offset(family, n[rows]), (-1, len(rows))
        # The slab comes last, and its values serve below.
        for component in (SPIKE, SLAB):
            terms = each.log_evidence[component].reshape(shape) + offset
            log_evidence[component, rows], share = shares(terms)
            weight = (each.weight[component] * share.ravel()).reshape(shape)
            eta = each.eta[component].reshape(shape)
            mean = average(weight, eta)
            sd = np.sqrt(average(weight, (eta - mean) ** 2))
            linear, bend = cornish_fisher(average(weight, ((eta - mean) / (sd + TINY)) ** 3))
            skewed = linear * scores[:, None] + bend * (scores[:, None] ** 2 - 1)
            nodes[component][:, rows] = mean + sd * skewed
            node_weight[component][:, rows] = weights[:, None]
        # The score in log ν is regressed on η, and what that leaves counts as curvature.
        slope, curve = np.reshape(each.by_nu, (2, *shape))
        level = average(weight, slope)
        with_eta = average(weight, (slope - level) * (eta - mean)) / (sd + TINY)
        unexplained = average(weight, (slope - level) ** 2) - with_eta**2
        by_nu[0][:, rows] = level + with_eta * skewed
        by_nu[1][:, rows] = average(weight, curve) + unexplained
    return Tilted(nodes, node_weight, log_evidence, by_nu, known.quadratics)


def posterior_given_responses(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    transform: Transform,
    windows: Windows | None,
    start: np.ndarray | None = None,
) -> tuple[Pieces, np.ndarray]:
    """Return `posterior_pieces`, in which a censored row has the pieces of all its counts."""
    known, log_density = posterior_pieces(family, z, n, cavities, transform, start)
    if windows is None or np.isnan(windows.low).all():
        return known, log_density
    synthetic, r = known.synthetic.copy(), known.prob_effect.copy()
    normals: list[tuple[np.ndarray, list[np.ndarray]]] = []
    slabs: list[tuple[np.ndarray, list[np.ndarray]]] = []
    for batch in batches(windows.low, windows.high, _ROWS):
        each, logp = posterior_pieces(family, *_as_rows(batch, n, cavities), transform)
        rows = batch.cells
        terms = logp.reshape(-1, len(rows)) + batch.offset(family, n[rows])
        log_density[rows], share = shares(terms)
        synthetic[rows] = average(share, each.synthetic.reshape(share.shape))
        r[rows] = np.minimum(average(share, each.prob_effect.reshape(share.shape)), 1.0)
        for found, kind in ((normals, each.normals), (slabs, each.slabs)):
            weight, *rest = np.array(kind).reshape(len(kind), -1, *share.shape).swapaxes(1, 2)
            found.append((rows, [weight * share[:, None], *rest]))
    pieces = replace(
        known,
        normals=NearNormals(
            *(x.reshape(-1, len(n)) for x in spliced([*np.array(known.normals)], normals))
        ),
        slabs=Slabs(*(x.reshape(-1, len(n)) for x in spliced(known.slabs, slabs))),
        synthetic=synthetic,
        prob_effect=r,
    )
    return pieces, log_density
