"""Each row on its own: its cavity times its likelihood, by quadrature.

The mixture is not log-concave in the linear predictor, but each component nearly is. So slab and
spike each get Gauss-Hermite nodes of their own, about their own mode. Arrays with a leading axis
of two hold the slab, then the spike.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eub_pm.engines.likelihood.components import SLAB, SPIKE, Components, components, mix
from eub_pm.families import Family
from eub_pm.families.ops import TINY, along_last, within
from eub_pm.families.transforms import Transform
from eub_pm.posterior.cavities import Cavities, pieces_of
from eub_pm.posterior.pieces import Pieces, normal_rule

_OFF_CENTRE = 0.4
"""How far, in SDs, the nodes may sit from a component's mode."""
_OFF_CENTRE_IF_NORMAL = 1e-4  # its three nodes are exact only if they are exactly placed
_WRONG_SPREAD = 3
"""What an error of 1 in the nodes' SD counts for, beside one in their centre."""
_MOST_SKEW = 1.0  # with more, the quadratic of `cornish_fisher` turns back within 3 SDs
NODES, _TABLE_NODES = 5, 7
"""The first are enough for a site's two moments, and for a cavity of `_NARROW` variance."""
_NARROW = 0.2
_NORMAL_NODES = 3  # exact for the normal family, even for the variance of a score

# Newton's method for each component's mode, on the scale of the link.
_MOST_STEPS = 80
_LONGEST_STEP, _LONGEST_LAST_STEP = 2.0, 1.0
_SHORTEN = 0.6
_ARRIVED_SDS, _ARRIVED_SHARE = 0.1, 0.3
"""A step has arrived if it is under this many SDs, and this share of the longest allowed."""


