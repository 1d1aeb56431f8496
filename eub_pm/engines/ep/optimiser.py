"""Alternating EP's sweeps with Newton steps in σ, ρ, ν and p.

The sites lag one sweep behind the parameters, so the objective's value cannot judge a step. The
next step does: one that turns back shows that the last was too long.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eub_pm.engines.ep.coordinates import WorkingSpace
from eub_pm.engines.ep.derivatives import of_evidence
from eub_pm.engines.ep.objectives import NewtonStep, Objective
from eub_pm.engines.ep.propagation import Propagation, Sites, State
from eub_pm.engines.ep.second_mode import second_start

Tick = Callable[[], None]

MAX_SWEEPS = 200

_FAR_SITES, _FAR_SITES_ON_A_RIDGE = 1.5, 0.02
"""A mismatch, in SDs, at which the slopes mean too little to take a step."""
_MOST_WAITS = 3
"""The most sweeps in a row that are left to the sites for that reason."""
_MANY_ROWS = 5_000
"""With more, the tolerance is for each so many. A row's error then shrinks no further, and the
sweeps do not grow in number with the table."""
_NOT_WORTH_A_STEP = 0.1
"""A share of the tolerance. With less to gain, only the sites are left to settle."""
_SMALL_CHANGE = 0.03
"""A change in log ν or log p so small that the sites can catch up at the next sweep."""
_CLEARLY_HIGHER = 10
"""The tolerances by which a second mode must win if its search did not converge."""

_TURNED_BACK = -0.5
"""A step has turned back if it undoes more than this share of the last one."""
_TURNS_OF_A_RIDGE = 2
_SHRINK, _GROW = 0.4, 1.5
_LEAST_GAIN, _MOST_GAIN = 0.3, 2.0
_CEILING_FALLS = 0.7


class Mode(NamedTuple):
    """Where a search ended."""

    point: np.ndarray
    state: State
    information: np.ndarray
    value: float
    converged: bool
    trace: list[float]

    def is_near(self, point: np.ndarray) -> bool:
        """Say whether a point is within one standard error, and one unit in each coordinate."""
        offset = point - self.point
        return bool(np.abs(offset).max() < 1 and offset @ self.information @ offset < 1)


@dataclass
class _StepControl:
    """What the steps so far say of how far to trust the next one.

    The `gain` multiplies a whole step, to make up for a bias of the information in the directions
    that the data fix well. The `radius` of the trust region holds back only those in which the
    objective is nearly flat, and leaves the others at their best given that.
    """

    last: np.ndarray
    radius: float = 1.0
    gain: float = 1.0
    ceiling: float = _MOST_GAIN
    turns: int = 0

    @property
    def on_a_ridge(self) -> bool:
        """Whether the steps keep turning back.

        They do where a term can stand in for the area effects, as `ar1` can with ρ near 0. The
        true slope along that ridge is then less than the error that lagging sites put in it.
        """
        return self.turns >= _TURNS_OF_A_RIDGE

    def step(self, newton: NewtonStep) -> np.ndarray:
        """Learn from a proposed step, and return the one to take."""
        step, last = newton.step, self.last
        self.last = step
        if not last.any():
            return step
        if step @ last < _TURNED_BACK * (last @ last):
            self.radius *= _SHRINK
            self.turns += 1
        elif step @ last > 0:
            self.radius = min(self.radius * _GROW, 1.0)
        # Steps that repeat a share of the last form a geometric series, which the gain sums.
        repeated = (step @ newton.information @ last) / (last @ newton.information @ last)
        if repeated < _TURNED_BACK:
            self.ceiling = max(self.ceiling * _CEILING_FALLS, _LEAST_GAIN)
        summed = self.gain / (1 - min(repeated, 1 - 1 / _MOST_GAIN))
        near_the_mode = newton.promised < 1
        self.gain = min(max(summed, _LEAST_GAIN), self.ceiling, _MOST_GAIN if near_the_mode else 1)
        return self.gain * step


@dataclass(frozen=True)
class Optimiser:
    """Alternates sweeps and steps until the rise still promised is under `tolerance`."""

    engine: Propagation
    space: WorkingSpace
    objective: Objective
    tolerance: float
    most_sweeps: int
    tick: Tick

    def _theta(self, point: np.ndarray) -> np.ndarray:
        return self.space.theta(self.objective.working(point))

    def nearest_mode(self, point: np.ndarray, sites: Sites, known: Mode | None = None) -> Mode:
        """Search uphill, and return the `known` mode as soon as that is where the search leads."""
        engine, objective = self.engine, self.objective
        control, trace = _StepControl(np.zeros(len(point))), []
        tolerance = self.tolerance * max(len(engine.z) / _MANY_ROWS, 1.0)
        theta, waits = self._theta(point), 0
        for sweep in range(1, self.most_sweeps + 1):
            self.tick()
            state = engine.sweep(theta, sites, scores=True)
            trace.append(float(state.evidence))
            last_sweep = sweep == self.most_sweeps
            lagging = state.gap > (_FAR_SITES_ON_A_RIDGE if control.on_a_ridge else _FAR_SITES)
            if lagging and waits < _MOST_WAITS and not last_sweep:
                sites = engine.refit(state)
                waits += 1
                continue
            newton = objective.newton(point, of_evidence(engine, state), control.radius)
            # An error of e SDs costs about e² / 4 in log density.
            settled = state.gap < 2 * np.sqrt(self.tolerance)
            converged = settled and newton.promised < tolerance
            if converged or last_sweep:
                break
            if newton.promised < _NOT_WORTH_A_STEP * tolerance:
                sites = engine.refit(state)
                continue
            point = objective.moved(point, control.step(newton))
            if known is not None and known.is_near(point):
                return known
            theta, waits = self._theta(point), 0
            change = np.abs(theta - state.theta)[engine.layout.nu_slopes.start :]
            sites = engine.refit(state, theta if (change > _SMALL_CHANGE).any() else None)
            if control.on_a_ridge:
                # A mismatch that turns with the parameters is no reason to damp a site.
                sites = sites._replace(mismatch=0.0)
        value = float(state.evidence) + objective.log_prior(point)
        return Mode(point, state, newton.information, value, bool(converged), trace)

    def highest_mode(self, working: np.ndarray, sites: Sites) -> Mode:
        """Search from some working coordinates, and then from any other start that a scan shows."""
        first = self.nearest_mode(self.objective.point_at(working), sites)
        start = second_start(
            self.engine, self.space, first.state, self.objective.working(first.point)
        )
        if start is None:
            return first
        point = self.objective.point_at(start)
        sites = self.engine.refit(first.state, self._theta(point))
        second = self.nearest_mode(point, sites, known=first)
        margin = 0.0 if second.converged else _CLEARLY_HIGHER * self.tolerance
        return second if second.value > first.value + margin else first
