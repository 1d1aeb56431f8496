"""Score tests for a pattern in the residuals, which several checks share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.assess.checks.algebra import ranks, span, unit
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.assess.checks.residuals import MEAN_SIZE, Residuals
from eub_pm.families import ops

LEVEL_LIMIT = 0.05
"""The share of the squared error of the predictions that a pattern must explain."""
SPREAD_LIMIT = 1.25
"""How many times wider the residuals must be at one end: 95% ranges then hold 92 to 97%."""
CORRELATION_LIMIT = 0.15
"""With two such neighbours, about 5% of an area's effect could be predicted."""

FEWEST_SPARE_ROWS = 5
"""No test is run on fewer residual degrees of freedom."""
_ALREADY_FITTED = 1e-3
"""A column of which the fit leaves less than this share is not tested again."""
_NARROWEST = 0.1
"""A floor under a fitted spread, as a share of the usual one: a straight line could go negative."""


class Departure(NamedTuple):
    """The part of the residuals that some columns explain."""

    size: float
    p_value: float
    chi_square: float
    fitted: np.ndarray


class Correlation(NamedTuple):
    """The correlation of the true errors of paired rows."""

    value: float
    p_value: float
    picture: Picture


class _ScoreTest(NamedTuple):
    p_value: float
    chi_square: float
    fitted: np.ndarray
    """The pattern at each row."""
    variance: np.ndarray
    """The sampling variance of `fitted`."""


def curves(x: np.ndarray, degree: int) -> np.ndarray:
    """Return polynomials in the ranks of `x`, which give no row much leverage."""
    return np.polynomial.legendre.legvander(2 * ranks(x) - 1, degree)[:, 1:]


def indicators(codes: np.ndarray) -> np.ndarray:
    """Return a column for each distinct code."""
    return (codes[:, None] == np.unique(codes)).astype(float)


def _score_test(
    score: np.ndarray, gain: np.ndarray, columns: np.ndarray, known: np.ndarray
) -> _ScoreTest | None:
    """Regress scores with mean `gain` × pattern on what `columns` add to the basis `known`."""
    columns = unit(columns * gain[:, None])
    basis = span(columns - known @ (known.T @ columns), _ALREADY_FITTED)
    degrees, spare = basis.shape[1], len(score) - known.shape[1]
    if not degrees or spare - degrees < FEWEST_SPARE_ROWS:
        return None
    score = score - known @ (known.T @ score)
    coefficients = basis.T @ score
    explained = coefficients @ coefficients
    # Residuals that are too wide throughout are another check's business. Their dispersion is
    # taken halfway between its estimates with the pattern and without.
    dispersion = max(1.0, (score @ score - explained / 2) / (spare - degrees / 2))
    chi_square = explained / dispersion
    return _ScoreTest(
        p_value=ops.special().chdtrc(degrees, chi_square),
        chi_square=chi_square,
        fitted=basis @ coefficients / gain,
        variance=dispersion * np.square(basis).sum(axis=1) / gain**2,
    )


def level_pattern(rows: Residuals, columns: np.ndarray) -> Departure | None:
    """Measure the share of the predictions' squared error that `columns` would remove."""
    test = _score_test(rows.level.value, rows.gain, columns, rows.absorbed)
    if test is None:
        return None
    share = np.mean((test.fitted**2 - test.variance) / rows.signal)
    return Departure(float(np.clip(share, 0, 1)), test.p_value, test.chi_square, test.fitted)


def spread_pattern(rows: Residuals, columns: np.ndarray) -> Departure | None:
    """Measure the ratio of the residuals' widest tenth to their narrowest, along `columns`."""
    score, information = rows.spread
    gain = np.sqrt(information / (1 - MEAN_SIZE**2)) * MEAN_SIZE
    test = _score_test(score, gain, columns, unit(gain[:, None]))
    if test is None:
        return None
    usual = max(1 + score @ gain / (gain @ gain), _NARROWEST)
    low, high = np.maximum(usual + np.quantile(test.fitted, [0.1, 0.9]), _NARROWEST * usual)
    return Departure(float(high / low), test.p_value, test.chi_square, test.fitted)


def _axis(shown: str) -> str:
    return shown.removeprefix("the ").capitalize() if shown.startswith("the ") else shown


