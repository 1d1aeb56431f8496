"""Rows given the parameters. Their posterior is then exact, and they are independent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.likelihood.components import SLAB, components, mix
from eub_pm.engines.likelihood.surface import pointwise
from eub_pm.engines.parameters import SideDesigns, layout_of
from eub_pm.families import Family
from eub_pm.families.kernel.moments import Moments, moments
from eub_pm.families.kernel.ranges import Hidden, most_terms
from eub_pm.families.kernel.windows import Windows, joined, published
from eub_pm.families.transforms import IDENTITY, Transform
from eub_pm.posterior.marginals import Drawn, Sampler
from eub_pm.posterior.mixture import Mixture
from eub_pm.posterior.pieces import Pieces, pooled
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN, Layout, nu_and_p
from eub_pm.spec.problem import Problem, windows_of
from eub_pm.spec.terms.base import Field

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_DRAWN_CELLS = 2**17
"""Draws × rows in one batch."""


@dataclass(frozen=True, eq=False)
class ConditionalRows:
    """Rows to estimate, sampled or not, as a function of parameter vectors.

    With Gaussian terms, a whole vector lists the terms' values after the coefficients.
    """

    problem: Problem
    """The sizes, design and censoring of these rows, under the scales of the fit."""
    z: np.ndarray
    transform: Transform = IDENTITY
    layout: Layout = PLAIN
    sides: SideDesigns | None = None
    term_design: csr_matrix | None = None
    """What each row's linear predictor takes from the terms' values: (rows, values)."""

    @classmethod
    def of(
        cls, fitted: Problem, tables: Sequence[Areas], fields: Sequence[Field] = ()
    ) -> ConditionalRows:
        """Take the rows of some `tables` in turn. They are the last rows of any `fields`."""
        first = tables[0]
        problem = replace(
            fitted,
            n=_stacked([areas.n for areas in tables]),
            design=_stacked([areas.design for areas in tables]),
            windows=joined([(windows_of(areas), len(areas.z)) for areas in tables]),
        )
        z = _stacked([areas.z for areas in tables])
        each = [SideDesigns.of(areas, fitted) for areas in tables]
        sides = SideDesigns(_stacked([own.nu for own in each]), _stacked([own.p for own in each]))
        term_design = None
        if fields:
            from scipy import sparse

            columns = [sparse.csr_matrix(field.z) for field in fields]
            term_design = sparse.hstack(columns, "csr")[-len(z) :]
        return cls(problem, z, first.transform, layout_of(first, fitted), sides, term_design)

    @property
    def family(self) -> Family:
        """The family of the problem."""
        return self.problem.family

    @property
    def windows(self) -> Windows | None:
        """The ranges in which responses are censored."""
        return self.problem.windows

    def part(self, rows: slice | np.ndarray) -> ConditionalRows:
        """Return some of the rows."""
        return replace(
            self,
            problem=self.problem.part(rows),
            z=self.z[rows],
            sides=None if self.sides is None else self.sides.part(rows),
            term_design=None if self.term_design is None else self.term_design[rows],
        )

    def nu_and_p(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's ν and p at each of the vectors `theta`: (vectors, rows) each."""
        assert self.sides is not None
        return self.sides.nu_and_p(self.layout, theta)

    def _prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the linear predictors, ν and p at whole vectors."""
        if self.layout == PLAIN:
            return self.problem.eta(theta), *nu_and_p(theta)
        coefficients = self.problem.design.shape[1]
        eta = theta[:, :coefficients] @ self.problem.design.T
        if self.term_design is not None:
            used = np.unique(self.term_design.indices)
            eta += (self.term_design[:, used] @ theta[:, coefficients + used].T).T
        return eta.clip(-self.family.eta_limit, self.family.eta_limit), *self.nu_and_p(theta)

    def posterior(self, theta: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Return the posterior at each whole vector, and the log density less its constant."""
        family, n = self.family, self.problem.n
        eta, nu, p = self._prior(theta)
        if self.layout == PLAIN:
            as_if_known = replace(self.problem, windows=None)
            logp, r = pointwise(as_if_known, self.z[None], theta, np.zeros(len(theta), int))
        else:
            logp, r = self._mixed(eta, nu, p)
        area = moments(family, family.direct(self.z, n), n, eta, nu, r)
        hidden = Hidden.among(family, self.windows, self.z, n, eta, nu, p)
        return hidden.posterior(area, logp) if hidden else (area, logp)

    def _mixed(
        self, eta: np.ndarray, nu: np.ndarray, p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density and the probability of an effect, where ν and p differ by row."""
        z, n = (np.broadcast_to(x, eta.shape).ravel() for x in (self.z, self.problem.n))
        for_both = np.tile(eta.ravel(), (2, 1, 1))
        outputs = components(self.family, z, n, for_both, nu.ravel())
        logp, ratios = mix(outputs.value.reshape(2, *eta.shape), p)
        return logp, np.minimum(p * ratios[SLAB], 1.0)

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

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw responses with new area effects at each whole vector, censored as the data are."""
        family = self.family
        eta, nu, p = self._prior(theta)
        prior = moments(family, 0.0, 0.0, eta, nu, np.broadcast_to(p, eta.shape))
        means, _ = draw_means(family, prior, rng)
        return published(self.windows, family.draw_response(rng, means, self.problem.n))


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@dataclass(frozen=True, eq=False)
class AtPoints:
    """The exact posterior of some rows, mixed equally over whole parameter vectors."""

    rows: ConditionalRows
    theta: np.ndarray
    many: np.ndarray | None = None
    """More vectors from the same posterior, for draws, if `theta` has only a few."""

    @property
    def shape(self) -> tuple[int, int]:
        """The most slabs that a row has, and the number of rows."""
        return len(self.theta) * most_terms(self.rows.windows), len(self.rows.z)

    def part(self, rows: slice) -> AtPoints:
        """Return a run of the rows."""
        return AtPoints(self.rows.part(rows), self.theta)

    def mixture(self) -> Mixture:
        """Return the posterior of all its rows."""
        area, _ = self.rows.posterior(self.theta)
        return Mixture.of(Pieces.of(self.rows.family, area, self.rows.transform))

    def sampler(self, count: int) -> Sampler:
        """Return what makes any of `count` joint draws."""
        theta = self.theta if self.many is None else self.many
        chosen = np.linspace(0, len(theta), count, endpoint=False).astype(int)

        def draw(numbers: np.ndarray, rng: np.random.Generator) -> Drawn:
            shape = len(numbers), len(self.rows.z)
            means, effect = np.empty(shape), np.empty(shape, bool)
            for some in blocks(len(numbers), _DRAWN_CELLS // shape[1]):
                area, _ = self.rows.posterior(theta[chosen[numbers[some]]])
                means[some], effect[some] = draw_means(self.rows.family, area, rng)
            return self.rows.transform.inverse(means), effect

        return draw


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


def systematic(weights: np.ndarray, count: int, offset: float = 0.5) -> np.ndarray:
    """Resample systematically: choose `count` positions at even steps through the weights."""
    points = (np.arange(count) + offset) / count
    return np.searchsorted(np.cumsum(weights), points * weights.sum()).clip(max=len(weights) - 1)


def normal_points(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return points in opposite pairs whose covariance is exactly the identity."""
    half = rng.standard_normal((count // 2, size))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.concatenate([half, -half])
