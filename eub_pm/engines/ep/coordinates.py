"""The coordinates in which the parameters of a model with Gaussian terms are estimated.

Derivatives are taken in *working* coordinates: the layout's, with log σ² for log σ and
log(p/ν) for log ν. The data fix that variance well and p poorly, so the ridge is straight.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.priors import laws
from eub_pm.families.kernel.windows import guessed
from eub_pm.spec.layout import Layout
from eub_pm.spec.problem import Problem
from eub_pm.spec.terms.base import Field

_UNSEEN = 1e-4
"""The degrees of freedom below which a variance counts as zero."""
_LARGEST_VARIANCE = 1e5
"""Over the variance of the direct estimates."""
_LARGEST_SLOPE = 8.0
_LOGIT_RHO_RANGE = (-5.0, 6.0)
_FEWEST_EFFECTS = 0.05
"""The expected number of rows with an effect, at the lowest p."""
_HIGHEST_P_WITH_SLOPES = 0.995  # at 1 its logit would be infinite, and the slopes idle

_START_VARIANCE, _START_LOGIT_RHO, _START_P = 0.15, 1.0, 0.6
"""The first is a share of the variance of the direct estimates."""

# Normal scores are kept from where a prior's distribution function rounds to 0 or 1.
_FARTHEST_SCORE = 7.0
_LEAST_SHARE = 1e-14
_WIDEST_LOGIT_RHO = (-12.0, 9.0)
_AT_A_BOUNDARY, _BACK_FROM_A_BOUNDARY = 4.5, 1.5
"""A search for the posterior's mode that would start beyond the first starts at the second."""
_SCORE_STEP = 0.02  # of the finite differences
_ROOM_FOR_COUNTS = 3
"""With less, intervals of small counts cover a point less often, and the error is no lower."""


@dataclass(frozen=True)
class Sizes:
    """What is large and what is small on the scale of the link, so that units never matter."""

    spread: float
    """The SD of the direct estimates, sampling error included."""
    information: float
    """The precision of all rows together."""
    unit_nu: float
    """The ν at which the slab has variance 1 in an average area."""
    largest_sd: float
    """What the prior takes for an unlikely SD of all terms and area effects together."""

    @classmethod
    def of(cls, problem: Problem, z: np.ndarray) -> Sizes:
        """Measure the sampled rows."""
        family, n = problem.family, problem.n
        direct = family.interior(guessed(problem.windows, z, n), n)
        weight, average = n * family.variance(direct), float(np.mean(direct))
        spread = np.sqrt(family.link(direct).var() + np.median(1 / weight))
        unit_nu = 1 / (family.precision(average, 1.0) * family.variance(average))
        largest_sd = spread * (_ROOM_FOR_COUNTS if family.counts else 1)
        return cls(*map(float, (spread, weight.sum(), unit_nu, largest_sd)))


def variance_order(fields: Sequence[Field]) -> list[int]:
    """Order terms from coarse to fine, which leaves the two most alike to share what is left."""
    return sorted(range(len(fields)), key=lambda k: len(fields[k].levels))


@dataclass(frozen=True, eq=False)
class WorkingSpace:
    """The working coordinates, in which the evidence is maximised inside a box."""

    layout: Layout
    problem: Problem
    sizes: Sizes
    order: list[int]

    @classmethod
    def of(cls, engine: Propagation) -> WorkingSpace:
        """Take the scales from the data."""
        order = variance_order([block.field for block in engine.latent.blocks])
        return cls(engine.layout, engine.problem, Sizes.of(engine.problem, engine.z), order)

    @cached_property
    def variances(self) -> np.ndarray:
        """Which coordinates are the logarithms of variances."""
        mask = np.zeros(self.layout.size, bool)
        mask[self.layout.log_scales] = mask[self.layout.log_nu] = True
        return mask

    @cached_property
    def slopes(self) -> np.ndarray:
        """Which coordinates are slopes of log ν or logit p."""
        mask = np.zeros(self.layout.size, bool)
        mask[self.layout.nu_slopes] = mask[self.layout.p_slopes] = True
        return mask

    @cached_property
    def box(self) -> np.ndarray:
        """The lower and upper bounds; a coordinate is held where they meet."""
        layout, sizes, held = self.layout, self.sizes, self.problem.p
        box = np.tile([[-_LARGEST_SLOPE], [_LARGEST_SLOPE]], layout.size)
        smallest, largest = _UNSEEN / sizes.information, _LARGEST_VARIANCE * sizes.spread**2
        box[:, self.variances] = np.log([[smallest], [largest]])
        box[:, layout.log_nu] -= np.log(sizes.unit_nu)
        box[:, layout.logit_correlations] = np.reshape(_LOGIT_RHO_RANGE, (2, 1))
        highest_p = _HIGHEST_P_WITH_SLOPES if layout.n_p_slopes else 1.0
        box[:, layout.log_p] = np.log([_FEWEST_EFFECTS / len(self.problem.n), highest_p])
        if held is not None:
            box[:, layout.log_p] = np.log(held or 1.0)
        if held == 0:
            box[1, layout.log_nu] = box[0, layout.log_nu]
        return box

    def start(self) -> np.ndarray:
        """Share a modest part of the data's spread among the terms and the area effects."""
        x = np.zeros(self.layout.size)
        x[self.variances] = np.log(_START_VARIANCE * self.sizes.spread**2 / self.variances.sum())
        x[self.layout.log_nu] -= np.log(self.sizes.unit_nu)
        x[self.layout.logit_correlations] = _START_LOGIT_RHO
        x[self.layout.log_p] = np.log(_START_P)
        return x.clip(*self.box)

    def theta(self, x: np.ndarray) -> np.ndarray:
        """Return parameter vectors from working coordinates, along the last axis."""
        layout, theta = self.layout, x.copy()
        theta[..., layout.log_scales] /= 2
        theta[..., layout.log_nu] = x[..., layout.log_p] - x[..., layout.log_nu]
        if self.problem.p == 0:
            theta[..., layout.effects] = np.inf, -np.inf
        return theta


