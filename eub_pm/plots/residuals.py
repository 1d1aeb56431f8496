"""Randomised quantile residuals under the fitted mixture, and their QQ plot."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from eub_pm._util.errors import suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed, stream
from eub_pm.plots import canvas, palette
from eub_pm.plots.inputs import check_result
from eub_pm.plots.naming import not_shown
from eub_pm.posterior.loo import Forecast

_NODES = 32
_LARGEST_RESIDUAL = 7.0  # not far beyond, a probability rounds to 1


@suggests_keywords
def quantile_residuals(result: Any, *, random_seed: Seed = None) -> np.ndarray:
    """Compute residuals that are standard normal if the fitted model is true.

    Each is Φ⁻¹(u), where u is the fitted mixture's distribution function F at the response. For
    a count z, whole or fractional, u is drawn uniformly between F(z − 1) and F(z).

    Parameters
    ----------
    result : Fit or Posterior
        The fitted model. A posterior is evaluated at its central parameter values. With
        Gaussian terms, which bend towards each row, F is that given the other rows.
    random_seed : int or Generator, optional
        Fixes the draws for counts.

    Returns
    -------
    ndarray
        One value for each input row, NaN where there is no sample, and at most 7 in size.
    """
    result, rng = check_result(result), stream(resolve_seed(random_seed))
    if result.independent:
        below, upto = Forecast(result.areas, result.expectation()).bounds(_NODES)
    else:
        below, upto = result.leave_one_out.bounds
    u = upto - rng.random(len(upto)) * (upto - below)
    residuals = np.full(len(result.areas.z), np.nan)
    residuals[result.areas.sampled] = special.ndtri(u.clip(0, 1))
    return residuals.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)


@suggests_keywords
def residual_qq(result: Any, *, random_seed: Seed = None, ax: Axes | None = None) -> Axes:
    """Draw the sorted `quantile_residuals` against normal quantiles.

    The band holds each point with probability 95% if the model is true and its parameters known.

    Parameters
    ----------
    result : Fit or Posterior
        The fitted model. Areas with no sample have no residual; the legend counts them.
    random_seed : int or Generator, optional
        Fixes the residuals of counts.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    every = quantile_residuals(result, random_seed=random_seed)
    residuals = np.sort(every[~np.isnan(every)])
    m, rank = len(residuals), np.arange(1, len(residuals) + 1)
    # The k-th smallest of m uniform variables is Beta(k, m + 1 − k).
    lower, expected, upper = special.ndtri(
        special.betaincinv(rank, m + 1 - rank, np.array([[0.025], [0.5], [0.975]]))
    )
    ax = canvas.axes(ax)
    ax.fill_between(
        expected,
        lower,
        upper,
        label="95% range of each point",
        color=palette.PALE,
        linewidth=0,
        rasterized=canvas.rasterized(m),
    )
    ends = expected[[0, -1]]
    ax.plot(ends, ends, color=palette.INK, linewidth=0.8, label="Perfect fit")
    canvas.dots(ax, expected, residuals, m, alpha=0.85, label="Area")
    ax.set(xlabel="Residual expected under the model", ylabel="Observed quantile residual")
    canvas.legend(ax, loc="upper left", title=not_shown(len(every) - m))
    return ax
