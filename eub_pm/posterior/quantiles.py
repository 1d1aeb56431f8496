"""Inverting the distribution function of a `Mixture`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from eub_pm.families import ops
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.mixture import Mixture, Pieces

_CLOSE, _ROUGH = 4e-3, 0.1
"""Errors in the normal score at which to stop, after one more secant step."""
_FARTHEST = 700.0  # exp() of more overflows
_ROUGH_PIECES = 24

Cdf = Callable[[np.ndarray, np.ndarray], np.ndarray]


def quantiles(mixture: Mixture, levels: Sequence[float]) -> list[np.ndarray]:
    """Return each row's quantile at each of `levels`, on the user's scale."""
    first, *others = mixture.parts
    one_point = len(first.bells.weight) == len(first.slabs.weight) == 1
    if one_point and not others and not first.bells.spread.any():
        return [first.transform.inverse(_exact(first, q)) for q in levels]
    if all(part.transform == first.transform for part in others):
        # Quantiles pass through a transform, and are better behaved before it.
        parts = tuple(replace(part, transform=IDENTITY) for part in mixture.parts)
        modelled = mixture if first.transform is IDENTITY else Mixture(parts, mixture.shares)
        return [first.transform.inverse(found) for found in _search(modelled, levels)]
    low, high = zip(*(part.support for part in mixture.parts), strict=True)
    return [found.clip(min(low), max(high)) for found in _search(mixture, levels)]


def _exact(pieces: Pieces, q: float) -> np.ndarray:
    """Invert one point mass and one slab in closed form."""
    family, (r, mean, precision) = pieces.family, (field[0] for field in pieces.slabs)
    result = np.array(family.mean(pieces.bells.centre[0]))
    below = r * family.cdf(result, mean, precision)
    off_spike = (q < below) | (q > below + (1 - r))
    share = np.where(q < below, q, q - (1 - r))[off_spike] / r[off_spike]
    result[off_spike] = family.quantile(share, mean[off_spike], precision[off_spike])
    return result


def _search(mixture: Mixture, levels: Sequence[float]) -> list[np.ndarray]:
    """Solve on the scale of the first part's link, where no limit can leave the support."""
    family, smooth = mixture.parts[0].family, mixture.smooth
    edge = _FARTHEST if np.isfinite(family.eta_limit) else np.inf
    step = len(mixture.parts[0].slabs.weight) // _ROUGH_PIECES

    def cdf_of(source: Mixture) -> Cdf:
        def cdf(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
            some = source if len(rows) == source.shares.shape[1] else source.select(rows)
            if len(some.parts) == 1:
                return some.parts[0].link_cdf(x, family.mean(x))
            return some.cdf(family.mean(x))

        return cdf

    results = []
    with np.errstate(all="ignore"):
        # Distribution functions are dear, so a thinned mixture finds the neighbourhood first.
        rough = smooth.select(slice(None), step) if step > 2 else None
        mean, variance = mixture.moments
        reach = np.nan_to_num(np.sqrt(variance) / family.variance(mean), nan=1.0, posinf=1.0)
        reach = np.clip(reach, 1e-300, family.eta_limit / 20)
        centre = np.clip(family.link(mean), -family.eta_limit, family.eta_limit)
        for q in levels:
            x, scale = centre + ops.special().ndtri(q) * reach, reach
            if rough is not None:
                x, scale = _solve(cdf_of(rough), q, x, scale, edge, _ROUGH)
            results.append(family.mean(_solve(cdf_of(smooth), q, x, scale, edge, _CLOSE)[0]))
    return results


def _solve(
    cdf: Cdf, q: float, start: np.ndarray, scale: np.ndarray, edge: float, close: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take secant steps on the normal score of `cdf`, inside a shrinking bracket.

    Returns the roots, and the distance near each over which the score rises by 1.
    """
    ndtri, count = ops.special().ndtri, len(start)
    x, scale, reach = start.clip(-edge, edge), scale.copy(), 2 * scale
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    last_x, last_error = np.full((2, count), np.nan)
    rows = np.arange(count)
    for iteration in range(300):
        here = x[rows]
        error = ndtri(cdf(here, rows).clip(1e-17, 1 - 1e-16)) - ndtri(q)
        lo = low[rows] = np.where(error < 0, here, low[rows])
        hi = high[rows] = np.where(error < 0, high[rows], here)
        secant = (here - last_x[rows]) / (error - last_error[rows])
        sloped = np.isfinite(secant) & (secant > 0)
        scale[rows] = np.where(sloped, secant, scale[rows])
        step = -error * scale[rows]
        bracketed = np.isfinite(hi - lo)
        usable = (here + step >= lo) & (here + step <= hi) & (sloped | (iteration == 0))
        # Every other late step bisects, so the bracket closes whatever the function does.
        usable &= np.where(
            bracketed, iteration < 7 or iteration % 2 == 1, np.abs(step) <= reach[rows]
        )
        fallback = np.where(bracketed, 0.5 * (lo + hi), here - np.sign(error) * reach[rows])
        done = np.abs(error) < close
        x[rows] = np.where(usable, here + step, np.where(done, here, fallback)).clip(-edge, edge)
        last_x[rows], last_error[rows] = here, error
        reach[rows] *= np.where(usable, 1, 3)
        closed = (hi - lo <= 1e-13 * np.abs(here) + 1e-300) | (hi <= -edge) | (lo >= edge)
        rows = rows[~(done | closed)]
        if not len(rows):
            break
    return x, scale
