"""Starting points that between them lead to every local maximum that could be the highest.

Each function takes responses `z` of shape (replicates, areas) and returns starts of shape
(replicates, starts, parameters), with NaN where a replicate needs fewer.
"""

from __future__ import annotations

import numpy as np

from eub_pm._util.parallel import FIXED_SEED, blocks, stream
from eub_pm.engines.likelihood.surface import pointwise, values, values_over_p
from eub_pm.families.kernel.windows import guessed
from eub_pm.families.ops import TINY
from eub_pm.spec.layout import PLAIN, pack, without_effects
from eub_pm.spec.problem import Problem

_CELLS = 2**18
"""Replicates × areas × columns in one batch."""
_RIDGE = 1e-14  # of the trace, for a category whose weights have all underflowed

# The scan over ν and p.
_LOG_NU_SPACING, _MOST_NU_LEVELS = 1.25, 40
_WIDEST_SLAB = 2
"""Its variance, over the largest squared residual."""
_NARROWEST_SLAB = 4
"""Its precision, over that of the most precise area."""
_HIGH_LEVELS_OF_P = (0.95, 0.7)
_LOW_LEVELS_FROM, _LOW_LEVELS_TO_AT_MOST, _MOST_LOW_LEVELS = 0.4, 0.2, 7
"""The lower levels of p fall geometrically, to that of one area with an effect."""
_PEAKS = 2
"""Kept from each scan over ν."""
_MANY_AREAS, _STARTS_FOR_MANY_AREAS = 10_000, 3
_ROBUST_ITERATIONS = 12
_TOWARDS_ZERO_NU = 4
"""How far below the scan, in log ν, the start for stray zeros lies."""

# Regressions through a few precise areas.
_MOST_ANCHORED_COEFFICIENTS = 50
_CANDIDATE_ANCHORS = 500
_STRONGEST_PREFERENCE = 1.5
"""Anchors are drawn with a chance that goes as a power of their size, from 0 up to this."""
_FEW_SETS, _MANY_SETS, _MOST_SET_CELLS = 24, 1000, 1_000_000
_FEW_KEPT, _MANY_KEPT = 4, 24


