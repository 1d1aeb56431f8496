"""What is maximised over σ, ρ, ν and p: the evidence, or the posterior density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from eub_pm.engines.ep import small
from eub_pm.engines.ep.coordinates import ScoreSpace, WorkingSpace
from eub_pm.engines.ep.derivatives import Derivatives, positive_definite
from eub_pm.engines.priors import laws

# The longest steps. Beyond them a quadratic says little of the objective.
_LOG_VARIANCE_FALL, _LOG_VARIANCE_RISE = 2.5, 1.5
_OTHER_WORKING_STEP = 0.8
_SCORE_STEP = 0.7
_MOST_CURVATURE_LOST = 0.3
"""The prior of the scores has curvature 1, of which the evidence may take away this much."""


class NewtonStep(NamedTuple):
    """A step within the trust region, with the derivatives in the coordinates of that step."""

    step: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    @property
    def promised(self) -> float:
        """About twice the rise that the step should bring."""
        return float(abs(self.gradient @ self.step))


class Objective(Protocol):
    """A function to maximise, whose points have coordinates of its own."""

    def point_at(self, working: np.ndarray) -> np.ndarray:
        """Return the point at some working coordinates."""

    def working(self, point: np.ndarray) -> np.ndarray:
        """Invert `point_at`."""

    def log_prior(self, point: np.ndarray) -> float:
        """Return what is added to the evidence."""

    def newton(self, point: np.ndarray, evidence: Derivatives, radius: float) -> NewtonStep:
        """Find a step of at most `radius` times the longest, from the evidence's derivatives."""

    def moved(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Take a step."""


@dataclass(frozen=True)
class LogEvidence:
    """The evidence, with only the slopes of ν and p held back by their prior.

    A step in a variance is a share of that variance, not a change in its logarithm. Where two
    terms explain the same variation only their sum is fixed, and on this scale that ridge is
    straight.
    """

    space: WorkingSpace

    def point_at(self, working: np.ndarray) -> np.ndarray:
        """Return the nearest point in the box."""
        lower, upper = self.space.box
        return np.minimum(np.maximum(working, lower), upper)

    def working(self, point: np.ndarray) -> np.ndarray:
        """Invert `point_at`."""
        return point

    def log_prior(self, point: np.ndarray) -> float:
        """Return what is added to the evidence."""
        return float(laws.SLOPE.log_density(point[self.space.slopes]).sum())

    def newton(self, point: np.ndarray, evidence: Derivatives, radius: float) -> NewtonStep:
        """Find a Newton step that stays inside the box."""
        is_variance, (lower, upper) = self.space.variances, self.space.box
        penalty = self.space.slopes / laws.SLOPE.sigma**2
        gradient = evidence.gradient - penalty * point
        information = evidence.information + np.diag(penalty)
        fall = radius * np.where(is_variance, _LOG_VARIANCE_FALL, _OTHER_WORKING_STEP)
        rise = radius * np.where(is_variance, _LOG_VARIANCE_RISE, _OTHER_WORKING_STEP)
        limits = np.array([np.maximum(lower - point, -fall), np.minimum(upper - point, rise)])
        low, high = np.where(is_variance, np.expm1(limits), limits)
        blocked = ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0))
        step = np.zeros(len(point))
        if (free := ~blocked).any():
            part = free.nonzero()[0][:, None], free
            information[part] = positive_definite(information[part])
            step[free] = _boxed_newton(gradient[free], information[part], low[free], high[free])
        return NewtonStep(step, gradient, information)

    def moved(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Take a step."""
        of_logarithm = np.log1p(np.maximum(step, np.expm1(-2 * _LOG_VARIANCE_FALL)))
        return self.point_at(point + np.where(self.space.variances, of_logarithm, step))


@dataclass(frozen=True)
class LogPosterior:
    """The posterior density of the normal scores."""

    scores: ScoreSpace

    def point_at(self, working: np.ndarray) -> np.ndarray:
        """Return the scores of some working coordinates."""
        return self.scores.from_working(working)

    def working(self, point: np.ndarray) -> np.ndarray:
        """Invert `point_at`."""
        return self.scores.to_working(point[None])[0]

    def log_prior(self, point: np.ndarray) -> float:
        """Return what is added to the evidence."""
        return float(-0.5 * point @ point)

    def newton(self, point: np.ndarray, evidence: Derivatives, radius: float) -> NewtonStep:
        """Find a Newton step of bounded length."""
        jacobian, bend = self.scores.derivatives(point, evidence.gradient)
        gradient = jacobian.T @ evidence.gradient - point
        of_evidence = positive_definite(jacobian.T @ evidence.information @ jacobian) - bend
        curvature, axes = small.eigh(of_evidence)
        information = axes * (1 + np.maximum(curvature, -_MOST_CURVATURE_LOST)) @ axes.T
        reach = np.full(len(point), radius * _SCORE_STEP)
        step = _boxed_newton(gradient, information, -reach, reach)
        return NewtonStep(step, gradient, information)

    def moved(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Take a step."""
        return point + step


def _boxed_newton(
    gradient: np.ndarray, information: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Maximise a concave quadratic in a box about zero, holding each bound as it is met."""
    size = np.sqrt(information.diagonal())
    # In these units each curvature is 1.
    curvature, slope = information / size / size[:, None], gradient / size
    move = small.solve(curvature, slope) / size
    if ((low <= move) & (move <= high)).all():
        return move
    step, free, identity = np.zeros(len(size)), np.ones(len(size), bool), np.eye(len(size))
    while True:
        # The share of the move that each coordinate can make before it meets its bound.
        room = np.full(len(size), np.inf)
        np.divide(np.where(move > 0, high, low) - step, move, out=room, where=move != 0)
        first = room.argmin()
        step += move * min(room[first], 1.0)
        free[first] = False
        if room[first] >= 1 or not free.any():
            return step
        # A coordinate that is held gets a row of the identity.
        system = np.where(free & free[:, None], curvature, identity)
        move = small.solve(system, free * (slope - curvature @ (step * size))) / size
