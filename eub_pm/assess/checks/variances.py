"""Whether a survey's variances move with its estimates.

If they do, the estimates that happen to be low (or high) get the most weight, and pull the rest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.algebra import leftover, ranks
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.families import ops

_LIMIT = 0.2
_LEAST_SCATTER = 0.1
"""Variances whose logarithms have a smaller SD weigh the rows all but equally."""


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Correlate the variances with the residuals, given the covariates and the sample size."""
    if fit.areas.family.counts:
        return
    rows, known = fit.rows, fit.rows.design
    if fit.sample_size is not None:
        known = np.column_stack([known, np.log(fit.sample_size)])
    log_variance = leftover(np.log(rows.noise), known)
    degrees = len(rows) - known.shape[1] - 1
    if degrees < patterns.FEWEST_SPARE_ROWS or log_variance.std() < _LEAST_SCATTER:
        return
    # Normal scores, so that the usual test of a correlation holds however the variances lie.
    x = leftover(ops.special().ndtri(ranks(log_variance.round(9))), known)
    y = leftover(rows.level.value, known)
    r = float(np.clip(x @ y / (np.linalg.norm(x) * np.linalg.norm(y) + 1e-300), -1, 1))
    p_value = ops.special().betainc(degrees / 2, 0.5, 1 - r**2)
    text = (
        f"The sampling variances have a correlation of {r:.2f} with the residuals, which gives "
        f"{'low' if r > 0 else 'high'} estimates more weight."
    )
    advice = remedies.first_of(fit, remedies.mend_variances(fit))
    picture = Picture(
        "trend", np.exp(log_variance), rows.level.value, "Variance / usual", "Residual"
    )
    yield Finding("variances", r, _LIMIT, p_value, text, advice, picture)
