"""Each row on its own: its cavity times its likelihood, by quadrature.

The mixture is not log-concave in the linear predictor, but each component nearly is. So slab and
spike each get Gauss-Hermite nodes of their own, about their own mode. Arrays with a leading axis
of two hold the slab, then the spike.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eub_pm.engines.likelihood.components import components, mix
from eub_pm.families import Family
from eub_pm.families.transforms import Transform
from eub_pm.posterior.cavities import Cavities, pieces_of
from eub_pm.posterior.pieces import Pieces, normal_rule

_OFF_CENTRE = 0.4
"""How far, in SDs, the nodes may sit from a component's mode."""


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

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the linear predictor's mean and variance under each component: (2, rows) each."""
        mean = np.einsum("cnm,cnm->cm", self.weight, self.eta)
        offset = self.eta - mean[:, None]
        return mean, np.einsum("cnm,cnm,cnm->cm", self.weight, offset, offset)


def _quadratics(eta: np.ndarray, outputs: np.ndarray, node: int) -> Quadratics:
    return Quadratics(eta[:, node], outputs[1, :, node], np.maximum(-outputs[2, :, node], 0.0))


def _modes(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    start: np.ndarray,
    plain: bool,
) -> Quadratics:
    """Climb to the mode of cavity × each component, by Newton steps of bounded length."""
    at, slope, curve = start.copy(), np.zeros(start.shape), np.zeros(start.shape)
    rows, last = np.arange(len(z)), np.zeros(start.shape)
    longest = np.full(start.shape, 2.0 if np.isfinite(family.eta_limit) else np.inf)
    for _ in range(80):
        own, eta = cavities.part(rows), at[:, None, rows]
        local = _quadratics(eta, components(family, z[rows], n[rows], eta, own.nu, plain), 0)
        slope[:, rows], curve[:, rows] = local.slope, local.curve
        step, sd = local.mode(own, np.inf)
        moving = (np.abs(step) > 0.1 * np.minimum(sd, longest[:, rows] * 3)).any(axis=0)
        if family.linear or not moving.any():
            break
        rows, step = rows[moving], step[:, moving]
        # A step that turns back has overshot, so later ones are kept shorter.
        longest[:, rows] *= np.where(step * last[:, rows] < 0, 0.6, 1.0)
        last[:, rows] = step.clip(-longest[:, rows], longest[:, rows])
        at[:, rows] += last[:, rows]
    return Quadratics(at, slope, curve)


def tilt(
    family: Family,
    z: np.ndarray,
    n: np.ndarray,
    cavities: Cavities,
    guess: Quadratics | np.ndarray,
    nodes: int = 7,
    plain: bool = False,
) -> Tilted:
    """Integrate cavity × each component.

    `guess` is a linear predictor to start from, or the last call's quadratics, which usually place
    the nodes well enough that one pass of the kernel does.
    """
    # Three nodes are exact for the normal family, even for the variance of a score.
    scores, weights = normal_rule(3 if family.linear else nodes)
    longest = 1.0 if np.isfinite(family.eta_limit) else np.inf
    fresh = not isinstance(guess, Quadratics)
    if not isinstance(guess, Quadratics):
        guess = _modes(family, z, n, cavities, np.array([guess, guess]), plain)
    step, sd = guess.mode(cavities, longest)
    eta = (guess.at + step)[:, None] + sd[:, None] * scores[:, None]
    outputs = components(family, z, n, eta, cavities.nu, plain)
    local = _quadratics(eta, outputs, len(scores) // 2)
    if not fresh:
        step, own_sd = local.mode(cavities, np.inf)
        slack = 1e-4 if family.linear else _OFF_CENTRE
        off = ~(np.abs(step) + 3 * np.abs(own_sd - sd) <= slack * own_sd).all(axis=0)
        if off.any():
            own = cavities.part(off)
            again = _modes(family, z[off], n[off], own, local.at[:, off], plain)
            step, sd[:, off] = again.mode(own, longest)
            eta[..., off] = (again.at + step)[:, None] + sd[:, None, off] * scores[:, None]
            outputs[..., off] = components(family, z[off], n[off], eta[..., off], own.nu, plain)
            local = _quadratics(eta, outputs, len(scores) // 2)

    known = cavities.variance == 0
    variance = np.where(known, 1.0, cavities.variance)
    log_weight = eta - cavities.mean
    log_weight *= log_weight
    log_weight *= -0.5 / variance
    log_weight += outputs[0]
    log_weight += np.where(known, 0.0, 0.5 * scores[:, None] ** 2)
    top = log_weight.max(axis=1)
    log_weight -= top[:, None]
    weight = np.exp(log_weight, out=log_weight)
    weight *= weights[:, None]
    total = weight.sum(axis=1)
    weight /= total[:, None]
    log_evidence = top + np.log(total * np.where(known, 1.0, sd / np.sqrt(variance)))
    return Tilted(eta, weight, log_evidence, outputs[3], local)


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
    r = np.minimum(cavities.p * ratios[0], 1.0)
    pieces = pieces_of(family, z, n, cavities.nu, r, tilted.eta, tilted.weight, transform)
    return pieces, log_density
