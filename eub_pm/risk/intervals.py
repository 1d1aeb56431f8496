"""Quantiles of a posterior made of point masses and conjugate distributions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.families import Family, ops
from eub_pm.kernel.moments import Moments

_TRUSTED = 0.1
"""The step, in a slab's standard deviations, over which the local model errs by under 2e-4."""
_FARTHEST = 700.0  # exp() of more overflows


def plug_in_quantile(family: Family, area: Moments, q: float) -> np.ndarray:
    """Return the `q` quantile at a single parameter value, in closed form."""
    synthetic, r, mean, precision = (
        np.broadcast_to(field, area.r.shape)[0]
        for field in (area.synthetic, area.r, area.slab_mean, area.slab_precision)
    )
    below = r * family.cdf(synthetic, mean, precision)
    off_spike = (q < below) | (q > below + (1 - r))
    share = np.where(q < below, q, q - (1 - r))[off_spike] / r[off_spike]
    result = synthetic.copy()
    result[off_spike] = family.quantile(share, mean[off_spike], precision[off_spike])
    return result


def widen(
    family: Family, estimate: np.ndarray, limit: np.ndarray, variance: np.ndarray, q: float
) -> np.ndarray:
    """Move a plug-in limit outward to allow for further `variance` in the estimate.

    Half-widths add in squares, on the scale of the link so that limits stay inside the support.
    """
    normal = ops.special().ndtri(q)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        centre = family.link(estimate)
        own = np.maximum(np.sign(normal) * (family.link(limit) - centre), 0.0)
        extra = np.minimum(
            np.abs(normal) * np.sqrt(variance) / family.variance(estimate), family.eta_limit
        )
        widened = family.mean(centre + np.sign(normal) * np.hypot(own, extra))
    return np.where(np.isfinite(widened), widened, limit)


class _Slabs(NamedTuple):
    """Conjugate components, one row for each area."""

    weight: np.ndarray
    mean: np.ndarray
    precision: np.ndarray


def mixture_quantiles(family: Family, area: Moments, levels: tuple[float, ...]) -> list[np.ndarray]:
    """Return quantiles of the equal mixture over draws of each area's posterior."""
    draws = len(area.r)
    order = np.argsort(area.eta.T, axis=1)
    atoms = np.take_along_axis(area.eta.T, order, axis=1)
    mass = np.take_along_axis(1 - area.r.T, order, axis=1).cumsum(axis=1) / draws
    mass = np.column_stack([np.zeros(len(mass)), mass])
    fields = (area.r / draws, area.slab_mean, np.broadcast_to(area.slab_precision, area.r.shape))
    slabs = _Slabs(*(np.ascontiguousarray(field.T) for field in fields))

    # Distribution functions are dear, so a thinned mixture finds the neighbourhood first.
    thin = _Slabs(*(field[:, :: max(min(draws // 8, 20), 1)] for field in slabs))
    scale = slabs.weight.sum(axis=1) / np.maximum(thin.weight.sum(axis=1), 1e-300)
    thin = thin._replace(weight=thin.weight * scale[:, None])
    results = []
    with np.errstate(all="ignore"):
        middle = np.median(area.estimate[:64], axis=0)
        variance = np.median(area.variance[:64], axis=0) + area.estimate[:64].var(axis=0)
        reach = np.nan_to_num(np.sqrt(variance) / family.variance(middle), nan=1.0, posinf=1.0)
        reach = np.clip(reach, 1e-300, family.eta_limit / 20)
        centre = np.clip(family.link(middle), -family.eta_limit, family.eta_limit)
        for q in levels:
            x = centre + ops.special().ndtri(q) * reach
            x = _solve(family, q, x, reach, atoms, mass, thin, 4 * _TRUSTED)
            results.append(family.mean(_solve(family, q, x, reach, atoms, mass, slabs, _TRUSTED)))
    return results


def _solve(
    family: Family,
    q: float,
    x: np.ndarray,
    reach: np.ndarray,
    atoms: np.ndarray,
    mass: np.ndarray,
    slabs: _Slabs,
    trusted: float,
) -> np.ndarray:
    """Find the `q` quantile on the scale of the link, inside a shrinking bracket."""
    edge = _FARTHEST if np.isfinite(family.eta_limit) else np.inf
    x, reach = x.clip(-edge, edge), reach.copy()
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    rows = np.arange(len(x))
    for iteration in range(200):
        here, own = x[rows], _Slabs(*(field[rows] for field in slabs))
        reached, guess, length = _local_model(family, q, here, atoms[rows], mass[rows], own)
        lo = low[rows] = np.where(reached, low[rows], here)
        hi = high[rows] = np.where(reached, here, high[rows])
        bracketed = np.isfinite(hi - lo)
        usable = (guess >= lo) & (guess <= hi) & np.isfinite(guess)
        done = usable & (length < trusted)
        # Every other late step bisects, so the bracket closes whatever the model does.
        usable &= np.where(
            bracketed, iteration < 8 or iteration % 2 == 1, abs(guess - here) < 4 * reach[rows]
        )
        outward = here + np.where(reached, -1.0, 1.0) * reach[rows]
        fallback = np.where(bracketed, 0.5 * (lo + hi), outward)
        x[rows] = np.where(usable | done, guess, fallback).clip(-edge, edge)
        reach[rows] *= 3
        closed = (hi - lo <= 1e-13 * np.abs(here)) | (hi <= -edge) | (lo >= edge)
        rows = rows[~(done | closed)]
        if not len(rows):
            break
    return x


def _local_model(
    family: Family, q: float, x: np.ndarray, atoms: np.ndarray, mass: np.ndarray, slabs: _Slabs
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve with the point masses exact and the slabs' density taken as exponential near `x`.

    Returns whether the distribution function at `x` has reached `q`, the solution, and the length
    of the step to it relative to the range over which the model holds.
    """
    at, rows = x[:, None], np.arange(len(x))
    mean = family.mean(at)
    smooth = (slabs.weight * family.cdf(mean, slabs.mean, slabs.precision)).sum(axis=1)
    density = slabs.weight * np.exp(family.log_density(at, slabs.mean, slabs.precision))
    slope = density.sum(axis=1) + 1e-300
    tilt = (density * slabs.precision * (slabs.mean - mean)).sum(axis=1) / slope
    tilt = np.where(np.abs(tilt) > 1e-200, tilt, 1e-200)
    reached = smooth + mass[rows, (atoms <= at).sum(axis=1)] >= q

    rise = (slope / tilt)[:, None] * np.expm1(tilt[:, None] * (atoms - at))
    passed = (smooth[:, None] + rise + mass[:, 1:] < q).sum(axis=1)
    needed = q - smooth - mass[rows, passed]
    between = x + np.log1p(np.maximum(tilt * needed / slope, -1.0)) / tilt
    next_atom = atoms[rows, np.minimum(passed, atoms.shape[1] - 1)]
    guess = np.where(passed < atoms.shape[1], np.minimum(between, next_atom), between)

    sharpest = np.where(slabs.weight > 1e-10, slabs.precision, 0.0).max(axis=1)
    variance = np.maximum(family.variance(mean[:, 0]), family.variance(family.mean(guess)))
    per_unit = np.maximum(np.sqrt(sharpest * variance), np.abs(tilt) / 3 * (sharpest > 0))
    if not family.linear:
        per_unit = np.maximum(per_unit, sharpest > 0)
    return reached, guess, np.abs(guess - x) * per_unit
