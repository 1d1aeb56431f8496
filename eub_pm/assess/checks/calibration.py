"""Whether the PITs are uniform."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from eub_pm.assess.checks import remedies
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.assess.checks.patterns import at_least, by_chance

_LIMIT = 0.05
_NO_EFFECTS = 0.1
"""Area effects whose variance is under this share of the sampling variance are as good as none."""
_RANGES = {
    (0.25, 0.75): "in the middle half of",
    (0.4, 0.6): "in the middle fifth of",
    (0.1, 0.9): "in the middle 80% of",
    (0.0, 0.5): "in the lower half of",
    (0.0, 0.2): "in the lowest fifth of",
    (0.8, 1.0): "in the highest fifth of",
}


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Compare the share of rows in parts of their predictive distributions with its due."""
    rows, m = fit.rows, len(fit.rows)
    share = np.array([rows.share_between(*ends) for ends in _RANGES])
    due = np.array([high - low for low, high in _RANGES])
    chances = [
        min(at_least(m * got, m, owed), at_least(m * (1 - got), m, 1 - owed))
        for got, owed in zip(share, due, strict=True)
    ]
    p_values = 2 * len(due) * np.array(chances)  # two tails of each range, by Bonferroni's rule
    gap = np.abs(share - due)
    # Of the gaps that matter, show the clearest; if none does, the widest.
    clarity = np.where(gap > _LIMIT, 1 - np.log(p_values.clip(1e-12, 1)), 0.0)
    worst = int(np.argmax(gap + clarity))
    text = (
        f"{share[worst]:.0%} of the direct estimates lie {[*_RANGES.values()][worst]} their "
        f"predicted range, against {due[worst]:.0%} expected."
    )
    edges = np.linspace(0, 1, 11)
    heights = 10 * np.array([rows.share_between(*ends) for ends in pairwise(edges)])
    band = by_chance(m, np.diff(edges))
    picture = Picture("bars", edges[1:] - 0.05, heights, "PIT", "Found / expected", 1.0, band)
    yield Finding("calibration", gap[worst], _LIMIT, p_values[worst], text, _advice(fit), picture)


def _advice(fit: CheckedFit) -> str:
    rows, areas = fit.rows, fit.areas
    # With next to no effects left to shrink, only the sampling variances can be too wide.
    if rows.spread.value.mean() < 0 and np.median(rows.effect_variance / rows.noise) < _NO_EFFECTS:
        if areas.family.counts:
            return (
                "check that the counts are raw, not smoothed, averaged or scaled down: they vary "
                "less than chance allows"
            )
        return (
            f"check `{areas.size_description}`: the estimates vary less than those errors allow, "
            "as when margins are given as standard errors or the estimates are already smoothed"
        )
    return remedies.reshape(fit)
