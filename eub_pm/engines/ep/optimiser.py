"""Stepping the parameters between sweeps, to the top of the evidence or of the posterior.

The slopes are EM's: Fellner and Schall's for each σ, and the rows' own for ν and p. EM's steps
crawl where a map and the area effects compete for the same variation, so they are scaled by the
average information, which costs one more solve.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from eub_pm.engines.ep.coordinates import NormalScores, WorkingSpace
from eub_pm.engines.ep.propagation import Propagation, Sites, State
from eub_pm.engines.ep.quadrature import Quadratics
from eub_pm.engines.likelihood.components import mix
from eub_pm.engines.priors import laws

MAX_SWEEPS = 200
_SMALL_CHANGE = 0.03
_OTHER_HILL = 2.5
"""How far below the top, with the cavities held, another (ν, p) may be and still get a climb."""

Tick = Callable[[], None]


def derivatives(engine: Propagation, state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the evidence's gradient and information in the working coordinates."""
    layout, gaussian, p = engine.layout, state.gaussian, state.cavities.p
    of_terms, working = gaussian.slopes()
    # How each row's own log p/ν and log p move with the slopes, the variance and p.
    count = layout.size - len(of_terms)
    by_p, by_nu = np.zeros((2, len(p), count))
    by_p[:, layout.log_p] = by_nu[:, layout.log_p] = 1.0
    by_nu[:, layout.nu_slopes], by_nu[:, layout.log_nu] = engine.sides.nu, -1.0
    if layout.n_p_slopes:
        by_p[:, layout.p_slopes] = (1 - p)[:, None] * engine.sides.p
        by_p[:, layout.log_p] = (1 - p) / -np.expm1(state.theta[layout.log_p])
    by_variance = by_p - by_nu
    of_variance, of_p, with_variance, with_p, vv, vp, pp = state.matched.scores[..., None]
    scores = of_variance * by_variance + of_p * by_p
    curvature = by_variance.T @ (vv * by_variance + vp * by_p)
    curvature += by_p.T @ (vp * by_variance + pp * by_p)

    # A row that is moved by a parameter moves the cavities of the others.
    moved = (with_variance * by_variance + with_p * by_p) / state.variance[:, None]
    force = np.hstack([gaussian.precision[:, None] * working, -engine.everywhere(moved)])
    information, own = -0.5 * force.T @ gaussian.respond(force), slice(len(of_terms), None)
    information[: own.start] += 0.5 * working.T @ force
    information[own, : own.start] = information[: own.start, own].T
    information[own, own] += 0.5 * moved.T @ (state.variance[:, None] * moved)
    information[own, own] += 0.5 * (scores.T @ scores - curvature)
    return np.r_[of_terms, scores.sum(axis=0)], information


def positive(matrix: np.ndarray) -> np.ndarray:
    """Turn the negative curvatures of a symmetric matrix over, and lift the flat ones a little."""
    size = np.sqrt(np.abs(np.diag(matrix))) + 1e-100
    curvature, axes = np.linalg.eigh(matrix / size / size[:, None])
    return axes * np.maximum(np.abs(curvature), 1e-4) @ axes.T * size * size[:, None]