def _least_squares(design: np.ndarray, response: np.ndarray, weight: np.ndarray) -> np.ndarray:
    q = design.shape[1]
    normal, right = np.zeros((len(weight), q, q)), np.zeros((len(weight), q))
    for areas in blocks(len(design), _CELLS // (len(weight) * q)):
        weighted = weight[:, None, areas] * design[areas].T
        normal += weighted @ design[areas]
        right += np.einsum(
            "bqm,bm->bq", weighted, response[..., areas].reshape(-1, weighted.shape[2])
        )
    ridge = _RIDGE * np.einsum("bii->b", normal)[:, None, None] * np.eye(q)
    return np.linalg.solve(normal + ridge, right[..., None])[..., 0]


class LinkScale:
    """The direct estimates on the scale of the link, where least squares gives cheap guesses."""

    def __init__(self, problem: Problem, z: np.ndarray) -> None:
        family = problem.family
        self.problem, self.z = problem, z
        self.direct = family.interior(guessed(problem.windows, z, problem.n), problem.n)
        self.response = family.link(self.direct)
        self.weight = problem.n * family.variance(self.direct)
        self.gamma = _least_squares(problem.design, self.response, self.weight)
        self.log_nu = self._nu_levels()

    def _nu_levels(self) -> np.ndarray:
        """Span from a slab wide enough for the largest residual to one that no area can see."""
        problem, family = self.problem, self.problem.family
        mean = family.mean(np.clip(problem.eta(without_effects(self.gamma)), *self._range()))
        per_nu = family.precision(mean, 1.0)
        squared = (self.direct - mean) ** 2 / (family.variance(mean) + TINY) * per_nu
        low = -np.log(_WIDEST_SLAB * max(squared.max(), 1 / problem.typical_nu))
        high = np.log(_NARROWEST_SLAB * np.max(problem.n / per_nu))
        low, high = np.clip([low, high], *problem.log_nu_bounds)
        return np.linspace(low, high, min(int((high - low) / _LOG_NU_SPACING) + 2, _MOST_NU_LEVELS))

    def _range(self) -> tuple[float, float]:
        return self.response.min(), self.response.max()

    def given_nu(self) -> np.ndarray:
        """Return generalised least squares at each level of ν: (replicates, levels, q)."""
        problem, (replicates, m) = self.problem, self.z.shape
        relative = (problem.n / problem.family.precision(self.direct, 1.0))[..., None, :]
        fits = []
        for levels in blocks(len(self.log_nu), _CELLS // self.z.size):
            weight = self.weight[:, None] / (1 + relative * np.exp(-self.log_nu[levels, None]))
            response = np.broadcast_to(self.response[:, None], weight.shape).reshape(-1, m)
            gamma = _least_squares(problem.design, response, weight.reshape(-1, m))
            fits.append(gamma.reshape(replicates, weight.shape[1], -1))
        return np.concatenate(fits, axis=1)

    def robust(self, gamma: np.ndarray) -> np.ndarray:
        """Return coefficients that fit the bulk of the areas and ignore far outliers."""
        design = self.problem.design
        # Capping the weights stops one precise outlier from outvoting everything else.
        weight = np.minimum(self.weight, np.median(self.weight, axis=1, keepdims=True))
        for _ in range(_ROBUST_ITERATIONS):
            squared = weight * (self.response - gamma @ design.T) ** 2
            typical = 1 + np.median(squared, axis=1, keepdims=True)
            gamma = _least_squares(design, self.response, weight / (1 + squared / typical))
        return gamma

    def anchored(self, count: int) -> np.ndarray:
        """Return coefficients that pass exactly through `count` sets of q mostly precise areas."""
        n, design = self.problem.n, self.problem.design
        # A canonical order and a fixed stream make the sets a function of the data alone.
        order = np.lexsort((self.response[0], (design**2).sum(axis=1).round(6), -n))[
            :_CANDIDATE_ANCHORS
        ]
        rng = stream(FIXED_SEED)
        preference = np.linspace(0.0, _STRONGEST_PREFERENCE, count)[:, None] * np.log(n[order])
        chosen = np.argsort(-preference - rng.gumbel(size=preference.shape), axis=1)
        sets = order[chosen[:, : design.shape[1]]]
        # A set that leaves a coefficient open takes it from least squares.
        residual = self.response - self.gamma @ design.T
        shift = np.einsum("sij,bsj->bsi", np.linalg.pinv(design[sets], 1e-8), residual[:, sets])
        return self.gamma[:, None] + shift


def _flat(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = theta.reshape(-1, theta.shape[-1])
    return flat, np.repeat(np.arange(len(theta)), len(flat) // len(theta))


def _peaks(value: np.ndarray) -> np.ndarray:
    """Keep the local maxima along the last axis, and set the rest to −inf."""
    value = np.where(np.isnan(value), -np.inf, value)
    peak = np.ones(value.shape, bool)
    peak[..., 1:] &= value[..., 1:] > value[..., :-1]
    peak[..., :-1] &= value[..., :-1] >= value[..., 1:]
    return np.where(peak, value, -np.inf)


def _best(theta: np.ndarray, value: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Keep the `count` highest along the last axis of `value`, with NaN in place of −inf."""
    order = np.argsort(-value, axis=-1, kind="stable")[..., :count]
    value = np.take_along_axis(value, order, axis=-1)
    theta = np.take_along_axis(theta, order[..., None], axis=-2)
    return np.where(np.isfinite(value)[..., None], theta, np.nan), value


def classical_starts(scaled: LinkScale) -> np.ndarray:
    """Return the two highest peaks of a scan over ν at p = 1."""
    grid = pack(scaled.given_nu(), scaled.log_nu, 0.0)
    value = values(scaled.problem, scaled.z, *_flat(grid)).reshape(grid.shape[:-1])
    return _best(grid, _peaks(value), _PEAKS)[0]


def _p_levels(problem: Problem) -> np.ndarray:
    if problem.p is not None:
        return np.array([problem.p])
    m = len(problem.n)
    lowest, count = min(1 / m, _LOW_LEVELS_TO_AT_MOST), min(int(np.log(m)) + 1, _MOST_LOW_LEVELS)
    return np.concatenate([_HIGH_LEVELS_OF_P, np.geomspace(_LOW_LEVELS_FROM, lowest, count)])


def mixture_starts(scaled: LinkScale, classical: np.ndarray) -> np.ndarray:
    """Return the best ν at each level of p, and the best fits through precise areas."""
    problem, z, levels = scaled.problem, scaled.z, _p_levels(scaled.problem)
    gamma = classical[:, PLAIN.coefficients]
    bases = np.stack([gamma, scaled.robust(gamma)], axis=1)
    grid = pack(bases[:, :, None], scaled.log_nu, 0.0)
    value = values_over_p(problem, z, *_flat(grid), levels).reshape(*grid.shape[:-1], -1)
    # Axes: replicate, level of p, base, level of ν.
    grid = pack(bases[:, None, :, None], scaled.log_nu, np.log(levels)[:, None, None])
    peaks = _peaks(np.moveaxis(value, -1, 1))
    starts, value = _best(
        grid.reshape(*peaks.shape[:2], -1, grid.shape[-1]),
        peaks.reshape(*peaks.shape[:2], -1),
        _PEAKS,
    )
    starts, value = starts.reshape(len(z), -1, grid.shape[-1]), value.reshape(len(z), -1)
    # With many areas, maxima are few and far apart.
    if len(problem.n) > _MANY_AREAS:
        parts = [_best(starts, value, _STARTS_FOR_MANY_AREAS)[0]]
        stray_levels = levels[[len(levels) // 3]]
    else:
        parts = [starts, _anchored_starts(scaled, classical, levels)]
        stray_levels = np.unique(levels[[0, len(levels) // 3, -1]])
    starts = np.concatenate([*parts, _stray_zero_starts(scaled, gamma, stray_levels)], axis=1)
    return starts if problem.p is not None else _em_on_p(problem, z, starts)


def _stray_zero_starts(scaled: LinkScale, gamma: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Start towards ν = 0, a maximum only where some counts are at an end of their range."""
    problem = scaled.problem
    ends = [scaled.z, *(problem.windows.around(scaled.z) if problem.windows else ())]
    at_an_end = np.isin(problem.family.direct(np.array(ends), problem.n), problem.family.support)
    starts = pack(gamma[:, None], scaled.log_nu[0] - _TOWARDS_ZERO_NU, np.log(levels))
    starts[~at_an_end.any(axis=(0, 2))] = np.nan
    return starts


def _anchored_starts(scaled: LinkScale, classical: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Find the narrow maxima where the regression meets areas far more precise than the slab."""
    problem, (replicates, m), q = scaled.problem, scaled.z.shape, scaled.gamma.shape[1]
    if q > _MOST_ANCHORED_COEFFICIENTS:
        return np.empty((replicates, 0, q + 2))
    log_nu = np.minimum(classical[:, [PLAIN.log_nu]], np.log(problem.typical_nu))
    # The slab's SD over the most precise area's standard error.
    sharpness = np.sqrt(
        problem.n.max() / np.median(problem.n) * problem.typical_nu / np.exp(log_nu)
    )
    many = np.median(sharpness) > m / 4
    grid = pack(
        scaled.anchored(min(_MANY_SETS, _MOST_SET_CELLS // m) if many else _FEW_SETS), log_nu, 0.0
    )
    value = values_over_p(problem, scaled.z, *_flat(grid), levels).reshape(*grid.shape[:-1], -1)
    value = np.where(np.isnan(value), -np.inf, value)
    grid[..., PLAIN.log_p] = np.log(levels)[value.argmax(axis=-1)]
    # A set drawn twice gives the same start, and would crowd out the others.
    grid, value = _best(grid, value.max(axis=-1), grid.shape[1])
    value[:, 1:][np.isclose(value[:, 1:], value[:, :-1], rtol=1e-13, atol=1e-7)] = -np.inf
    return _best(grid, value, _MANY_KEPT if many else _FEW_KEPT)[0]


def _em_on_p(problem: Problem, z: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Take EM's update of p, the mean responsibility, which cannot overshoot as Newton's can."""
    used = ~np.isnan(starts).any(axis=-1)
    theta = starts[used]
    theta[:, PLAIN.log_p] = np.log(
        pointwise(problem, z, theta, np.nonzero(used)[0])[1].mean(axis=1)
    )
    starts[used] = np.where(np.isfinite(theta), theta, starts[used])
    return starts