@dataclass(frozen=True, eq=False)
class ScoreSpace:
    """The normal score of each free parameter under its prior, which is then standard normal.

    The posterior is that prior times the evidence, so it is near normal even where the data say
    little, and has no boundary. The parameters are the total SD, each term's share of what the
    coarser ones leave, the ρ's, the slopes and p.
    """

    working: WorkingSpace

    @cached_property
    def _parts(self) -> list[int]:
        """The working coordinates of the variances, in the order in which they take shares."""
        parts = list(self.working.order)
        if self.working.problem.p != 0:
            parts.append(self.working.layout.log_nu)
        return parts

    @cached_property
    def _others(self) -> list[int]:
        """The working coordinates of the ρ's, the slopes and any free p."""
        layout = self.working.layout
        others = list(range(layout.logit_correlations.start, layout.log_nu))
        if self.working.problem.p is None:
            others.append(layout.log_p)
        return others

    @cached_property
    def priors(self) -> list[laws.Law]:
        """The prior of each parameter."""
        layout, count = self.working.layout, len(self._parts)
        if not count:
            return []
        priors = [laws.total_sd(self.working.sizes.largest_sd)]
        priors += [laws.share(later) for later in range(count - 1, 0, -1)]
        priors += [laws.CORRELATION] * layout.n_correlations
        priors += [laws.SLOPE] * (layout.n_nu_slopes + layout.n_p_slopes)
        if self.working.problem.p is None:
            priors.append(laws.P)
        return priors

    def to_working(self, scores: np.ndarray) -> np.ndarray:
        """Convert (points, parameters) scores to working coordinates."""
        working, layout, count = self.working, self.working.layout, len(self._parts)
        scores = scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        values = np.array([law.at(x) for law, x in zip(self.priors, scores.T, strict=True)]).T
        total_sd, shares, others = values[:, :1], values[:, 1:count], values[:, count:]
        shares = shares.clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
        left = np.cumprod(np.hstack([total_sd**2, 1 - shares]), axis=1)
        # The last part takes all that is left, and a held p stays at its bound.
        variances = left * np.hstack([shares, np.ones(total_sd.shape)])
        x = np.tile(working.box[0], (len(values), 1))
        x[:, self._parts] = np.log(variances)
        x[:, self._others] = others
        rho = x[:, layout.logit_correlations]
        x[:, layout.logit_correlations] = np.log(rho / (1 - rho)).clip(*_WIDEST_LOGIT_RHO)
        if working.problem.p != 0:
            x[:, layout.log_nu] -= np.log(working.sizes.unit_nu)
        if working.problem.p is None:
            x[:, layout.log_p] = np.log(x[:, layout.log_p])
        return x

    def from_working(self, x: np.ndarray) -> np.ndarray:
        """Return the scores of one point, held back from the boundaries."""
        layout, x = self.working.layout, x.copy()
        x[layout.log_nu] += np.log(self.working.sizes.unit_nu)
        x[layout.logit_correlations] = 1 / (1 + np.exp(-x[layout.logit_correlations]))
        x[layout.log_p] = np.exp(x[layout.log_p])
        variances = np.exp(x[self._parts])
        # A few vast area effects can win the evidence. The prior rules that variance out, but the
        # others are still a good guess.
        median, farthest = self.priors[0].at(np.array([0.0, _AT_A_BOUNDARY])) ** 2
        variances[variances > farthest] = median
        left = np.cumsum(variances[::-1])[::-1]
        values = [np.sqrt(left[0]), *(variances / left)[:-1], *x[self._others]]
        scores = np.array([law.score(v) for law, v in zip(self.priors, values, strict=True)])
        return np.where(
            np.abs(scores) > _AT_A_BOUNDARY, _BACK_FROM_A_BOUNDARY * np.sign(scores), scores
        )

    def derivatives(
        self, scores: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the working coordinates' Jacobian, and their Hessians weighted by `gradient`.

        A variance is taken as it stands, relative to its value here, as in the information.
        """
        size, step = len(scores), _SCORE_STEP
        moves = step * np.eye(size)
        pairs = (moves[:, None] + moves).reshape(-1, size)
        x = self.to_working(scores + np.r_[np.zeros((1, size)), moves, -moves, pairs, -pairs])
        x = np.where(self.working.variances, np.expm1(x[1:] - x[0]), x[1:] - x[0])
        above, below, both_above, both_below = np.split(x, np.cumsum([size, size, size**2]))
        own = (above + below) @ gradient
        bend = ((both_above + both_below) @ gradient).reshape(size, size) - own - own[:, None]
        return (above - below).T / (2 * step), bend / (2 * step**2)