class Objective(Protocol):
    """What is climbed, in coordinates of its own."""

    def place(self, x: np.ndarray) -> np.ndarray:
        """Return the point at the working coordinates `x`."""

    def working(self, point: np.ndarray) -> np.ndarray:
        """Invert `place`."""

    def inside(self, point: np.ndarray) -> np.ndarray:
        """Bring a point within any bounds."""

    def log_prior(self, point: np.ndarray) -> float:
        """Return what is added to the evidence."""

    def step(
        self, point: np.ndarray, gradient: np.ndarray, information: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a step, with the gradient and information in these coordinates."""


@dataclass(frozen=True)
class LogEvidence:
    """The evidence, with only the slopes of ν and p held back by their prior."""

    space: WorkingSpace

    def place(self, x: np.ndarray) -> np.ndarray:
        """Return the point at the working coordinates `x`."""
        return x.clip(*self.space.box)

    def working(self, point: np.ndarray) -> np.ndarray:
        """Invert `place`."""
        return point

    def inside(self, point: np.ndarray) -> np.ndarray:
        """Bring a point within the box."""
        return point.clip(*self.space.box)

    def log_prior(self, point: np.ndarray) -> float:
        """Return what is added to the evidence."""
        return float(laws.SLOPE.log_density(point[self.space.slopes]).sum())

    def step(
        self, point: np.ndarray, gradient: np.ndarray, information: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take a Newton step inside the box, on the scale of the variances themselves."""
        space, (lower, upper) = self.space, self.space.box
        penalty = space.slopes / laws.SLOPE.sigma**2
        gradient, information = gradient - penalty * point, information + np.diag(penalty)
        low = np.maximum(lower - point, np.where(space.variances, -2.5, -0.8))
        high = np.minimum(upper - point, np.where(space.variances, 1.5, 0.8))
        low, high = (np.where(space.variances, np.expm1(x), x) for x in (low, high))
        free = ~(((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0)))
        step = np.zeros(len(point))
        if free.any():
            part = np.ix_(free, free)
            information[part] = positive(information[part])
            step[free] = _boxed_newton(gradient[free], information[part], low[free], high[free])
        return np.where(space.variances, np.log1p(step.clip(-0.99)), step), gradient, information


def _boxed_newton(
    gradient: np.ndarray, information: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Maximise a concave quadratic in a box about zero, holding each bound as it is met."""
    step, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
    size = np.sqrt(np.diag(information))
    scaled = information / size / size[:, None]
    while free.any():
        move, slope = np.zeros(len(step)), (gradient - information @ step) / size
        move[free] = np.linalg.solve(scaled[np.ix_(free, free)], slope[free]) / size[free]
        room = np.where(move > 0, high - step, low - step) / np.where(move == 0, 1.0, move)
        room[move == 0] = np.inf
        step += move * min(room.min(), 1.0)
        if room.min() >= 1:
            break
        free[room.argmin()] = False
    return step


@dataclass(frozen=True)
class LogPosterior:
    """The posterior density of the normal scores."""

    space: NormalScores

    def place(self, x: np.ndarray) -> np.ndarray:
        """Return the point at the working coordinates `x`."""
        return self.space.from_working(x)

    def working(self, point: np.ndarray) -> np.ndarray:
        """Invert `place`."""
        return self.space.to_working(point[None])[0]

    def inside(self, point: np.ndarray) -> np.ndarray:
        """Return the point, since scores have no bounds."""
        return point

    def log_prior(self, point: np.ndarray) -> float:
        """Return what is added to the evidence."""
        return float(-0.5 * point @ point)

    def step(
        self, point: np.ndarray, gradient: np.ndarray, information: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take a Newton step of bounded length."""
        jacobian, bend = self.space.derivatives(point, gradient)
        gradient, reach = jacobian.T @ gradient - point, np.full(len(point), 0.7)
        # The prior has curvature 1, and the evidence is not allowed to take much of that away.
        curvature, axes = np.linalg.eigh(positive(jacobian.T @ information @ jacobian) - bend)
        information = axes * (1 + np.maximum(curvature, -0.3)) @ axes.T
        return _boxed_newton(gradient, information, -reach, reach), gradient, information


def _near(offset: np.ndarray, information: np.ndarray) -> bool:
    return bool(np.abs(offset).max() < 1 and offset @ information @ offset < 1)


class Mode(NamedTuple):
    """Where a climb ended."""

    point: np.ndarray
    state: State
    information: np.ndarray
    value: float
    converged: bool
    trace: list[float]


@dataclass(frozen=True)
class Optimiser:
    """Alternates sweeps and steps until the rise still promised is under `tolerance`."""

    engine: Propagation
    space: WorkingSpace
    objective: Objective
    tolerance: float
    most: int
    tick: Tick

    def climb(self, point: np.ndarray, sites: Sites, known: Mode | None = None) -> Mode:
        """Climb one hill, or return the `known` summit as soon as that is where it leads."""
        engine, objective, trace = self.engine, self.objective, []
        gain, ceiling, last, converged = 1.0, 2.0, np.zeros(len(point)), False
        for sweep in range(self.most):
            self.tick()
            state = engine.sweep(self.space.theta(objective.working(point)), sites, scores=True)
            trace.append(state.evidence)
            step, gradient, information = objective.step(point, *derivatives(engine, state))
            promised = abs(gradient @ step)
            converged = promised < self.tolerance and state.gap < 2 * np.sqrt(self.tolerance)
            if converged or sweep == self.most - 1:
                break
            # Slopes mean little while the sites are far from their own fixed point.
            if (state.gap > 1.5 and sweep % 4 < 3) or promised < 0.1 * self.tolerance:
                sites = engine.refit(state)
                continue
            # Steps that repeat themselves were too short, and steps that turn back too long.
            before = last @ information @ last
            if before > 0:
                repeated = np.clip(step @ information @ last / before, -2.0, 0.5)
                ceiling *= 0.7 if repeated < -0.5 else 1.0
                gain = min(max(gain / (1 - repeated), 0.05), ceiling, 2.0 if promised < 1 else 1.0)
            last, moved = step, point + gain * step
            point = objective.inside(moved)
            if known is not None and _near(point - known.point, known.information):
                return known
            theta = self.space.theta(objective.working(point))
            # The sites can catch up with a small change in ν or p at the next sweep.
            change = np.abs(np.nan_to_num(theta - state.theta))[engine.layout.nu_slopes.start :]
            sites = engine.refit(state, theta if change.max() > _SMALL_CHANGE else None)
        value = state.evidence + objective.log_prior(point)
        return Mode(point, state, information, value, converged, trace)

    def other_hill(self, summit: Mode) -> np.ndarray | None:
        """Scan (ν, p) with the cavities held, for a few large effects or many small ones."""
        engine, layout, state = self.engine, self.engine.layout, summit.state
        if engine.problem.p == 0:
            return None
        family, n, x = engine.problem.family, engine.problem.n, self.objective.working(summit.point)
        direct = family.interior(engine.z, n)
        noise = np.median(1 / (n * family.variance(direct)))
        widest = np.max((family.link(direct) - state.cavities.mean) ** 2)
        spans = np.geomspace(0.1 * noise, max(widest, noise), 5) / self.space.sizes.unit_nu
        levels = [engine.problem.p] if engine.problem.p else np.geomspace(1 / len(n), 1, 7)
        found, guess = [], Quadratics(*state.matched.quadratics)
        for span in spans:
            theta = state.theta.copy()
            theta[layout.effects] = -np.log(span), 0.0
            log_evidence = engine.match(
                state.cavities._replace(nu=engine.local(theta)[0]), guess
            ).log_evidence
            for p in levels:
                other = x.copy()
                other[layout.effects] = np.log([p * span, p])
                other = other.clip(*self.space.box)
                density = mix(log_evidence, engine.local(self.space.theta(other))[1])[0]
                rise = density.sum() - state.log_density.sum()
                apart = np.abs(other - x)[layout.effects]
                # A point that is no better is worth a climb only if it is another kind of fit.
                if rise > 0.05 or (apart[-1] > 1.5 and p * span > np.exp(x[layout.log_nu]) / 4):
                    found.append((rise, other))
        rise, other = max(found, key=lambda each: each[0], default=(-np.inf, x))
        return other if rise > -_OTHER_HILL else None

    def top(self, x: np.ndarray, sites: Sites) -> Mode:
        """Climb from the working coordinates `x`, and then any other hill that a scan shows."""
        with np.errstate(all="ignore"):
            best = self.climb(self.objective.place(x), sites)
            if (other := self.other_hill(best)) is not None:
                point = self.objective.place(other)
                theta = self.space.theta(self.objective.working(point))
                rival = self.climb(point, self.engine.refit(best.state, theta), best)
                if rival.value > best.value + 10 * self.tolerance * (not rival.converged):
                    best = rival
        return best
