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

from eub_pm.engines.likelihood.components import (
    BY_LOG_NU,
    CURVATURE,
    SLAB,
    SLOPE,
    VALUE,
    components,
    mix,
)
from eub_pm.families import Family
from eub_pm.families.ops import TINY
from eub_pm.families.transforms import Transform
from eub_pm.posterior.cavities import Cavities, pieces_of
from eub_pm.posterior.pieces import Pieces, normal_rule

_OFF_CENTRE = 0.4
"""How far, in SDs, the nodes may sit from a component's mode."""
_OFF_CENTRE_IF_NORMAL = 1e-4  # its three nodes are exact only if they are exactly placed
_WRONG_SPREAD = 3
"""What an error of 1 in the nodes' SD counts for, beside one in their centre."""
_MOST_SKEW = 1.0  # with more, the quadratic of `cornish_fisher` turns back within 3 SDs
_TABLE_NODES = 7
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
    slope: np.ndarray
    curve: np.ndarray
    """The negative second derivative, or 0 if that is negative."""

    def part(self, rows: slice) -> Quadratics:
        """Return some rows."""
        return Quadratics(*(field[:, rows] for field in self))

    def mode(self, cavities: Cavities, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the Newton step towards the mode of cavity × component, and the SD there."""
        variance = cavities.variance / (1 + self.curve * cavities.variance)
        pull = (cavities.mean - self.at) / (1 + self.curve * cavities.variance)
        return (pull + variance * self.slope).clip(-longest, longest), np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class Tilted:
    """Each row's posterior of its linear predictor, under each component."""

    eta: np.ndarray
    """(2, nodes, rows)."""
    weight: np.ndarray
    """Like `eta`, summing to 1 over the nodes."""
    log_evidence: np.ndarray
    """(2, rows): each component's log density of the response, less its constant."""
    by_nu: np.ndarray
    """(2, nodes, rows): the slab's first and second derivatives in log ν."""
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


def _quadratics(eta: np.ndarray, outputs: np.ndarray, node: int) -> Quadratics:
    curve = np.maximum(-outputs[CURVATURE, :, node], 0.0)
    return Quadratics(eta[:, node], outputs[SLOPE, :, node], curve)


def _modes(
    family: Family, z: np.ndarray, n: np.ndarray, cavities: Cavities, start: np.ndarray, plain: bool
) -> Quadratics:
    """Find the mode of cavity × each component, by Newton steps of bounded length."""
    at = start.copy()
    slope, curve, last = np.zeros((3, *start.shape))
    longest = np.full(start.shape, _LONGEST_STEP if np.isfinite(family.eta_limit) else np.inf)
    rows = np.arange(len(z))
    for _ in range(_MOST_STEPS):
        own, eta = cavities.part(rows), at[:, None, rows]
        local = _quadratics(eta, components(family, z[rows], n[rows], eta, own.nu, plain), 0)
        slope[:, rows], curve[:, rows] = local.slope, local.curve
        step, sd = local.mode(own, np.inf)
        close = np.minimum(_ARRIVED_SDS * sd, _ARRIVED_SHARE * longest[:, rows])
        moving = (np.abs(step) > close).any(axis=0)
        if family.linear or not moving.any():
            break
        rows, step = rows[moving], step[:, moving]
        # A step that turns back has overshot, so later ones are kept shorter.
        longest[:, rows] *= np.where(step * last[:, rows] < 0, _SHORTEN, 1.0)
        last[:, rows] = step.clip(-longest[:, rows], longest[:, rows])
        at[:, rows] += last[:, rows]
    return Quadratics(at, slope, curve)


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
    middle = len(scores) // 2
    longest = _LONGEST_LAST_STEP if np.isfinite(family.eta_limit) else np.inf
    if isinstance(guess, Quadratics):
        about = guess
    else:
        about = _modes(family, z, n, cavities, np.array([guess, guess]), plain)
    step, sd = about.mode(cavities, longest)
    eta = (about.at + step)[:, None] + sd[:, None] * scores[:, None]
    outputs = components(family, z, n, eta, cavities.nu, plain)
    local = _quadratics(eta, outputs, middle)
    if about is guess:
        step, own_sd = local.mode(cavities, np.inf)
        slack = _OFF_CENTRE_IF_NORMAL if family.linear else _OFF_CENTRE
        error = np.abs(step) + _WRONG_SPREAD * np.abs(own_sd - sd)
        misplaced = ~(error <= slack * own_sd).all(axis=0)
        if misplaced.any():
            rows = np.flatnonzero(misplaced)
            own = cavities.part(rows)
            about = _modes(family, z[rows], n[rows], own, local.at[:, rows], plain)
            step, sd[:, rows] = about.mode(own, longest)
            eta[..., rows] = (about.at + step)[:, None] + sd[:, None, rows] * scores[:, None]
            outputs[..., rows] = components(family, z[rows], n[rows], eta[..., rows], own.nu, plain)
            local = _quadratics(eta, outputs, middle)

    # Each node weighs cavity × component over the normal that placed it. A cavity with no variance
    # has all its nodes at one point. The steps are in place, since these arrays set the time.
    known = cavities.variance == 0
    variance = np.where(known, 1.0, cavities.variance)
    log_weight = eta - cavities.mean
    log_weight *= log_weight
    log_weight *= -0.5 / variance
    log_weight += outputs[VALUE]
    log_weight += np.where(known, 0.0, 0.5 * scores[:, None] ** 2)
    top = log_weight.max(axis=1)
    log_weight -= top[:, None]
    weight = np.exp(log_weight, out=log_weight)
    weight *= weights[:, None]
    total = weight.sum(axis=1)
    weight /= total[:, None]
    log_evidence = top + np.log(total * np.where(known, 1.0, sd / np.sqrt(variance)))
    return Tilted(eta, weight, log_evidence, outputs[BY_LOG_NU], local)


def posterior_pieces(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    transform: Transform,
    plain: bool = False,
) -> tuple[Pieces, np.ndarray]:
    """Return the law of the true means given known responses, and the log density of those."""
    tilted = tilt(family, z, n, cavities, cavities.mean, plain=plain)
    log_density, ratios = mix(tilted.log_evidence, cavities.p)
    r = np.minimum(cavities.p * ratios[SLAB], 1.0)
    pieces = pieces_of(family, z, n, cavities.nu, r, tilted.eta, tilted.weight, transform)
    return pieces, log_density
