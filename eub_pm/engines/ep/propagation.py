"""The sweeps of expectation propagation, at given parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep.censored import tilt_in_ranges
from eub_pm.engines.ep.gaussian import Gaussian
from eub_pm.engines.ep.latent import Latent, fields_of
from eub_pm.engines.ep.quadrature import Quadratics, Tilted, tilt
from eub_pm.engines.likelihood.components import mix
from eub_pm.engines.parameters import SideDesigns, layout_of
from eub_pm.engines.priors import laws
from eub_pm.engines.priors.custom import default_centre
from eub_pm.families.kernel.windows import guessed
from eub_pm.posterior.cavities import Cavities
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN, Layout
from eub_pm.spec.problem import Problem

SETTLED = 5e-3
"""The largest mismatch of a row's mean, in SDs, at which the sites count as converged."""
_FLAT = 1e-12
_SHARPEST = 1e8  # site precision × cavity variance, beyond which the cavity is lost in rounding
_NODES = 5  # enough for the two moments of a site; the table takes more
_ROWS = 1600  # few enough for a row's nodes to stay in the cache


class Sites(NamedTuple):
    """The Gaussian that stands in for each sampled row's likelihood, about the prior mean."""

    precision: np.ndarray
    shift: np.ndarray
    guess: Quadratics | None = None
    damping: np.ndarray | float = 1.0
    mismatch: np.ndarray | float = 0.0


class Matched(NamedTuple):
    """What cavity × likelihood gives for each row; rows run along the last axis."""

    log_evidence: np.ndarray
    log_density: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    quadratics: np.ndarray
    scores: np.ndarray
    """If asked for: the slopes in (log p/ν, log p), their covariances with η, and 3 curvatures."""


@dataclass(frozen=True, eq=False)
class State:
    """One sweep: the Gaussian of the sites, and what each row makes of its cavity."""

    theta: np.ndarray
    sites: Sites
    gaussian: Gaussian
    cavities: Cavities
    matched: Matched
    variance: np.ndarray
    """The Gaussian's variance of each sampled row's linear predictor."""
    mismatch: np.ndarray
    evidence: float
    """The log marginal likelihood less its constant, with the coefficients integrated out."""

    @property
    def log_density(self) -> np.ndarray:
        """Each row's log density given the others, less its constant."""
        return self.matched.log_density

    @cached_property
    def gap(self) -> float:
        """How far the sites are from their fixed point."""
        spread = np.abs(np.log(self.matched.variance / self.variance))
        # A site whose precision is held at a bound can match the mean alone.
        precision = self.sites.precision * self.cavities.variance
        free = (self.matched.variance < self.cavities.variance) & (precision < 1e-3 * _SHARPEST)
        return float(max(np.abs(self.mismatch).max(), 0.25 * np.max(spread * free)))


