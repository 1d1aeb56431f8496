"""Each row on its own: its cavity times its likelihood, by quadrature.

The mixture is not log-concave in the linear predictor, but each component nearly is. So slab and
spike each get Gauss-Hermite nodes of their own, about their own mode. Arrays with a leading axis
of two hold the slab, then the spike.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from eub_pm.engines.likelihood.components import SLAB, Components, components, mix
from eub_pm.families import Family
from eub_pm.families.kernel.cellwise import cellwise, leaves
from eub_pm.families.ops import TINY, along_last, within
from eub_pm.families.transforms import Transform
from eub_pm.posterior.cavities import Cavities, Shapes, pieces_of
from eub_pm.posterior.pieces import Pieces, normal_rule

Reading = TypeVar("Reading")

_OFF_CENTRE = 0.4
"""How far, in SDs, the nodes may sit from a component's mode."""
_OFF_CENTRE_IF_NORMAL = 1e-4  # its three nodes are exact only if they are exactly placed
_WRONG_SPREAD = 3
"""What an error of 1 in the nodes' SD counts for, beside one in their centre."""
_MOST_SKEW = 1.0  # with more, the quadratic of `cornish_fisher` turns back within 3 SDs
NODES, _TABLE_NODES = 5, 7
"""The first are enough for a site's two moments."""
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
        value, slope, curvature = (each[:, node] for each in outputs[:3])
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


