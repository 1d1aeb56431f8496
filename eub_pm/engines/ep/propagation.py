"""The sweeps of expectation propagation, at given parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep.censored import with_ranges
from eub_pm.engines.ep.gaussian import Gaussian
from eub_pm.engines.ep.latent import Latent, fields_of
from eub_pm.engines.ep.quadrature import Quadratics, Tilted, tilt
from eub_pm.engines.likelihood.components import SLAB, SPIKE, mix
from eub_pm.engines.parameters import SideDesigns, layout_of
from eub_pm.engines.priors import laws
from eub_pm.engines.priors.custom import default_centre
from eub_pm.families.kernel.windows import guessed
from eub_pm.families.ops import TINY
from eub_pm.posterior.cavities import Cavities
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN, Layout
from eub_pm.spec.problem import Problem

SETTLED = 5e-3
"""The largest mismatch of a row's mean, in SDs, at which the sites count as converged."""
_VARIANCE_MISMATCH = 0.25
"""What a mismatch of 1 in the logarithm of a row's variance counts for, beside one in its mean."""
_FLAT_PRECISION = 1e-12
_SHARPEST = 1e8
"""Site precision × cavity variance, beyond which the cavity is lost in rounding."""
_NODES = 5  # enough for the two moments of a site; the table takes more
CACHED_ROWS = 1600  # few enough for a row's nodes to stay in the cache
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


class RowScores(NamedTuple):
    """The derivatives of each row's log density, with its cavity held.

    The coordinates are the variance p/ν, which the data fix best, and log p at that variance. As
    in a step, a change in the variance is a share of its value.
    """

    by_variance: np.ndarray
    by_p: np.ndarray
    by_variance_twice: np.ndarray
    by_both: np.ndarray
    by_p_twice: np.ndarray
    eta_with_variance: np.ndarray
    eta_with_p: np.ndarray
    """With `eta_with_variance`, how the row's mean linear predictor moves."""

    @classmethod
    def of(cls, tilted: Tilted, p: np.ndarray, ratios: np.ndarray, mean: np.ndarray) -> RowScores:
        """Differentiate, given each component's density over the mixture's, and the mean of η."""
        r, weight = p * ratios[SLAB], tilted.weight[SLAB]
        slope, curve = tilted.by_nu
        weighted = weight * slope
        of_slab = weighted.sum(axis=0)
        # First in log ν and log p, each with the other held.
        by_nu = r * of_slab
        by_p = r - p * ratios[SPIKE]
        r_by_p = r * ratios[SPIKE]
        by_nu_twice = r * (weighted * slope + weight * curve).sum(axis=0) - by_nu**2
        by_nu_and_p = r_by_p * of_slab
        eta_with_nu = r * (weighted * (tilted.eta[SLAB] - mean)).sum(axis=0)
        return cls(
            by_variance=-by_nu,
            by_p=by_nu + by_p,
            by_variance_twice=by_nu_twice + by_nu,
            by_both=-(by_nu_twice + by_nu_and_p),
            by_p_twice=by_nu_twice + 2 * by_nu_and_p + by_p - by_p**2,
            eta_with_variance=-eta_with_nu,
            eta_with_p=eta_with_nu + r_by_p * (tilted.means[SLAB] - tilted.means[SPIKE]),
        )


