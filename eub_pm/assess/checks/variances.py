"""Whether a survey's variances move with its estimates.

If they do, the estimates that happen to be low (or high) get the most weight, and pull the rest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.algebra import ranks
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.families import ops

_LIMIT = 0.2
_LEAST_SCATTER = 0.1
"""Variances whose logarithms have a smaller SD weigh the rows all but equally."""


def check(evidence: Evidence) -> Iterator[Finding]:
    """Correlate the variances with the residuals, given the covariates and the sample size."""
    if evidence.areas.family.counts:
        return
    rows, k = evidence.rows, evidence.sample_size
    sizes = [] if k is None else [np.log(k)]
    known = np.column_stack([rows.design, *sizes])
    own, spare = patterns.leftover(np.log(rows.noise), known), len(rows) - known.shape[1] - 1
    if spare < 5 or own.std() < _LEAST_SCATTER:
        return
    x = patterns.leftover(ops.special().ndtri(ranks(own.round(9))), known)
    y = patterns.leftover(rows.level.value, known)
    r = float(np.clip(x @ y / (np.linalg.norm(x) * np.linalg.norm(y) + 1e-300), -1, 1))
    p_value = ops.special().betainc(spare / 2, 0.5, 1 - r**2)
    text = (
        f"The sampling variances have a correlation of {r:.2f} with the residuals, which gives "
        f"{'low' if r > 0 else 'high'} estimates more weight."
    )
    changes = ", and ".join(
        filter(None, [remedies.rescale(evidence), remedies.smooth_at_once(evidence)])
    )
    advice = (
        changes
        or remedies.smooth(evidence)
        or "supply variances that do not depend on each area's own estimate, such as a pooled "
        "variance over its sample size"
    )
    picture = Picture("trend", np.exp(own), rows.level.value, "Variance / usual", "Residual")
    yield Finding("variances", r, _LIMIT, p_value, text, advice, picture)
