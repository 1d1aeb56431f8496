"""Whether there are too many covariates, and whether the residuals change with one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding, Picture

_TAKEN = ("prediction", "size", "time")
"""What other checks are named after."""
_FEWEST_IN_A_CATEGORY = 5
"""The score of a handful of rows is too skewed to test, so they join the commonest category."""
_COVARIATES_PER_ROW = 0.25
"""Beyond this, the noise of the coefficients adds a third to the variance of a prediction."""
_FEW_COVARIATES = 10
"""So few were chosen for a reason, however small the table."""
_ADVISED_ROWS_PER_COVARIATE = 15


def _name(column: str) -> str:
    return f"column {column}" if column in _TAKEN else column


def check_number(fit: CheckedFit) -> Iterator[Finding]:
    """Set the number of numeric covariates against that of the rows, if it is large."""
    count, rows = len(fit.numbers), len(fit.all_rows)
    if count <= _FEW_COVARIATES:
        return
    text = (
        f"There are {count} numeric covariates for {rows:,} sampled rows. Each adds noise to the "
        "predictions."
    )
    advice = (
        f"keep at most {max(rows // _ADVISED_ROWS_PER_COVARIATE, 1)} covariates, chosen on what "
        "you know of the subject, or use their first few principal components"
    )
    leverage = np.square(fit.rows.absorbed).sum(axis=1)
    picture = Picture("points", leverage, fit.rows.normal_scores.mean, "Leverage", "Residual")
    yield Finding("covariates", count / rows, _COVARIATES_PER_ROW, np.nan, text, advice, picture)


def check_level(fit: CheckedFit) -> Iterator[Finding]:
    """Look for a curve in each numeric covariate."""
    rows = fit.rows
    for name, x in fit.numbers.items():
        if pattern := patterns.level_pattern(rows, patterns.curves(x, degree=4)):
            curve = remedies.curve(fit, name, remedies.evenly(fit, name), len(set(x)))
            advice = remedies.first_of(fit, curve, remedies.take_logs(fit))
            yield patterns.level_finding(rows, _name(name), x, name, pattern, advice)


def check_spread(fit: CheckedFit) -> Iterator[Finding]:
    """Look for residuals that widen along a numeric covariate, or in some categories."""
    rows = fit.rows
    for name, x in fit.numbers.items():
        columns = patterns.curves(x, degree=2)
        if pattern := patterns.spread_pattern(rows, columns):
            line = patterns.spread_pattern(rows, columns[:, :1])
            terms = [remedies.evenly(fit, name)]
            if line is None or line.chi_square < pattern.chi_square / 2:
                terms.append(f"I({terms[0]} ** 2)")
            yield patterns.spread_finding(
                rows, _name(name), x, name, pattern, _spread_advice(fit, terms)
            )
    for name, column in fit.categories.items():
        codes, levels = pd.factorize(column.astype(str), sort=True)
        counts = np.bincount(codes)
        common = np.where(counts[codes] >= _FEWEST_IN_A_CATEGORY, codes, counts.argmax())
        if pattern := patterns.spread_pattern(rows, patterns.indicators(common)):
            term = remedies.written(name)
            advice = _spread_advice(fit, [f"C({term})" if column.dtype.kind == "i" else term])
            yield patterns.spread_finding(
                rows, _name(name), common, name, pattern, advice, tuple(levels)
            )


def _spread_advice(fit: CheckedFit, terms: list[str]) -> str:
    return remedies.first_of(
        fit,
        remedies.rescale(fit),
        remedies.vary_nu(fit, *terms),
        remedies.free_p(fit),
    )