class Tilted(NamedTuple):
    """Each row's posterior of its linear predictor, under each component."""

    eta: np.ndarray
    """(2, nodes, rows)."""
    weight: np.ndarray
    """Like `eta`, summing to 1 over the nodes."""
    log_evidence: np.ndarray
    """(2, rows): each component's log density of the response, less its constant."""
    by_nu: np.ndarray
    """The slab's first and second derivatives in log ν, at its nodes."""
    quadratics: Quadratics

    @classmethod
    def of(cls, cavities: Cavities, eta: np.ndarray, sd: np.ndarray, at: Components) -> Tilted:
        """Weigh each node by cavity × component, over the normal of this `sd` that placed it."""
        scores, weights = normal_rule(len(eta[SLAB]))
        # A cavity with no variance has all its nodes at one point.
        known = cavities.variance == 0
        variance, sd = np.where(known, 1.0, cavities.variance), np.where(known, 1.0, sd)
        of_placing = np.where(known, 0.0, 0.5 * scores[:, None] ** 2) + np.log(weights)[:, None]
        log_weight = at.value + (eta - cavities.mean) ** 2 * (-0.5 / variance) + of_placing
        top = log_weight.max(axis=1)
        weight = np.exp(log_weight - top[:, None])
        total = weight.sum(axis=1)
        log_evidence = top + np.log(total * sd / np.sqrt(variance))
        middle = Quadratics.of(eta, at, len(scores) // 2)
        return cls(eta, weight * (1 / total[:, None]), log_evidence, at.by_nu, middle)

    @property
    def means(self) -> np.ndarray:
        """The linear predictor's mean under each component: (2, rows)."""
        return (self.weight * self.eta).sum(axis=1)

    @property
    def variances(self) -> np.ndarray:
        """Its variance under each."""
        return (self.weight * (self.eta - self.means[:, None]) ** 2).sum(axis=1)

    @property
    def skews(self) -> np.ndarray:
        """Its skewness under each."""
        scores = (self.eta - self.means[:, None]) * (1 / np.sqrt(self.variances + TINY))[:, None]
        return (self.weight * scores**3).sum(axis=1)


def cornish_fisher(skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b, so that a z + b (z² − 1) has variance 1 and about this skew, for normal z."""
    bend = skew.clip(-_MOST_SKEW, _MOST_SKEW) / 6
    sd = np.sqrt(1 + 2 * bend**2)
    return 1 / sd, bend / sd


@cellwise()
def _newton(
    cavities: Cavities, eta: np.ndarray, at: Components, longest: np.ndarray, last: np.ndarray
) -> tuple[Quadratics, np.ndarray, np.ndarray, np.ndarray]:
    """Return the quadratics at one node, the next step, its bound, and 1 where it is needed."""
    local = Quadratics.of(eta, at, 0)
    step, sd = local.mode(cavities)
    close = np.minimum(_ARRIVED_SDS * sd, _ARRIVED_SHARE * longest)
    is_moving = np.where(np.abs(step) > close, 1.0, 0.0).max(axis=0)
    # A step that turns back has overshot, so later ones are kept shorter.
    longest = np.where(step * last < 0, _SHORTEN * longest, longest)
    return local, np.minimum(np.maximum(step, -longest), longest), longest, is_moving


def modes(
    family: Family, z: np.ndarray, n: np.ndarray, cavities: Cavities, start: np.ndarray
) -> Quadratics:
    """Find the mode of cavity × each component, by Newton steps of bounded length."""
    found = np.empty((len(Quadratics._fields), 2, len(z)))
    at, last = np.broadcast_to(start, found.shape[1:]), np.zeros((2, 1))
    longest = np.full(last.shape, _LONGEST_STEP if family.eta_limit < np.inf else np.inf)
    rows: slice | np.ndarray = slice(None)
    for _ in range(_MOST_STEPS):
        eta = at[:, None]
        outputs = components(family, z, n, eta, cavities.nu)
        local, step, bound, is_moving = _newton(cavities, eta, outputs, longest, last)
        found[..., rows] = local
        moving = is_moving.nonzero()[0]
        if family.linear or not len(moving):
            break
        at, last, longest = (each.take(moving, axis=1) for each in (at + step, step, bound))
        rows = moving if isinstance(rows, slice) else rows[moving]
        z, n, cavities = z[moving], n[moving], cavities.part(moving)
    return Quadratics(*found)


@cellwise()
def _placed(
    cavities: Cavities, about: Quadratics, nodes: int, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes about each component's mode, and the SD that spaces them."""
    step, sd = about.mode(cavities, longest)
    return (about.at + step)[:, None] + sd[:, None] * normal_rule(nodes)[0][:, None], sd


@cellwise()
def _read(
    read: Callable[..., Reading],
    extra: tuple[Any, ...],
    cavities: Cavities,
    nodes: tuple[np.ndarray, np.ndarray, Components],
    slack: float,
    longest: float,
) -> tuple[Reading, np.ndarray, np.ndarray]:
    """Return the reading, 1 in the rows whose nodes missed a mode, and a point nearer to each."""
    tilted, sd = Tilted.of(cavities, *nodes), nodes[1]
    step, own_sd = tilted.quadratics.mode(cavities)
    is_placed = np.abs(step) + _WRONG_SPREAD * np.abs(own_sd - sd) <= slack * own_sd
    missed = np.where(is_placed, 0.0, 1.0).max(axis=0)
    return read(tilted, cavities, *extra), missed, tilted.quadratics.at + within(step, longest)


def whole(tilted: Tilted, _: Cavities) -> Tilted:
    """Read all there is."""
    return tilted


def tilt(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    guess: Quadratics | np.ndarray,
    nodes: int = _TABLE_NODES,
    read: Callable[..., Reading] = whole,  # type: ignore[assignment]
    extra: tuple[Any, ...] = (),
) -> Reading:
    """Integrate cavity × each component, which EP calls the tilted distribution.

    `guess` is a linear predictor to start from, or the last call's quadratics, which usually place
    the nodes well enough that one pass of the kernel does. The result is
    `read(tilted, cavities, *extra)`, which is compiled into the same loop as the weights.
    """
    nodes = _NORMAL_NODES if family.linear else nodes
    longest = _LONGEST_LAST_STEP if family.eta_limit < np.inf else np.inf
    slack = _OFF_CENTRE_IF_NORMAL if family.linear else _OFF_CENTRE
    about = guess if isinstance(guess, Quadratics) else modes(family, z, n, cavities, guess)
    eta, sd = _placed(cavities, about, nodes, longest)
    outputs = components(family, z, n, eta, cavities.nu)
    found, missed, nearer = _read(read, extra, cavities, (eta, sd, outputs), slack, longest)
    if about is guess and len(rows := missed.nonzero()[0]):
        given = family, z[rows], n[rows], cavities.part(rows), along_last(nearer, rows)
        own = tuple(each[rows] if isinstance(each, np.ndarray) else each for each in extra)
        better = tilt(*given, nodes, read, own)
        for field, part in zip(leaves((found,)), leaves((better,)), strict=True):
            if field is not None:
                field[..., rows] = part
    return found


def _shapes(
    tilted: Tilted, cavities: Cavities, family: Family, z: np.ndarray, n: np.ndarray
) -> tuple[Shapes, np.ndarray]:
    log_density, ratios = mix(tilted.log_evidence, cavities.p)
    r = np.minimum(cavities.p * ratios[SLAB], 1.0)
    return Shapes.of(family, z, n, cavities.nu, r, tilted.eta, tilted.weight), log_density


def posterior_pieces(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    transform: Transform,
    start: np.ndarray | None = None,
) -> tuple[Pieces, np.ndarray]:
    """Return the law of the true means given known responses, and the log density of those.

    A `start` near each component's mode saves steps.
    """
    guess, extra = cavities.mean if start is None else start, (family, z, n)
    shapes, log_density = tilt(family, z, n, cavities, guess, _TABLE_NODES, _shapes, extra)
    return pieces_of(family, shapes, transform), log_density