def level_finding(
    rows: Residuals,
    name: str,
    x: np.ndarray,
    shown: str,
    pattern: Departure,
    advice: str,
    ticks: tuple[str, ...] = (),
) -> Finding:
    """Describe how the residuals' level changes with `x`, which is called `shown`."""
    share = "nearly all" if pattern.size > 0.95 else f"{pattern.size:.0%}"
    text = f"A pattern in {shown} explains {share} of the error of the predictions."
    picture = Picture("trend", x, rows.normal_scores.mean, _axis(shown), "Residual", ticks=ticks)
    return Finding(
        f"level by {name}", pattern.size, LEVEL_LIMIT, pattern.p_value, text, advice, picture
    )


def spread_finding(
    rows: Residuals,
    name: str,
    x: np.ndarray,
    shown: str,
    pattern: Departure,
    advice: str,
    ticks: tuple[str, ...] = (),
) -> Finding:
    """Describe how the residuals' spread changes with `x`, or between the categories `ticks`."""
    place = ranks(x)[pattern.fitted >= pattern.fitted.max() - 1e-9]
    where = ("low", "middling", "high")[int(np.median(place) * 3)]
    widest = repr(ticks[int(x[pattern.fitted.argmax()])]) if ticks else where
    text = (
        f"The spread of the residuals varies {pattern.size:.2f}-fold, and is widest where "
        f"{shown} is {widest}."
    )
    size = rows.normal_scores.size / MEAN_SIZE
    picture = Picture("trend", x, size, _axis(shown), "Size of residual", 1.0, ticks=ticks)
    return Finding(
        f"spread by {name}", pattern.size, SPREAD_LIMIT, pattern.p_value, text, advice, picture
    )


def correlation(
    rows: Residuals, score: np.ndarray, unit_of: np.ndarray, pairs: np.ndarray, others: str
) -> Correlation | None:
    """Estimate the correlation of the true errors over pairs of units, each of one row or more.

    Sampling noise dilutes that of the residuals, so each row counts by its share of signal.
    A negative correlation counts as 0: leaving rows out of a model with Gaussian terms always gives
    one.
    """
    reliability = rows.signal / (rows.signal + rows.noise)
    count = max(unit_of.max(), pairs.max(initial=0)) + 1
    total = np.bincount(unit_of, np.sqrt(reliability) * score, count)
    weight = np.bincount(unit_of, reliability, count)
    first, second = pairs[(weight[pairs] > 0).all(axis=1)].T
    if len(first) < FEWEST_SPARE_ROWS:
        return None
    product, scale = total[first] * total[second], weight[first] @ weight[second]
    dispersion = max(1.0, total @ total / weight.sum())
    # Where a few pairs carry the weight, their sum has heavier tails than a normal.
    degrees = scale**2 / np.square(weight[first] * weight[second]).sum()
    p_value = ops.special().stdtr(degrees, -product.sum() / (dispersion * np.sqrt(scale)))

    own, other = np.r_[first, second], np.r_[second, first]
    used = np.unique(own)
    around = np.bincount(own, total[other])[used] / np.sqrt(np.bincount(own, weight[other])[used])
    residual = total[used] / np.sqrt(weight[used])
    picture = Picture("trend", around, residual, f"Residual of {others}", "Residual")
    return Correlation(float(np.clip(product.sum() / scale, 0, 1)), float(p_value), picture)


def correlation_finding(name: str, found: Correlation, between: str, advice: str) -> Finding:
    """Describe the result of `correlation`."""
    amount = f"a correlation of {found.value:.2f}" if found.value else "no positive correlation"
    text = f"The errors of the predictions have {amount} between {between}."
    return Finding(name, found.value, CORRELATION_LIMIT, found.p_value, text, advice, found.picture)


def at_least(count: float, trials: int, chance: float) -> float:
    """Return the binomial probability of `count` or more, which may be fractional."""
    if count <= 0:
        return 1.0
    return float(ops.special().betainc(count, max(trials - count, 0) + 1, chance))


def by_chance(trials: int, chances: np.ndarray) -> np.ndarray:
    """Return the 95% range of binomial counts, over their expectations: (2, chances)."""
    counts = ops.special().bdtrik([[0.025], [0.975]], trials, chances)
    return np.ceil(np.nan_to_num(counts)) / (trials * chances)