def _scores(
    tilted: Tilted, p: np.ndarray, ratios: np.ndarray, means: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """Differentiate each row's log density, with its cavity held.

    The coordinates are the variance p/ν, which the data fix best, and log p at that variance.
    """
    r, weight, (slope, curve) = p * ratios[0], tilted.weight[0], tilted.by_nu
    weighted = weight * slope
    own = weighted.sum(axis=0)
    by_nu, by_p, cross = r * own, r - p * ratios[1], r * ratios[1]
    twice_nu = r * (weighted * slope + weight * curve).sum(axis=0) - by_nu**2
    with_nu = r * (weighted * (tilted.eta[0] - mean)).sum(axis=0)
    both = twice_nu + cross * own
    return np.array(
        [
            *(-by_nu, by_nu + by_p),
            *(-with_nu, with_nu + cross * (means[0] - means[1])),
            *(twice_nu + by_nu, -both, both + cross * own + by_p - by_p**2),
        ]
    )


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
        nu, p = self.sides.nu_and_p(self.layout, theta[None])
        return nu[0], p[0]

    def everywhere(self, values: np.ndarray) -> np.ndarray:
        """Spread values of the sampled rows over all rows, with zeros in the others."""
        if isinstance(self.sampled, slice):
            return values
        full = np.zeros((len(self.offset), *values.shape[1:]))
        full[self.sampled] = values
        return full

    def solve(self, theta: np.ndarray, sites: Sites) -> Gaussian:
        """Return the Gaussian of the sites, about the prior mean."""
        layout, latent = self.layout, self.latent
        rhos = iter(1 / (1 + np.exp(-theta[layout.logit_correlations])))
        rho = [float(next(rhos)) if block.field.has_rho else None for block in latent.blocks]
        # Counts need a proper prior, in case a category has none. Otherwise a flat one makes
        # this the usual linear mixed model.
        prior = _FLAT if self.problem.family.linear else laws.COEFFICIENT.sigma**-2
        precision, shift = self.everywhere(sites.precision), self.everywhere(sites.shift)
        return Gaussian(latent, np.exp(theta[layout.log_scales]), rho, prior, precision, shift)

    def first_sites(self, theta: np.ndarray) -> Sites:
        """Guess the sites from the direct estimates."""
        family = self.problem.family
        return self.sites_at(family.link(family.interior(self.z, self.problem.n)), theta)

    def sites_at(self, eta: np.ndarray, theta: np.ndarray) -> Sites:
        """Guess the sites from a linear predictor, as one step of least squares would."""
        family, n, (nu, p) = self.problem.family, self.problem.n, self.local(theta)
        mean = family.mean(eta)
        slope = family.variance(mean) + 1e-300
        precision = n * slope / (1 + p * n / family.precision(mean, nu))
        residual = (family.direct(self.z, n) - mean) / slope
        working = eta + (residual if family.linear else residual.clip(-2, 2))
        precision = np.minimum(precision, _SHARPEST * np.median(precision))
        return Sites(precision, precision * (working - self.offset[self.sampled]))

    def match(
        self, cavities: Cavities, guess: Quadratics | np.ndarray, scores: bool = False
    ) -> Matched:
        """Multiply each row's cavity by its likelihood."""
        parts = []
        for rows in blocks(len(self.z), _ROWS):
            own, n = cavities.part(rows), self.problem.n[rows]
            start = guess.part(rows) if isinstance(guess, Quadratics) else guess[rows]
            tilted = tilt(
                self.problem.family, self.z[rows], n, own, start, _NODES, self.layout == PLAIN
            )
            if windows := self.problem.windows:
                tilt_in_ranges(tilted, self.problem.family, windows.part(rows), n, own)
            log_density, ratios = mix(tilted.log_evidence, own.p)
            r, (means, variances) = np.minimum(own.p * ratios[0], 1.0), tilted.moments()
            apart = means[0] - means[1]
            mean = r * means[0] + (1 - r) * means[1]
            variance = r * variances[0] + (1 - r) * (variances[1] + r * apart * apart)
            found = _scores(tilted, own.p, ratios, means, mean) if scores else np.empty((0, len(n)))
            quadratics = np.array(tilted.quadratics)
            parts.append((tilted.log_evidence, log_density, mean, variance, quadratics, found))
        return Matched(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def sweep(self, theta: np.ndarray, sites: Sites, scores: bool = False) -> State:
        """Solve the Gaussian, take out each row's own site, and match each row."""
        gaussian, offset = self.solve(theta, sites), self.offset[self.sampled]
        mean, variance = gaussian.mean[self.sampled], gaussian.variance[self.sampled]
        # A row with no Gaussian part at all, as x = 0 is with no intercept, has no variance.
        variance = np.maximum(variance, 1e-16 * np.median(variance) + 1e-300)
        kept = np.maximum(1 - sites.precision * variance, 0.1 / _SHARPEST)
        pull = variance * (sites.precision * mean - sites.shift) / kept
        cavities = Cavities(offset + mean + pull, variance / kept, *self.local(theta))
        matched = self.match(cavities, sites.guess or offset + mean, scores)
        # Each site is scaled to give its cavity the same density as the likelihood does.
        of_site = sites.shift * mean - 0.5 * sites.precision * mean**2
        of_site += 0.5 * (np.log(kept) - pull**2 / cavities.variance)
        evidence = gaussian.log_normaliser + (matched.log_density - of_site).sum()
        mismatch = (matched.mean - offset - mean) / np.sqrt(np.maximum(matched.variance, variance))
        return State(theta, sites, gaussian, cavities, matched, variance, mismatch, evidence)

    def refit(self, state: State, theta: np.ndarray | None = None) -> Sites:
        """Move the sites to what the rows ask for, under new parameters if `theta` is given."""
        old, cavities, matched = state.sites, state.cavities, state.matched
        # A row whose mismatch swings to and fro takes shorter steps, and regains them slowly.
        swing = state.mismatch * old.mismatch < -0.25 * np.square(old.mismatch)
        damping = np.minimum(old.damping * np.where(swing, 0.6, 1.15), 1.0).clip(0.02)
        if self.problem.family.linear and self.problem.p in (0, 1):
            damping = np.ones(len(damping))  # the model is Gaussian, so one step is exact
        if theta is not None:
            nu, p = self.local(theta)
            matched = self.match(cavities._replace(nu=nu, p=p), Quadratics(*matched.quadratics))
        wanted = self.sites_matching(cavities, matched)
        return Sites(
            old.precision + damping * (wanted.precision - old.precision),
            old.shift + damping * (wanted.shift - old.shift),
            wanted.guess,
            damping,
            state.mismatch,
        )

    def sites_matching(self, cavities: Cavities, matched: Matched) -> Sites:
        """Return the sites that turn the cavities into Gaussians with the matched moments."""
        # A negative precision could make the system indefinite. Floored, it still fits the mean.
        sharpness = (cavities.variance / (matched.variance + 1e-300) - 1).clip(0, _SHARPEST)
        precision = sharpness / cavities.variance
        shift = precision * (matched.mean - self.offset[self.sampled])
        shift += (matched.mean - cavities.mean) / cavities.variance
        return Sites(precision, shift, Quadratics(*matched.quadratics))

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
