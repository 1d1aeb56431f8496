"""Whether small areas differ from large ones, in level or in spread."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import Finding
from eub_pm.families.transforms import IDENTITY


def _size(evidence: Evidence) -> tuple[np.ndarray, str]:
    """Return the exposure, trials, sample size or else precision, and what to call it."""
    areas = evidence.areas
    if evidence.sample_size is not None:
        return evidence.sample_size, "the sample size"
    n = evidence.rows.lead.areas.n
    if areas.family.counts:
        return n, areas.size_column or f"the {areas.family.size_label}"
    # Equal variances that went through a transform differ by rounding.
    return np.exp(np.log(n).round(9)), "the precision"


def check_level(evidence: Evidence) -> Iterator[Finding]:
    """Look for a trend or a curve in the size. A survey's precision has a check of its own."""
    rows, areas, (size, shown) = evidence.rows, evidence.areas, _size(evidence)
    if not areas.family.counts and evidence.sample_size is None:
        return
    if pattern := patterns.level_pattern(rows, patterns.curves(size, 3)):
        line = patterns.level_pattern(rows, np.log(size)[:, None])
        straight = line is not None and line.chi_square > 0.8 * pattern.chi_square
        name, term = areas.size_column, remedies.log_size(areas)
        if not areas.family.counts or name is None or term is None:
            advice = f"add {'' if straight else 'a curve `s()` in '}the logarithm of {shown}"
        elif line is not None and (straight or len(set(size)) < remedies.FEWEST_FOR_A_CURVE):
            advice = f"add `{term}`"
        else:
            advice = remedies.curve(evidence, name, term, len(set(size)))
        advice = remedies.first_of(evidence, advice)
        yield patterns.level_finding(rows, "size", size, shown, pattern, advice)


def check_spread(evidence: Evidence) -> Iterator[Finding]:
    """Look for residuals that widen or narrow with the size."""
    rows, areas, (size, shown) = evidence.rows, evidence.areas, _size(evidence)
    if pattern := patterns.spread_pattern(rows, patterns.curves(size, 2)):
        # Under a transform, the column of variances no longer tells the precision.
        term = remedies.log_size(areas) if areas.transform == IDENTITY else None
        advice = remedies.first_of(
            evidence,
            remedies.rescale(evidence),
            remedies.smooth_at_once(evidence),
            remedies.vary_nu(evidence, term) if term else "",
            remedies.free_p(evidence),
            remedies.smooth(evidence),
        )
        yield patterns.spread_finding(rows, "size", size, shown, pattern, advice)
