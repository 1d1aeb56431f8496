"""Whether the model's weighted total agrees with that of the direct estimates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks import remedies
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.families import ops
from eub_pm.families.transforms import IDENTITY

_LIMIT = 0.02


def check(evidence: Evidence) -> Iterator[Finding]:
    """Compare the totals, weighting by exposure, trials or sample size, or else equally."""
    rows, areas, k = evidence.rows, evidence.areas, evidence.sample_size
    lead, (estimate, variance) = rows.lead.areas, rows.posterior
    family, transform, direct = lead.family, lead.transform, areas.direct[rows.index]
    weight = lead.n if family.counts else np.ones(len(rows)) if k is None else k
    if areas.censored.any():
        # Leaving out the hidden counts would select on the response; so go by the prediction.
        assert areas.censoring is not None
        highest = np.nanmax(areas.censoring.high)
        mean = lead.n * rows.centre
        weight = weight * (mean > 2 * highest + 10)
    weight = np.where(np.isnan(direct), 0.0, weight)
    direct = np.nan_to_num(direct)
    if np.count_nonzero(weight) < 5 or not weight @ np.abs(direct):
        return

    errors, allowed = weight * (estimate - direct), 0.0
    noise = family.variance(estimate) / lead.n
    if transform != IDENTITY:
        # A model on another scale takes the direct estimates to be biased on this one.
        mean, noise = transform.moments(transform.forward(estimate), 1 / lead.n)
        allowed = weight @ (estimate - mean)
    shrinkage = rows.noise / (rows.noise + rows.signal)
    scatter = max(weight**2 @ (noise - variance), weight**2 @ (noise * shrinkage))
    if transform != IDENTITY or family.counts:
        scatter = max(scatter, errors @ errors)
    gap = errors.sum()
    beyond = gap - np.clip(gap, min(allowed, 0), max(allowed, 0))
    p_value = 2 * ops.special().ndtr(-abs(beyond) / np.sqrt(scatter + 1e-300))

    share = float(gap / (weight @ np.abs(direct)))
    by = (
        f"by {family.size_label}" if family.counts else "equally" if k is None else "by sample size"
    )
    text = (
        f"Weighted {by}, the estimates total {abs(share):.1%} {'more' if gap > 0 else 'less'} "
        "than the direct estimates."
    )
    term, name = remedies.log_size(areas), areas.size_column
    untried = family.counts and name is not None and not remedies.terms_in(evidence, name)
    advice = (
        remedies.rescale(evidence)
        or remedies.smooth(evidence)
        or (f"add `{term}`" if untried else "make the totals agree with `eub_pm.benchmark`")
    )
    shown, per = weight > 0, areas.display.per
    picture = Picture(
        "points", per * direct[shown], per * estimate[shown], "Direct estimate", "Estimate", None
    )
    yield Finding("total", share, _LIMIT, p_value, text, advice, picture)
