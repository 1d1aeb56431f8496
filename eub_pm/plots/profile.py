"""The log-likelihood over (ν, p), with the coefficients at their best at each point."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from eub_pm._util.errors import DataError, warn
from eub_pm._util.parallel import one_blas_thread
from eub_pm.engines.likelihood.newton import Optimum, ascend, bounds
from eub_pm.engines.likelihood.surface import evaluate, rounding
from eub_pm.engines.ml.search import QUICK, maximise
from eub_pm.engines.ml.starts import LinkScale
from eub_pm.plots import canvas, palette
from eub_pm.plots.inputs import check_result
from eub_pm.spec.layout import PLAIN, pack
from eub_pm.spec.problem import Problem

_DROPS = (0, 0.5, 1, 2, 3, 5, 8)
_SCAN = 25
_CELLS = 2_000_000  # grid points times areas: a few seconds
_SMALL_P = 0.1


class Profile(NamedTuple):
    """How far the log-likelihood at (`p[i]`, `nu[j]`) lies below its value at `best`."""

    nu: np.ndarray
    p: np.ndarray
    drop: np.ndarray
    best: np.ndarray
    log_scale: bool


def _holding(problem: Problem, z: np.ndarray, start: np.ndarray, held: list[int]) -> Optimum:
    """Maximise from each start over the parameters that are not `held`."""
    lower, upper = bounds(problem, start, True)
    lower[:, held] = upper[:, held] = start[:, held]
    owner = np.zeros(len(start), int)
    return ascend(
        lambda theta, rows: evaluate(problem, z, theta, owner[rows]),
        start,
        (lower, upper),
        rounding(problem, z)[owner],
        QUICK,
    )


def _span(
    problem: Problem, z: np.ndarray, best: Optimum, which: int, low: float, high: float
) -> tuple[float, float]:
    """Narrow a range of log ν or log p to where its own profile is within the last contour."""
    peak = best.theta[0]
    found = np.isfinite(peak[PLAIN.log_nu])
    start = peak if found else pack(peak[PLAIN.coefficients], np.log(10 * problem.typical_nu), -1.0)
    if found:
        low, high = min(low, peak[which]), max(high, peak[which])
    # The second scan resolves a peak that is narrower than a step of the first.
    for _ in range(2):
        levels, step = np.linspace(low, high, _SCAN, retstep=True)
        starts = np.tile(start, (_SCAN, 1))
        starts[:, which] = levels
        near = levels[_holding(problem, z, starts, [which]).value > best.value[0] - _DROPS[-1]]
        near = np.append(near, np.clip(peak[which], low, high))
        low, high = max(low, near.min() - step), min(high, near.max() + step)
    return low, high


def profile(problem: Problem, z: np.ndarray) -> Profile:
    """Profile the likelihood of the responses `z`, with p free, on a grid around its maximum."""
    problem, z, m = problem.holding(None), z[None], len(z)
    best = maximise(problem, z).best
    peak, sensible = best.theta[0], LinkScale(problem, z).log_nu
    centre = peak[PLAIN.log_nu] if np.isfinite(peak[PLAIN.log_nu]) else np.log(problem.typical_nu)
    # Far beyond the typical ν the surface is flat, and would only squeeze the rest.
    largest = max(np.log(30 * problem.typical_nu), centre + 2)
    log_nu = _span(problem, z, best, PLAIN.log_nu, min(sensible[0], centre) - 2, largest)
    low, high = np.exp(_span(problem, z, best, PLAIN.log_p, np.log(min(0.2 / m, 0.01)), 0.0))

    side = int(np.clip(np.sqrt(_CELLS / m), 15, 51))
    log_scale = bool(0 < np.exp(peak[PLAIN.log_p]) < _SMALL_P and high > 10 * low)
    nu = np.exp(np.linspace(*log_nu, side))
    p = np.geomspace(low, high, side) if log_scale else np.linspace(low, high, side)
    starts = pack(peak[PLAIN.coefficients], np.log(nu), np.log(p)[:, None]).reshape(side**2, -1)
    ends = _holding(problem, z, starts, [PLAIN.log_nu, PLAIN.log_p])
    if failed := np.count_nonzero(~ends.converged):
        warn(
            f"The coefficients did not converge at {failed:,} of {side**2:,} points of the "
            "profile, so it may be too low there."
        )
    drop = np.maximum(best.value[0] - ends.value, 0).reshape(side, side)
    return Profile(nu, p, drop, peak, log_scale)


def profile_likelihood(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the log-likelihood over (ν, p), with the coefficients maximised at each point.

    A long ridge means that the data cannot tell many small effects from a few large ones. The
    contour at 3 is a rough joint 95% region, unless the maximum is on a boundary.

    Parameters
    ----------
    fit : Fit or Posterior
        The fitted model. The surface is always the ordinary likelihood with p free; a fit that
        lies elsewhere than its maximum, such as one with p held, gets a mark of its own.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    fit = check_result(fit)
    if not fit.independent:
        raise DataError(
            "The profile is that of a single model with independent areas, and no formula for p "
            "or nu. For this one, the summary gives the uncertainty of each parameter."
        )
    with one_blas_thread():
        nu, p, drop, best, log_scale = profile(fit.problem, fit.z)
    ax = canvas.axes(ax)
    shades = colormaps["Blues"](np.linspace(0.85, 0.0, len(_DROPS)))
    filled = ax.contourf(nu, p, drop, levels=_DROPS, colors=shades, extend="max")
    ax.figure.colorbar(filled, ax=ax, format="%g", label="Log-likelihood below the maximum")
    # A mark may lie beyond the grid, which is then all further below the maximum.
    ax.set(
        facecolor=shades[-1],
        xscale="log",
        yscale="log" if log_scale else "linear",
        xlabel="Precision of area effects, ν (higher means smaller effects)",
        ylabel="Probability of an area effect, p",
    )

    def mark(name: str, at_nu: float, at_p: float, **style: Any) -> None:
        label = f"{name}: ν = {at_nu:{',.0f' if 1e3 < at_nu < 1e9 else '.3g'}}, p = {at_p:.3g}"
        if np.isinf(at_nu):
            label, at_nu, at_p = f"{name}: no area effects (ν infinite)", nu[-1], p[0]
        ax.plot(at_nu, at_p, linestyle="", clip_on=False, zorder=5, label=label, **style)

    top_nu, top_p = np.exp(best[PLAIN.effects])
    mark("Maximum", top_nu, top_p, marker="*", markersize=14, color=palette.ORANGE, mec="black")
    same = np.allclose([fit.nu, fit.p], [top_nu, top_p], rtol=1e-3, atol=0)
    if not same and not np.isinf([fit.nu, top_nu]).all():
        mark("This fit", fit.nu, fit.p, marker="o", color="white", mec="black")
    canvas.plain_log_ticks(ax.xaxis)
    if log_scale:
        canvas.plain_log_ticks(ax.yaxis)
    corner = "lower right" if top_p > np.median(p) else "upper left"
    canvas.legend(ax, loc=corner, framealpha=0.95)
    return ax
