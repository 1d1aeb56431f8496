"""The sweeps of expectation propagation, at given parameters.

Several values of the parameters may be swept together, which spares a small table most of its time
in Python. They then run along an axis just before the rows' axis, which is always the last.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep.censored import with_ranges
from eub_pm.engines.ep.gaussian import Gaussian
from eub_pm.engines.ep.latent import Latent, fields_of
from eub_pm.engines.ep.matching import MatchedMoments
from eub_pm.engines.ep.quadrature import NODES, Quadratics, Reading, Tilted, tilt
from eub_pm.engines.likelihood.components import components
from eub_pm.engines.parameters import SideDesigns, layout_of
from eub_pm.engines.priors import laws
from eub_pm.engines.priors.custom import default_centre
from eub_pm.families.kernel.windows import guessed
from eub_pm.families.ops import TINY, along_last
from eub_pm.posterior.cavities import Cavities
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import Layout
from eub_pm.spec.problem import Problem

SETTLED = 5e-3
"""The largest mismatch of a row's mean, in SDs, at which the sites count as converged."""
_VARIANCE_MISMATCH = 0.25
"""What a mismatch of 1 in the logarithm of a row's variance counts for, beside one in its mean."""
_FLAT_PRECISION = 1e-12
_SHARPEST = 1e8
"""Site precision × cavity variance, beyond which the cavity is lost in rounding."""
_ROUNDING = np.finfo(float).eps
CACHED_ROWS = 4000  # few enough for a row's nodes to stay in the cache
_NUMBERS_AT_ONCE = 2**15
"""Systems are solved together while they have no more numbers than this."""
_FORESEEABLE = 0.7
"""The change in log ν up to which a guess of the new sites costs no further sweep."""
_LONGEST_FIRST_STEP = 2.0  # on the scale of the link, where a count's residual can be wild

# A row whose mismatch swings to and fro takes shorter steps, and regains them slowly.
_SWING = -0.25
_SHORTEN, _LENGTHEN, _SHORTEST = 0.6, 1.15, 0.02


class Sites(NamedTuple):
    """The Gaussian that stands in for each sampled row's likelihood, about the prior mean."""

    precision: np.ndarray
    shift: np.ndarray
    guess: Quadratics | None = None
    """Where the last sweep found each row's modes."""
    damping: np.ndarray | float = 1.0
    mismatch: np.ndarray | float = 0.0
    """That of the last sweep."""

    def of_some(self, values: np.ndarray) -> Sites:
        """Return the sites of some of the values that were swept together and then refitted."""
        assert self.guess is not None
        damping, mismatch = (np.asarray(each)[values] for each in (self.damping, self.mismatch))
        guess = Quadratics(*(field[:, values] for field in self.guess))
        return Sites(self.precision[values], self.shift[values], guess, damping, mismatch)


@dataclass(frozen=True, eq=False)
class State:
    """One sweep: the Gaussian of the sites, and what each row makes of its cavity."""

    theta: np.ndarray
    sites: Sites
    gaussian: Gaussian
    cavities: Cavities
    matched: MatchedMoments
    variance: np.ndarray
    """The Gaussian's variance of each sampled row's linear predictor."""
    mismatch: np.ndarray
    evidence: np.ndarray
    """The log marginal likelihood less its constant, with the coefficients integrated out."""

    @property
    def log_density(self) -> np.ndarray:
        """Each row's log density given the others, less its constant."""
        return self.matched.log_density

    @cached_property
    def gap(self) -> np.ndarray:
        """How far the sites are from their fixed point."""
        spread = np.abs(np.log(self.matched.variance / self.variance))
        # A site whose precision is held at a bound can match the mean alone.
        sharpness = self.sites.precision * self.cavities.variance
        free = (self.matched.variance < self.cavities.variance) & (sharpness < _SHARPEST / 1000)
        return np.maximum(np.abs(self.mismatch), _VARIANCE_MISMATCH * spread * free).max(axis=-1)


