"""The posterior of a very large plain model, whose parameters are all but known.

It is then normal about the maximum, and importance sampling has nothing to correct. All that a row
keeps of that uncertainty is the width of its spike: what it does to the slab, and to the
probability of an effect, is of second order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from eub_pm._util.parallel import FIXED_SEED, stream
from eub_pm.engines.given_parameters import AtPoints, ConditionalRows, normal_points
from eub_pm.engines.importance.points import Points, place
from eub_pm.engines.likelihood.information import boundary, covariance
from eub_pm.posterior.marginals import Sampler
from eub_pm.posterior.mixture import Mixture
from eub_pm.posterior.pieces import Pieces
from eub_pm.spec.layout import PLAIN, nu_and_p
from eub_pm.spec.problem import Problem

FEWEST_AREAS = 50_000
_LARGEST_ERROR = 0.1
"""The standard error of log ν, of logit p, and of a row's η over its slab's posterior SD."""
_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Laplace:
    """The normal approximation to the posterior of the parameters."""

    peak: np.ndarray
    covariance: np.ndarray

    @classmethod
    def if_accurate(cls, problem: Problem, z: np.ndarray, peak: np.ndarray) -> Laplace | None:
        """Return it, unless the data leave some parameter in doubt."""
        if len(z) < FEWEST_AREAS or problem.p == 0 or problem.windows or boundary(problem, peak):
            return None
        found = cls(peak, covariance(problem, z, peak))
        of_log_nu, of_log_p = np.sqrt(np.diag(found.covariance)[PLAIN.effects])
        of_logit_p = of_log_p / -np.expm1(peak[PLAIN.log_p]) if problem.p is None else 0.0
        sharp = max(of_log_nu, of_logit_p) < _LARGEST_ERROR
        return found if sharp and found.suits(problem) else None

    def eta_variance(self, design: np.ndarray) -> np.ndarray:
        """Return the variance of some rows' linear predictors."""
        of_gamma = self.covariance[PLAIN.coefficients, PLAIN.coefficients]
        return np.einsum("mq,mq->m", design @ of_gamma, design)

    def suits(self, rows: Problem) -> bool:
        """Say whether every linear predictor is all but known. In a rare category it is not."""
        family, peak = rows.family, self.peak[None]
        mean = family.mean(rows.eta(peak)[0])
        precision = rows.n + family.precision(mean, nu_and_p(peak)[0].item())
        information = precision * family.variance(mean)
        return bool((self.eta_variance(rows.design) * information).max() < _LARGEST_ERROR**2)

    def points(self) -> Points:
        """Return vectors with exactly its mean and covariance."""
        free = np.flatnonzero(np.diag(self.covariance) > 0)
        root = np.linalg.cholesky(self.covariance[np.ix_(free, free)])
        rng = stream(FIXED_SEED)

        def vectors(count: int) -> np.ndarray:
            theta = np.tile(self.peak, (count, 1))
            theta[:, free] += rng.permutation(normal_points(count, len(free), rng)) @ root.T
            theta[:, PLAIN.log_p] = np.minimum(theta[:, PLAIN.log_p], 0.0)
            return theta

        many = max(_DRAWS, 2 * len(free))
        return Points(vectors(2 * len(free)), vectors(many), float(many))


def posterior_points(
    problem: Problem, z: np.ndarray, peak: np.ndarray, progressbar: bool = False
) -> Points:
    """Return vectors that stand for the posterior, by Laplace's method if that is enough."""
    laplace = Laplace.if_accurate(problem, z, peak)
    return laplace.points() if laplace else place(problem, z, peak, progressbar)


@dataclass(frozen=True, eq=False)
class AtPeak:
    """The posterior of some rows, with one slab and one spike each."""

    rows: ConditionalRows
    laplace: Laplace

    @property
    def shape(self) -> tuple[int, int]:
        """The slabs that a row has, and the number of rows."""
        return 1, len(self.rows.z)

    def part(self, rows: slice) -> AtPeak:
        """Return a run of the rows."""
        return AtPeak(self.rows.part(rows), self.laplace)

    def mixture(self) -> Mixture:
        """Return the posterior of all its rows."""
        rows = self.rows
        area, _ = rows.posterior(self.laplace.peak[None])
        pieces = Pieces.of(rows.family, area, rows.transform)
        spread = np.sqrt(self.laplace.eta_variance(rows.problem.design))
        return Mixture.of(replace(pieces, normals=pieces.normals._replace(spread=spread[None])))

    def sampler(self, count: int) -> Sampler:
        """Return what makes any of `count` joint draws."""
        return AtPoints(self.rows, self.laplace.points().many).sampler(count)
