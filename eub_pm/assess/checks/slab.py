"""Whether the Poisson slab lets the lowest predicted rates fall to next to nothing.

That slab is a gamma distribution of shape ν × the predicted rate. One ν serves all rows, so where
the rates vary widely the lowest get a shape under 1, which piles their prior up at zero. The
constant-shape slab gives every row the same relative spread.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding, Picture

_LIMIT = 0.001
"""As a share of the rows. It is low, since each such limit would be published."""
_NEXT_TO_NOTHING = 0.01
"""As a share of a row's estimate."""
_LOWER_TAIL = 0.025
_LOW_RATE = 0.5
"""As a share of the mean predicted rate. Above it, the other slab would do much the same."""


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Count the rows of low predicted rate whose 95% interval reaches down to next to nothing."""
    if not any(each.family.name == "poisson" for each in fit.members):
        return
    rows = fit.rows
    is_low = rows.centre < _LOW_RATE * rows.centre.mean()
    if not is_low.any():
        return
    estimate, _ = rows.posterior.moments
    chance = rows.posterior.cdf(_NEXT_TO_NOTHING * estimate)
    share = float(np.mean(is_low & (chance > _LOWER_TAIL)))
    text = (
        f"{share:.1%} of the rows have a low predicted rate and a lower limit under "
        f"{_NEXT_TO_NOTHING:.0%} of their estimate."
    )
    rate = rows.centre * fit.areas.display.per
    picture = Picture("points", rate, chance, "Predicted rate", "Chance of next to nothing")
    advice = "try `family='poisson_shape'`"
    yield Finding("lower limits", share, _LIMIT, np.nan, text, advice, picture)