@dataclass(frozen=True, eq=False)
class Propagation:
    """A model's sampled rows and its Gaussian part, which may have further rows with no data."""

    problem: Problem
    z: np.ndarray
    latent: Latent
    sampled: np.ndarray | slice
    """The rows of `latent` that have a site."""
    centre: np.ndarray
    """The coefficients' prior mean."""
    offset: np.ndarray
    """The prior mean of the linear predictor in each row of `latent`."""
    layout: Layout
    sides: SideDesigns
    """Of the sampled rows."""

    @classmethod
    def of(cls, areas: Areas, problem: Problem, new: Areas | None = None) -> Propagation:
        """Set up EP on the rows of `areas`, followed by any `new` ones."""
        design = areas.design if new is None else np.vstack([areas.design, new.design])
        names = [term.text for term in areas.structure.terms]
        return cls.build(areas, problem, Latent.of(design, fields_of(areas, new), names))

    @classmethod
    def build(cls, areas: Areas, problem: Problem, latent: Latent) -> Propagation:
        """Join them; `latent` has the sampled rows alone, or all of `areas` and perhaps more."""
        z, rows = areas.only_sampled(areas.z), len(latent.dense)
        z = guessed(problem.windows, z, problem.n)
        sides = SideDesigns.of(areas, problem).part(areas.sampled)
        sampled = slice(None) if rows == len(z) else np.flatnonzero(areas.sampled)
        centre = default_centre(problem, z)
        offset = latent.dense[:, : len(centre)] @ centre
        return cls(problem, z, latent, sampled, centre, offset, layout_of(areas, problem), sides)

    def local(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each sampled row's ν and p."""
        if theta.ndim == 2:
            return self.sides.nu_and_p(self.layout, theta)
        nu, p = self.sides.nu_and_p(self.layout, theta[None])
        return nu[0], p[0]

    def everywhere(self, values: np.ndarray) -> np.ndarray:
        """Spread values of the sampled rows over all rows, with zeros in the others."""
        if isinstance(self.sampled, slice):
            return values
        full = np.zeros((*values.shape[:-1], len(self.offset)))
        full[..., self.sampled] = values
        return full

    def batches(self, count: int) -> list[slice]:
        """Cut so many values of the parameters into runs that are best solved together."""
        return blocks(count, _NUMBERS_AT_ONCE // self.latent.size)

    def solve(self, theta: np.ndarray, sites: Sites) -> Gaussian:
        """Return the Gaussian of the sites, about the prior mean."""
        layout, latent = self.layout, self.latent
        sigma = np.exp(theta[..., layout.log_scales])
        rho = np.zeros(sigma.shape)
        if layout.n_correlations:
            has_rho = [block.field.has_rho for block in latent.blocks]
            rho[..., has_rho] = 1 / (1 + np.exp(-theta[..., layout.logit_correlations]))
        # Counts need a proper prior, in case a category has none. Otherwise a flat one makes
        # this the usual linear mixed model.
        prior = _FLAT_PRECISION if self.problem.family.linear else laws.COEFFICIENT.sigma**-2
        precision, shift = self.everywhere(sites.precision), self.everywhere(sites.shift)
        return Gaussian(latent, sigma, rho, prior, precision, shift)

    def first_sites(self, theta: np.ndarray) -> Sites:
        """Guess the sites from the direct estimates."""
        family = self.problem.family
        return self.sites_at(family.link(family.interior(self.z, self.problem.n)), theta)

    def sites_at(self, eta: np.ndarray, theta: np.ndarray) -> Sites:
        """Guess the sites from a linear predictor, as one step of least squares would."""
        family, n, (nu, p) = self.problem.family, self.problem.n, self.local(theta)
        mean = family.mean(eta)
        slope = family.variance(mean) + TINY
        precision = n * slope / (1 + p * n / family.precision(mean, nu))
        residual = (family.direct(self.z, n) - mean) / slope
        if not family.linear:
            residual = residual.clip(-_LONGEST_FIRST_STEP, _LONGEST_FIRST_STEP)
        precision = np.minimum(precision, _SHARPEST * np.median(precision))
        return Sites(precision, precision * (eta + residual - self.offset[self.sampled]))

    def tilted(
        self,
        rows: slice | np.ndarray,
        cavities: Cavities,
        guess: Quadratics | np.ndarray,
        read: Callable[..., Reading],
        *extra: Any,
    ) -> Reading:
        """Apply `tilt` to some of the sampled rows, whose cavities are given."""
        family, n, windows = self.problem.family, self.problem.n[rows], self.problem.windows
        if windows is None:
            return tilt(family, self.z[rows], n, cavities, guess, NODES, read, extra)
        found: Tilted = tilt(family, self.z[rows], n, cavities, guess, NODES)
        return read(with_ranges(found, family, windows.part(rows), n, cavities), cavities, *extra)

    def _runs(self, shape: tuple[int, ...]) -> list[tuple[slice, slice | np.ndarray]]:
        """Cut a flattened array into even runs. Return each with the sampled rows that it has."""
        cells = math.prod(shape)
        runs = blocks(cells, math.ceil(cells / math.ceil(cells / CACHED_ROWS)))
        if len(shape) == 1:
            return [(run, run) for run in runs]
        return [(run, np.arange(run.start, run.stop) % shape[-1]) for run in runs]

    def match(
        self, cavities: Cavities, guess: Quadratics | np.ndarray, scores: bool = False
    ) -> MatchedMoments:
        """Multiply each row's cavity by its likelihood, and take the moments of the product."""
        shape, parts = cavities.nu.shape, []
        if len(shape) > 1:
            assert isinstance(guess, Quadratics)
            cavities = Cavities(*(field.ravel() for field in cavities))
            guess = Quadratics(*(field.reshape(2, -1) for field in guess))
        for run, rows in (runs := self._runs(shape)):
            own, start = cavities, guess
            if len(runs) > 1:
                own = cavities.part(run)
                start = guess.part(run) if isinstance(guess, Quadratics) else guess[run]
            parts.append(self.tilted(rows, own, start, MatchedMoments.of, scores))
        return _joined(parts, shape)

    def rematch(
        self, state: State, nu: np.ndarray, p: np.ndarray, roughly: bool = False
    ) -> MatchedMoments:
        """Match one state's cavities under another ν and p; if `roughly`, from one node a row."""
        family, parts = self.problem.family, []
        for run, rows in self._runs(nu.shape):
            z, n, old = self.z[rows], self.problem.n[rows], state.matched.quadratics
            own_nu, own_p, at = nu.ravel()[run], p.ravel()[run], along_last(old.at, rows)[:, None]
            outputs = components(family, z, n, at, own_nu)
            if roughly and self.problem.windows is None:  # a range is far from quadratic
                parts.append(state.matched.part(rows).foreseen(outputs, own_p))
                continue
            cavities = state.cavities.part(rows)._replace(nu=own_nu, p=own_p)
            changed = Quadratics.of(at, outputs, 0)
            parts.append(self.tilted(rows, cavities, changed, MatchedMoments.of, False))
        return _joined(parts, nu.shape)

    def sweep(self, theta: np.ndarray, sites: Sites, scores: bool = False) -> State:
        """Solve the Gaussian, take out each row's own site, and match each row."""
        gaussian, offset = self.solve(theta, sites), self.offset[self.sampled]
        mean, variance = gaussian.mean[..., self.sampled], gaussian.variance[..., self.sampled]
        # A row with no Gaussian part at all, as x = 0 is with no intercept, has no variance.
        least = _ROUNDING / len(offset) * variance.sum(axis=-1, keepdims=True) + TINY
        variance = np.maximum(variance, least)
        # Taking its site out divides a row's variance by `kept`, and moves its mean by `pull`.
        kept = np.maximum(1 - sites.precision * variance, 0.1 / _SHARPEST)
        pull = variance * (sites.precision * mean - sites.shift) / kept
        eta = offset + mean
        cavities = Cavities(eta + pull, variance / kept, *self.local(theta))
        matched = self.match(cavities, sites.guess or eta, scores)
        # Each site is scaled to give its cavity the same density as the likelihood does.
        of_site = sites.shift * mean - 0.5 * sites.precision * mean**2
        of_site += 0.5 * (np.log(kept) - pull**2 / cavities.variance)
        evidence = gaussian.log_normaliser + (matched.log_density - of_site).sum(axis=-1)
        mismatch = (matched.mean - eta) / np.sqrt(np.maximum(matched.variance, variance))
        return State(theta, sites, gaussian, cavities, matched, variance, mismatch, evidence)

    def refit(self, state: State, theta: np.ndarray | None = None) -> Sites:
        """Move the sites to what the rows ask for, under new parameters if `theta` is given."""
        old, cavities = state.sites, state.cavities
        swung = state.mismatch * old.mismatch < _SWING * np.square(old.mismatch)
        damping = old.damping * np.where(swung, _SHORTEN, _LENGTHEN)
        damping = np.minimum(np.maximum(damping, _SHORTEST), 1.0)
        if self.problem.family.linear and self.problem.p in (0, 1):
            damping = np.ones(damping.shape)  # the model is Gaussian, so one step is exact
        wanted = self.sites_matching(cavities, state.matched)
        # What the damping holds back.
        precision = (1 - damping) * (old.precision - wanted.precision)
        shift = (1 - damping) * (old.shift - wanted.shift)
        if theta is not None:
            # A change of ν or p is no swing, so the sites follow it in full.
            nu, p = self.local(theta)
            is_near = np.abs(np.log(nu / cavities.nu)).mean() < _FORESEEABLE
            matched = self.rematch(state, nu, p, roughly=is_near or self.problem.family.linear)
            wanted = self.sites_matching(cavities, matched)
        feasible = wanted.precision + precision >= 0
        return Sites(
            wanted.precision + feasible * precision,
            wanted.shift + feasible * shift,
            wanted.guess,
            damping,
            state.mismatch,
        )

    def sites_matching(self, cavities: Cavities, matched: MatchedMoments) -> Sites:
        """Return the sites that turn the cavities into Gaussians with the matched moments."""
        # A negative precision could make the system indefinite. Floored, it still fits the mean.
        sharpness = np.maximum(cavities.variance / (matched.variance + TINY) - 1, 0.0)
        precision = np.minimum(sharpness, _SHARPEST) / cavities.variance
        shift = precision * (matched.mean - self.offset[self.sampled])
        shift += (matched.mean - cavities.mean) / cavities.variance
        return Sites(precision, shift, matched.quadratics)

    def settle(
        self, theta: np.ndarray, sites: Sites, tolerance: float = SETTLED, most: int = 100
    ) -> State:
        """Sweep at fixed parameters until the sites agree with the rows, or `most` times."""
        with np.errstate(all="ignore"):
            for _ in range(most):
                state = self.sweep(theta, sites)
                if state.gap < tolerance:
                    break
                sites = self.refit(state)
        return state


def _joined(parts: Sequence[MatchedMoments], shape: tuple[int, ...]) -> MatchedMoments:
    """Put runs of flattened rows together, in this shape."""
    if len(parts) == len(shape) == 1:
        return parts[0]

    def join(runs: Sequence[np.ndarray]) -> np.ndarray:
        whole = runs[0] if len(runs) == 1 else np.concatenate(runs, axis=-1)
        return whole.reshape(*whole.shape[:-1], *shape)

    return MatchedMoments.gathered(parts, join)
