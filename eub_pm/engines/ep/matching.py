"""What EP keeps of each row's tilted distribution: the moments that its site must match."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eub_pm.engines.ep.quadrature import Quadratics, Tilted
from eub_pm.engines.likelihood.components import SLAB, SPIKE, Components, mix
from eub_pm.families.kernel.cellwise import cellwise
from eub_pm.families.ops import along_last, within
from eub_pm.posterior.cavities import Cavities

_MOST_WIDENING = 20.0
_LONGEST_MOVE = 2.0
"""Bounds on a foreseen change of the slab's variance, as a factor, and of its mean, in SDs."""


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
    means: np.ndarray
    variances: np.ndarray
    """With `log_evidence` and `means`, under each component."""
    log_density: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    """With `mean`, the moments of the linear predictor that the site should give."""
    quadratics: Quadratics
    scores: RowScores | None = None

    @classmethod
    def of(cls, tilted: Tilted, cavities: Cavities, scores: bool) -> MatchedMoments:
        """Take the moments of a tilted distribution, and its `scores` if they are wanted."""
        found, p = (tilted.log_evidence, tilted.means, tilted.variances), cavities.p
        *mixed, ratios = _mixed(*found, p)
        matched = cls._make([*found, *mixed, tilted.quadratics, None])
        if not scores:
            return matched
        return matched._replace(scores=RowScores.of(tilted, p, ratios, matched.mean))

    @classmethod
    def gathered(
        cls, parts: Sequence[MatchedMoments], join: Callable[[Sequence[np.ndarray]], np.ndarray]
    ) -> MatchedMoments:
        """Put runs of rows together, by applying `join` to each array's runs."""
        *arrays, quadratics, scores = zip(*parts, strict=True)
        joined_quadratics = Quadratics(*map(join, zip(*quadratics, strict=True)))
        joined_scores = scores[0] and RowScores(*map(join, zip(*scores, strict=True)))
        return cls._make([*map(join, arrays), joined_quadratics, joined_scores])

    def part(self, rows: slice | np.ndarray) -> MatchedMoments:
        """Return some rows, without their scores."""
        *arrays, quadratics, _ = self
        own = [along_last(each, rows) for each in arrays]
        return MatchedMoments._make([*own, quadratics.part(rows), None])

    @cellwise()
    def foreseen(self, outputs: Components, p: np.ndarray) -> MatchedMoments:
        """Guess the moments under another ν and p, without integrating again.

        `outputs` are the new components at the old points. Each component's tilted law is taken
        as normal, and multiplied by the change in its likelihood. That is exact for normal data.
        """
        changed = Quadratics.of(self.quadratics.at[:, None], outputs, 0)
        old, offset = self.quadratics, self.means - self.quadratics.at
        curve, slope_at_point = changed.curve - old.curve, changed.slope - old.slope
        slope = slope_at_point - curve * offset
        value = changed.value - old.value + 0.5 * (slope_at_point + slope) * offset
        narrowing = np.maximum(1 + curve * self.variances, 1 / _MOST_WIDENING)
        variances = self.variances / narrowing
        sd = np.sqrt(variances)
        move = sd * within(sd * slope, _LONGEST_MOVE)
        log_evidence = self.log_evidence + value + 0.5 * (slope * move - np.log(narrowing))
        found = log_evidence, self.means + move, variances
        return MatchedMoments(*found, *_mixed(*found, p)[:-1], changed)


def _mixed(
    log_evidence: np.ndarray, means: np.ndarray, variances: np.ndarray, p: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the mixture's log density, mean and variance, and the ratios of `mix`."""
    log_density, ratios = mix(log_evidence, p)
    r = np.minimum(p * ratios[SLAB], 1.0)
    rest, apart = 1 - r, means[SLAB] - means[SPIKE]
    mean = r * means[SLAB] + rest * means[SPIKE]
    variance = r * variances[SLAB] + rest * (variances[SPIKE] + r * apart * apart)
    return log_density, mean, variance, ratios
