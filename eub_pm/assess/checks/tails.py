"""Whether too many rows lie far outside what the others predict."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from eub_pm.assess.checks import remedies
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.assess.checks.patterns import at_least, by_chance

_LIMITS = {0.05: 0.08, 0.01: 0.025}
"""The share of rows due outside an interval, and the share that is too many."""
_EDGES = np.array([0, 0.005, 0.025, 0.975, 0.995, 1])
_TICKS = ("<0.5", "0.5–2.5", "middle", "97.5–99.5", ">99.5")


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Count the rows outside their 95% and 99% predictive intervals."""
    rows, m = fit.rows, len(fit.rows)
    share = {due: 1 - rows.share_between(due / 2, 1 - due / 2) for due in _LIMITS}
    chance = {due: len(_LIMITS) * at_least(m * share[due], m, due) for due in _LIMITS}
    # Of the intervals that too many rows miss, show the clearest.
    due = min(_LIMITS, key=lambda each: (share[each] <= _LIMITS[each], round(chance[each], 12)))
    text = (
        f"{share[due]:.1%} of the direct estimates lie outside their {1 - due:.0%} predicted "
        f"range, against {due:.0%} expected."
    )
    advice = remedies.reshape(fit)
    owed = np.diff(_EDGES)
    heights = np.array([rows.share_between(*ends) for ends in pairwise(_EDGES)]) / owed
    band = by_chance(m, owed)
    picture = Picture(
        "bars", np.arange(len(_TICKS)), heights, "PIT (%)", "Found / expected", 1.0, band, _TICKS
    )
    yield Finding("tails", share[due], _LIMITS[due], chance[due], text, advice, picture)