class Quadratics(NamedTuple):
    """Each component's log likelihood about a point, from which its mode is guessed: (2, rows)."""

    at: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    curve: np.ndarray
    """The negative second derivative, or 0 if that is negative."""

    @classmethod
    def of(cls, eta: np.ndarray, outputs: Components, node: int) -> Quadratics:
        """Read them off the `components` at one node."""
        value, slope, curvature = np.array([each[node] for each in outputs[:6]]).reshape(3, 2, -1)
        return cls(eta[:, node], value, slope, np.maximum(-curvature, 0.0))

    def part(self, rows: slice | np.ndarray) -> Quadratics:
        """Return some rows."""
        return Quadratics(*[along_last(field, rows) for field in self])

    def mode(self, cavities: Cavities, longest: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Return the Newton step towards the mode of cavity × component, and the SD there."""
        shrinkage = 1 / (1 + self.curve * cavities.variance)
        variance = cavities.variance * shrinkage
        step = (cavities.mean - self.at) * shrinkage + variance * self.slope
        return within(step, longest), np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class Tilted:
    """Each row's posterior of its linear predictor, under each component."""

    eta: np.ndarray
    """(2, nodes, rows)."""
    weight: np.ndarray
    """Like `eta`, summing to 1 over the nodes."""
    log_evidence: np.ndarray
    """(2, rows): each component's log density of the response, less its constant."""
    by_nu: tuple[np.ndarray, np.ndarray]
    """The slab's first and second derivatives in log ν, at its nodes."""
    quadratics: Quadratics

    @cached_property
    def means(self) -> np.ndarray:
        """The linear predictor's mean under each component: (2, rows)."""
        return np.einsum("cnm,cnm->cm", self.weight, self.eta)

    @property
    def variances(self) -> np.ndarray:
        """Its variance under each."""
        offset = self.eta - self.means[:, None]
        return np.einsum("cnm,cnm,cnm->cm", self.weight, offset, offset)

    @property
    def skews(self) -> np.ndarray:
        """Its skewness under each."""
        scores = (self.eta - self.means[:, None]) / np.sqrt(self.variances + TINY)[:, None]
        return (self.weight * scores**3).sum(axis=1)


def cornish_fisher(skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b, so that a z + b (z² − 1) has variance 1 and about this skew, for normal z."""
    bend = skew.clip(-_MOST_SKEW, _MOST_SKEW) / 6
    sd = np.sqrt(1 + 2 * bend**2)
    return 1 / sd, bend / sd


def modes(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    start: np.ndarray,
    plain: bool = False,
) -> Quadratics:
    """Find the mode of cavity × each component, by Newton steps of bounded length."""
    found = np.empty((len(Quadratics._fields), 2, len(z)))
    at, last = np.broadcast_to(start, found.shape[1:]), np.zeros(found.shape[1:])
    longest = np.full(last.shape, _LONGEST_STEP if family.eta_limit < np.inf else np.inf)
    rows: slice | np.ndarray = slice(None)
    for _ in range(_MOST_STEPS):
        eta = at[:, None]
        local = Quadratics.of(eta, components(family, z, n, eta, cavities.nu, plain), 0)
        found[..., rows] = local
        step, sd = local.mode(cavities)
        close = np.minimum(_ARRIVED_SDS * sd, _ARRIVED_SHARE * longest)
        moving = (np.abs(step) > close).any(axis=0).nonzero()[0]
        if family.linear or not len(moving):
            break
        # A step that turns back has overshot, so later ones are kept shorter.
        longest = np.where(step * last < 0, _SHORTEN * longest, longest)
        last = np.minimum(np.maximum(step, -longest), longest)
        at, last, longest = (each.take(moving, axis=1) for each in (at + last, last, longest))
        rows = moving if isinstance(rows, slice) else rows[moving]
        z, n, cavities = z[moving], n[moving], cavities.part(moving)
    return Quadratics(*found)


def tilt(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    guess: Quadratics | np.ndarray,
    nodes: int = _TABLE_NODES,
    plain: bool = False,
) -> Tilted:
    """Integrate cavity × each component, which EP calls the tilted distribution.

    `guess` is a linear predictor to start from, or the last call's quadratics, which usually place
    the nodes well enough that one pass of the kernel does. `plain` is as for `components`.
    """
    scores, weights = normal_rule(_NORMAL_NODES if family.linear else nodes)
    middle, column = len(scores) // 2, scores[:, None]
    longest = _LONGEST_LAST_STEP if family.eta_limit < np.inf else np.inf
    about = guess if isinstance(guess, Quadratics) else modes(family, z, n, cavities, guess, plain)
    step, sd = about.mode(cavities, longest)
    eta = sd[:, None] * column
    eta += (about.at + step)[:, None]
    outputs = components(family, z, n, eta, cavities.nu, plain)
    local = Quadratics.of(eta, outputs, middle)
    if about is guess:
        step, own_sd = local.mode(cavities)
        slack = _OFF_CENTRE_IF_NORMAL if family.linear else _OFF_CENTRE
        is_placed = np.abs(step) + _WRONG_SPREAD * np.abs(own_sd - sd) <= slack * own_sd
        if not is_placed.all():
            rows = (~is_placed.all(axis=0)).nonzero()[0]
            own, start = cavities.part(rows), (local.at + within(step, longest))[:, rows]
            about = modes(family, z[rows], n[rows], own, start, plain)
            step, sd[:, rows] = about.mode(own, longest)
            eta[..., rows] = moved = (about.at + step)[:, None] + sd[:, None, rows] * column
            again = components(family, z[rows], n[rows], moved, own.nu, plain)
            for output, better in zip(outputs, again, strict=True):
                output[:, rows] = better
            local = Quadratics.of(eta, outputs, middle)

    # Each node weighs cavity × component over the normal that placed it. The steps are in place,
    # since these arrays set the time.
    variance, of_placing = cavities.variance, 0.5 * column**2
    if not variance.all():
        # A cavity with no variance has all its nodes at one point.
        known = variance == 0
        variance, sd = np.where(known, 1.0, variance), np.where(known, 1.0, sd)
        of_placing = np.where(known, 0.0, of_placing)
    log_weight = eta - cavities.mean
    log_weight *= log_weight
    log_weight *= -0.5 / variance
    log_weight[SLAB] += outputs.slab
    log_weight[SPIKE] += outputs.spike
    log_weight += of_placing + np.log(weights)[:, None]
    top = log_weight.max(axis=1)
    log_weight -= top[:, None]
    weight = np.exp(log_weight, out=log_weight)
    total = weight.sum(axis=1)
    weight *= 1 / total[:, None]
    log_evidence = top + np.log(total * sd / np.sqrt(variance))
    return Tilted(eta, weight, log_evidence, (outputs.by_nu, outputs.by_nu_twice), local)


def posterior_pieces(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    transform: Transform,
    plain: bool = False,
    start: np.ndarray | None = None,
) -> tuple[Pieces, np.ndarray]:
    """Return the law of the true means given known responses, and the log density of those.

    Given a `start` near each component's mode, it works only to about 0.001 SD.
    """
    guess = cavities.mean if start is None else start

    def of_some(rows: slice | np.ndarray, nodes: int) -> tuple[Pieces, np.ndarray]:
        own, given = cavities.part(rows), (family, z[rows], n[rows])
        tilted = tilt(*given, own, along_last(guess, rows), nodes, plain)
        log_density, ratios = mix(tilted.log_evidence, own.p)
        r = np.minimum(own.p * ratios[SLAB], 1.0)
        at_nodes = tilted.eta, tilted.weight
        return pieces_of(*given, own.nu, r, *at_nodes, transform, start is not None), log_density

    is_narrow = (cavities.variance < _NARROW) & (start is not None)
    if is_narrow.all() or not is_narrow.any():
        return of_some(slice(None), NODES if is_narrow.all() else _TABLE_NODES)
    wide, narrow = np.flatnonzero(~is_narrow), np.flatnonzero(is_narrow)
    parts = [of_some(wide, _TABLE_NODES), of_some(narrow, NODES)]
    pieces = Pieces.joined([each for each, _ in parts])
    log_density = np.concatenate([each for _, each in parts])
    back = np.argsort(np.concatenate([wide, narrow]), kind="stable")
    return pieces.select(back), log_density[back]
