"""Whether small areas differ from large ones, in level or in spread."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding
from eub_pm.families.transforms import IDENTITY

_NEARLY_STRAIGHT = 0.8
"""A line that explains this share of what a curve does is advised in its place."""


def _size(fit: CheckedFit) -> tuple[np.ndarray, str]:
    """Return the exposure, trials, sample size or else precision, and what to call it."""
    areas = fit.areas
    if fit.sample_size is not None:
        return fit.sample_size, "the sample size"
    n = fit.rows.leading.areas.n
    if areas.family.counts:
        return n, areas.size_column or f"the {areas.family.size_label}"
    # Equal variances that went through a transform differ by rounding.
    return np.exp(np.log(n).round(9)), "the precision"


def check_level(fit: CheckedFit) -> Iterator[Finding]:
    """Look for a trend or a curve in the size. A survey's precision has a check of its own."""
    rows, areas, (size, shown) = fit.rows, fit.areas, _size(fit)
    if not areas.family.counts and fit.sample_size is None:
        return
    if pattern := patterns.level_pattern(rows, patterns.curves(size, degree=3)):
        line = patterns.level_pattern(rows, np.log(size)[:, None])
        straight = line is not None and line.chi_square > _NEARLY_STRAIGHT * pattern.chi_square
        name, term = areas.size_column, remedies.log_size(areas)
        if not areas.family.counts or name is None or term is None:
            advice = f"add {'' if straight else 'a curve `s()` in '}the logarithm of {shown}"
        elif line is not None and (straight or len(set(size)) < remedies.FEWEST_FOR_A_CURVE):
            advice = f"add `{term}`"
        else:
            advice = remedies.curve(fit, name, term, len(set(size)))
        advice = remedies.first_of(fit, advice)
        yield patterns.level_finding(rows, "size", size, shown, pattern, advice)


def check_spread(fit: CheckedFit) -> Iterator[Finding]:
    """Look for residuals that widen or narrow with the size."""
    rows, areas, (size, shown) = fit.rows, fit.areas, _size(fit)
    if pattern := patterns.spread_pattern(rows, patterns.curves(size, degree=2)):
        # Under a transform, the column of variances no longer tells the precision.
        term = remedies.log_size(areas) if areas.transform == IDENTITY else None
        advice = remedies.first_of(
            fit,
            remedies.rescale(fit),
            remedies.smooth_at_once(fit),
            remedies.vary_nu(fit, term) if term else "",
            remedies.free_p(fit),
            remedies.smooth(fit),
        )
        yield patterns.spread_finding(rows, "size", size, shown, pattern, advice)