class MatchedMoments(NamedTuple):
    """What cavity × likelihood gives for each row; rows run along the last axis."""

    log_evidence: np.ndarray
    """Under each component."""
    log_density: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    """With `mean`, the moments of the linear predictor that the site should give."""
    quadratics: Quadratics
    scores: RowScores | None

    @classmethod
    def joined(cls, parts: Sequence[MatchedMoments]) -> MatchedMoments:
        """Put runs of rows together."""
        if len(parts) == 1:
            return parts[0]

        def each_field(records: Iterable[Any]) -> Iterator[np.ndarray]:
            return (np.concatenate(runs, axis=-1) for runs in zip(*records, strict=True))

        log_evidence, log_density, mean, variance = each_field(part[:4] for part in parts)
        quadratics = Quadratics(*each_field(part.quadratics for part in parts))
        scores = parts[0].scores and RowScores(*each_field(part.scores for part in parts))
        return cls(log_evidence, log_density, mean, variance, quadratics, scores)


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
        sharpness = self.sites.precision * self.cavities.variance
        free = (self.matched.variance < self.cavities.variance) & (sharpness < _SHARPEST / 1000)
        return float(max(np.abs(self.mismatch).max(), _VARIANCE_MISMATCH * np.max(spread * free)))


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
        prior = _FLAT_PRECISION if self.problem.family.linear else laws.COEFFICIENT.sigma**-2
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
        slope = family.variance(mean) + TINY
        precision = n * slope / (1 + p * n / family.precision(mean, nu))
        residual = (family.direct(self.z, n) - mean) / slope
        if not family.linear:
            residual = residual.clip(-_LONGEST_FIRST_STEP, _LONGEST_FIRST_STEP)
        precision = np.minimum(precision, _SHARPEST * np.median(precision))
        return Sites(precision, precision * (eta + residual - self.offset[self.sampled]))

    def tilted(self, rows: slice, cavities: Cavities, guess: Quadratics | np.ndarray) -> Tilted:
        """Integrate cavity × likelihood for a run of the sampled rows, whose cavities are given."""
        family, n, windows = self.problem.family, self.problem.n[rows], self.problem.windows
        found = tilt(family, self.z[rows], n, cavities, guess, _NODES, self.layout == PLAIN)
        if windows is None:
            return found
        return with_ranges(found, family, windows.part(rows), n, cavities)

    def match(
        self, cavities: Cavities, guess: Quadratics | np.ndarray, scores: bool = False
    ) -> MatchedMoments:
        """Multiply each row's cavity by its likelihood, and take the moments of the product."""
        parts = []
        for rows in blocks(len(self.z), CACHED_ROWS):
            own = cavities.part(rows)
            start = guess.part(rows) if isinstance(guess, Quadratics) else guess[rows]
            tilted = self.tilted(rows, own, start)
            log_density, ratios = mix(tilted.log_evidence, own.p)
            r = np.minimum(own.p * ratios[SLAB], 1.0)
            means, variances = tilted.means, tilted.variances
            apart = means[SLAB] - means[SPIKE]
            mean = r * means[SLAB] + (1 - r) * means[SPIKE]
            variance = r * variances[SLAB] + (1 - r) * (variances[SPIKE] + r * apart * apart)
            found = RowScores.of(tilted, own.p, ratios, mean) if scores else None
            parts.append(
                MatchedMoments(
                    tilted.log_evidence, log_density, mean, variance, tilted.quadratics, found
                )
            )
        return MatchedMoments.joined(parts)

    def sweep(self, theta: np.ndarray, sites: Sites, scores: bool = False) -> State:
        """Solve the Gaussian, take out each row's own site, and match each row."""
        gaussian, offset = self.solve(theta, sites), self.offset[self.sampled]
        mean, variance = gaussian.mean[self.sampled], gaussian.variance[self.sampled]
        # A row with no Gaussian part at all, as x = 0 is with no intercept, has no variance.
        variance = np.maximum(variance, np.finfo(float).eps * variance.mean() + TINY)
        # Taking its site out divides a row's variance by `kept`, and moves its mean by `pull`.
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
        swung = state.mismatch * old.mismatch < _SWING * np.square(old.mismatch)
        damping = (old.damping * np.where(swung, _SHORTEN, _LENGTHEN)).clip(_SHORTEST, 1.0)
        if self.problem.family.linear and self.problem.p in (0, 1):
            damping = np.ones(len(damping))  # the model is Gaussian, so one step is exact
        wanted = self.sites_matching(cavities, matched)
        # What the damping holds back.
        precision = (1 - damping) * (old.precision - wanted.precision)
        shift = (1 - damping) * (old.shift - wanted.shift)
        if theta is not None:
            # A change of ν or p is no swing, so the sites follow it in full.
            nu, p = self.local(theta)
            matched = self.match(cavities._replace(nu=nu, p=p), matched.quadratics)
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
        sharpness = (cavities.variance / (matched.variance + TINY) - 1).clip(0, _SHARPEST)
        precision = sharpness / cavities.variance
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
