"""The posterior of area means at each of many parameter values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ml.likelihood import pointwise
from eub_pm.families import Family
from eub_pm.families.kernel.moments import Moments, moments
from eub_pm.families.kernel.ranges import Hidden, most_terms
from eub_pm.families.kernel.windows import Windows, published
from eub_pm.families.transforms import IDENTITY, Transform
from eub_pm.posterior.mixture import Mixture, Pieces, pooled
from eub_pm.spec.layout import nu_and_p
from eub_pm.spec.problem import Problem

_DRAWN_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class Targets:
    """Areas to estimate, sampled or not, under a fitted problem."""

    problem: Problem
    z: np.ndarray
    transform: Transform = IDENTITY

    @classmethod
    def of(
        cls,
        fitted: Problem,
        z: np.ndarray,
        n: np.ndarray,
        design: np.ndarray,
        transform: Transform = IDENTITY,
        windows: Windows | None = None,
    ) -> Targets:
        """Place other areas under the scales of `fitted`."""
        return cls(replace(fitted, n=n, design=design, windows=windows), z, transform)

    @property
    def family(self) -> Family:
        """The family of the problem."""
        return self.problem.family

    @property
    def windows(self) -> Windows | None:
        """The ranges in which responses are censored."""
        return self.problem.windows

    def part(self, rows: slice | np.ndarray) -> Targets:
        """Return some of the areas."""
        return Targets(self.problem.part(rows), self.z[rows], self.transform)

    def posterior(self, theta: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Return the posterior at each row of `theta`, and the log density less its constant."""
        family, n, (nu, p) = self.family, self.problem.n, nu_and_p(theta)
        as_if_known = replace(self.problem, windows=None) if self.windows else self.problem
        logp, r = pointwise(as_if_known, self.z[None], theta, np.zeros(len(theta), int))
        area = moments(family, family.direct(self.z, n), n, self.problem.eta(theta), nu, r)
        hidden = Hidden.among(family, self.windows, self.z, n, area.eta, nu, p)
        return hidden.posterior(area, logp) if hidden else (area, logp)

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw responses, with new area effects, for each row of `theta`."""
        return draw_from_prior(self.problem, theta, rng)[1]

    def reported(self, theta: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Return `posterior` with `synthetic`, `estimate` and `variance` on the user's scale."""
        area, logp = self.posterior(theta)
        if self.transform is IDENTITY:
            return area, logp
        synthetic = self.transform.inverse(area.synthetic)
        mean, variance = self.transform.moments(area.slab_mean, 1 / area.slab_precision)
        estimate, variance = pooled(
            np.array([area.r, 1 - area.r]),
            np.array([mean, synthetic]),
            np.array([variance, np.zeros(variance.shape)]),
        )
        return area._replace(synthetic=synthetic, estimate=estimate, variance=variance), logp


class Rows(Protocol):
    """Rows whose posterior is exact, and independent, once a parameter vector is given."""

    @property
    def family(self) -> Family:
        """Their family."""

    @property
    def z(self) -> np.ndarray:
        """Their responses."""

    @property
    def transform(self) -> Transform:
        """The scale on which they are modelled."""

    @property
    def windows(self) -> Windows | None:
        """The ranges in which their responses are censored."""

    def part(self, rows: slice | np.ndarray) -> Rows:
        """Return some of them."""

    def posterior(self, theta: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Return the posterior at each row of `theta`, and the log density less its constant."""

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw responses, with new area effects, for each row of `theta`."""


@dataclass(frozen=True, eq=False)
class AtPoints:
    """The exact posterior of some areas, mixed equally over parameter vectors."""

    targets: Rows
    theta: np.ndarray
    many: np.ndarray | None = None
    """More vectors from the same posterior, for draws, if `theta` has only a few."""

    @property
    def shape(self) -> tuple[int, int]:
        """The most slabs that an area has, and the number of areas."""
        return len(self.theta) * most_terms(self.targets.windows), len(self.targets.z)

    def part(self, rows: slice) -> AtPoints:
        """Return a run of the areas."""
        return AtPoints(self.targets.part(rows), self.theta)

    def mixture(self) -> Mixture:
        """Return the posterior of all its areas."""
        targets = self.targets
        area, _ = targets.posterior(self.theta)
        return Mixture.of(Pieces.of(targets.family, area, targets.transform))

    def draws(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield joint draws of the means and of having an effect, in (draws, areas) batches."""
        targets, theta = self.targets, self.theta if self.many is None else self.many
        theta = theta[np.linspace(0, len(theta), count, endpoint=False).astype(int)]
        for rows in blocks(count, _DRAWN_CELLS // len(targets.z)):
            means, effect = draw_means(targets.family, targets.posterior(theta[rows])[0], rng)
            yield targets.transform.inverse(means), effect


def draw_means(
    family: Family, area: Moments, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the area means, and which of them have an effect, exactly."""
    if area.hidden:
        area = area.hidden.drawn(area, rng)
    effect = rng.random(area.r.shape) < area.r
    means = area.synthetic.copy()
    precision = np.broadcast_to(area.slab_precision, effect.shape)
    means[effect] = family.draw_mean(rng, area.slab_mean[effect], precision[effect])
    return means, effect


def draw_from_prior(
    problem: Problem, theta: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw true means and responses, censored as the data are, for each row of `theta`."""
    family, (nu, p), eta = problem.family, nu_and_p(theta), problem.eta(theta)
    prior = moments(family, 0.0, 0.0, eta, nu, np.broadcast_to(p, eta.shape))
    means, _ = draw_means(family, prior, rng)
    return means, published(problem.windows, family.draw_response(rng, means, problem.n))
