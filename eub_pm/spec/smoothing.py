"""Two cures for noisy sampling variances: moderating them (Smyth 2004), and pooling them.

Moderation keeps real differences between areas, such as design effects. Pooling gives them up, and
in return no area's weight depends on its own sample, as it must not if the values are skewed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm._util.errors import DataError

_FEWEST_AREAS = 4
_FEWEST_DEGREES = 0.5  # with fewer, the logarithm of a variance is nearly all noise
_VAGUEST_SLOPE = 0.5  # with a larger standard error, the slope that theory gives is used


class Moderated(NamedTuple):
    """Moderated variances, and the degrees of freedom that the curve counted for."""

    values: np.ndarray
    prior_degrees: float


def pool(own: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return c / k, where c is the areas' mean variance of one unit, by their degrees of freedom.

    A variance that is NaN is left out of the mean. One of zero counts: it is what a small sample
    of like values gives, and c would be too high without it.
    """
    usable = ~np.isnan(own) & (k > 1)
    if not (own[usable] > 0).any():
        raise DataError(
            "Pooling the variances needs an area with a positive variance and a sample size above "
            "1, but there is none. Check sample_size= (--sample-size)."
        )
    return np.average((own * k)[usable], weights=k[usable] - 1) / k


def moderate(own: np.ndarray, k: np.ndarray, usual_slope: float) -> Moderated:
    """Average each variance with a line in log k, each by its degrees of freedom.

    Parameters
    ----------
    own : ndarray
        Estimated variances or design effects. One that is zero or NaN gets the line's value.
    k : ndarray
        Positive sample sizes. An estimate has k − 1 degrees of freedom.
    usual_slope : float
        The slope that theory gives, used if the sizes are too alike to estimate one.
    """
    from scipy.special import digamma, polygamma

    degrees = np.where(own > 0, np.maximum(k - 1, 0.0), 0.0)
    usable = degrees >= _FEWEST_DEGREES
    if usable.sum() < _FEWEST_AREAS:
        raise DataError(
            f"Smoothing the variances needs at least {_FEWEST_AREAS} areas with a positive "
            f"variance and a sample size of 2 or more, but there are {usable.sum()}. Check "
            "sample_size= (--sample-size), or pool the variance in eub_pm.area_table."
        )
    half, which = np.unique(degrees[usable] / 2, return_inverse=True)
    noise = polygamma(1, half)[which].mean()
    x = np.log(k) - np.log(k[usable]).mean()
    unbiased = np.log(own[usable]) - (digamma(half) - np.log(half))[which]
    free = noise < _VAGUEST_SLOPE**2 * (x[usable] @ x[usable])
    slope = x[usable] @ unbiased / (x[usable] @ x[usable]) if free else usual_slope
    excess = np.var(unbiased - slope * x[usable], ddof=1 + int(free)) - noise
    if excess < 1e-6:
        line = _common_curve(own[usable], degrees[usable], x[usable], slope, bool(free))
        return Moderated(np.exp(line[0] + line[1] * x), np.inf)
    prior = 2 * _inverse_trigamma(excess)
    fitted = np.exp(unbiased.mean() + slope * x + digamma(prior / 2) - np.log(prior / 2))
    return Moderated((prior * fitted + degrees * np.nan_to_num(own)) / (prior + degrees), prior)


def _inverse_trigamma(value: float) -> float:
    from scipy.special import polygamma

    root = 0.5 + 1 / value
    for _ in range(50):
        trigamma = polygamma(1, root)
        step = trigamma * (1 - trigamma / value) / polygamma(2, root)
        root += step
        if abs(step) < 1e-10 * root:
            break
    return float(root)


def _common_curve(
    own: np.ndarray, degrees: np.ndarray, x: np.ndarray, slope: float, free: bool
) -> tuple[float, float]:
    """Fit the line by maximum likelihood, for variances that scatter no more than chance allows.

    The digamma correction assumes that they scatter in full. It would inflate those that are
    already smooth, as are the design effects of a simple random sample.
    """
    from scipy.optimize import brentq

    centred = x - np.average(x, weights=degrees)

    def score(trial: float) -> float:
        return float(degrees * centred @ (own * np.exp(-trial * centred)))

    if free and score(slope - 5) > 0 > score(slope + 5):
        slope = brentq(score, slope - 5, slope + 5)
    return float(np.log(np.average(own * np.exp(-slope * x), weights=degrees))), slope
