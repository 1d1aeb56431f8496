"""The posterior of area means at each of many parameter values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eub_pm.families import Family
from eub_pm.fitting.likelihood import pointwise
from eub_pm.fitting.problem import Problem, nu_and_p
from eub_pm.kernel.moments import Moments, moments
from eub_pm.parallel import blocks

_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class Targets:
    """Areas to estimate, sampled or not, under a fitted problem."""

    problem: Problem
    z: np.ndarray

    @classmethod
    def of(cls, fitted: Problem, z: np.ndarray, n: np.ndarray, design: np.ndarray) -> Targets:
        """Place other areas under the scales of `fitted`."""
        return cls(replace(fitted, n=n, design=design), z)

    @property
    def family(self) -> Family:
        """The family of the problem."""
        return self.problem.family

    def part(self, rows: slice | np.ndarray) -> Targets:
        """Return some of the areas."""
        problem = self.problem
        return Targets.of(problem, self.z[rows], problem.n[rows], problem.design[rows])

    def split(self, draws: int) -> Iterator[Targets]:
        """Yield runs of areas short enough that memory does not grow with `draws`."""
        return map(self.part, blocks(len(self.z), _CELLS // draws))

    def posterior(self, theta: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Return the posterior at each row of `theta`, and the log density less its constant."""
        problem, family = self.problem, self.family
        logp, r = pointwise(problem, self.z[None], theta, np.zeros(len(theta), int))
        direct = family.direct(self.z, problem.n)
        return moments(family, direct, problem.n, problem.eta(theta), nu_and_p(theta)[0], r), logp


def draw_means(
    family: Family, area: Moments, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the area means, and which of them have an effect, exactly."""
    effect = rng.random(area.r.shape) < area.r
    means = area.synthetic.copy()
    precision = np.broadcast_to(area.slab_precision, effect.shape)
    means[effect] = family.draw_mean(rng, area.slab_mean[effect], precision[effect])
    return means, effect


def draw_from_prior(
    problem: Problem, theta: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw true means and responses for each row of `theta`."""
    family, (nu, p), eta = problem.family, nu_and_p(theta), problem.eta(theta)
    prior = moments(family, 0.0, 0.0, eta, nu, np.broadcast_to(p, eta.shape))
    means, _ = draw_means(family, prior, rng)
    return means, family.draw_response(rng, means, problem.n)


def exceedance(family: Family, area: Moments, threshold: float) -> np.ndarray:
    """Return the probability that each mean is above `threshold`, mixed over the draws."""
    inside = np.clip(threshold, *family.support)
    slab = 1 - family.cdf(inside, area.slab_mean, area.slab_precision)
    return np.clip((area.r * slab + (1 - area.r) * (area.synthetic > threshold)).mean(axis=0), 0, 1)
