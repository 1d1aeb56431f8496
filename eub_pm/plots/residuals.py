"""Randomised quantile residuals under the fitted mixture, and their QQ plot."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from eub_pm.errors import suggests_keywords
from eub_pm.families import Family
from eub_pm.fitting.problem import nu_and_p
from eub_pm.parallel import Seed, resolve_seed, stream
from eub_pm.plots import canvas
from eub_pm.plots.inputs import check_result
from eub_pm.results.base import Result

_NODES = 32
_LARGEST_RESIDUAL = 7.0  # not far beyond, a probability rounds to 1


def slab_cdf(
    family: Family, z: np.ndarray, n: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """Return the probability of a response of at most `z` in areas that have an effect.

    As a function of the true mean μ, `response_cdf` is the upper tail of a conjugate variable G
    (the identity behind exact Poisson and binomial intervals), so this is P(μ < G). Averaging
    over the narrower of μ and G keeps the integrand smooth; over the wider it would be a step.
    """
    scores, weights = special.roots_hermitenorm(_NODES)
    q, weights = special.ndtr(scores).clip(max=1 - 1e-16)[:, None], weights / weights.sum()
    g_precision = n - family.v2
    g_mean = family.direct(z + family.counts, g_precision)
    inside = (g_mean > family.support[0]) & (g_mean < family.support[1])
    result = (g_mean >= family.support[1]).astype(float)

    rows = inside & (precision >= g_precision)
    mu = family.quantile(q, mean[rows], precision[rows])
    result[rows] = weights @ family.response_cdf(z[rows], n[rows], mu)
    rows = inside & (precision < g_precision)
    g = family.quantile(q, g_mean[rows], g_precision[rows])
    result[rows] = weights @ family.cdf(g, mean[rows], precision[rows])
    return result


@suggests_keywords
def quantile_residuals(result: Result, *, random_seed: Seed = None) -> np.ndarray:
    """Compute residuals that are standard normal if the fitted model is true.

    Each is Φ⁻¹(u), where u is the fitted mixture's distribution function F at the response. For
    a count z, whole or fractional, u is drawn uniformly between F(z − 1) and F(z).

    Parameters
    ----------
    result : Fit or Posterior
        The fitted model. A posterior is evaluated at its central parameter values.
    random_seed : int or Generator, optional
        Fixes the draws for counts.

    Returns
    -------
    ndarray
        One value for each input row, NaN where there is no sample, and at most 7 in size.
    """
    problem, rng = check_result(result)._problem, stream(resolve_seed(random_seed))
    theta = result._theta[None]  # type: ignore[attr-defined]
    family, n, (nu, p) = problem.family, problem.n, (each.item() for each in nu_and_p(theta))
    mean = family.mean(problem.eta(theta)[0])
    precision = np.broadcast_to(family.precision(mean, nu), n.shape)

    def cdf(z: np.ndarray) -> np.ndarray:
        spike = family.response_cdf(z, n, mean)
        return (1 - p) * spike + p * slab_cdf(family, z, n, mean, precision) if p else spike

    u = cdf(result._z)
    if family.counts:
        u -= rng.random(len(n)) * (u - cdf(result._z - 1))
    residuals = np.full(len(result._areas.z), np.nan)
    residuals[result._areas.sampled] = special.ndtri(u.clip(0, 1))
    return residuals.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)


@suggests_keywords
def residual_qq(result: Result, *, random_seed: Seed = None, ax: Axes | None = None) -> Axes:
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
    residuals = np.sort(every[result._areas.sampled])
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
        color=canvas.PALE,
        linewidth=0,
        rasterized=canvas.rasterized(m),
    )
    ends = expected[[0, -1]]
    ax.plot(ends, ends, color=canvas.INK, linewidth=0.8, label="Perfect fit")
    canvas.dots(ax, expected, residuals, m, alpha=0.85, label="Area")
    ax.set(xlabel="Residual expected under the model", ylabel="Observed quantile residual")
    canvas.legend(ax, loc="upper left", title=canvas.not_shown(len(every) - m))
    return ax
