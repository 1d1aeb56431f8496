"""Whether a few areas set ν and p for all the others.

A slab stretches to hold a wild value, so its PIT looks ordinary. This check therefore measures the
farthest rows against the scatter of the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eub_pm._util.errors import first_few
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import LEVEL, Finding, Picture
from eub_pm.families import ops

_LIMIT = 0.75
_MOST, _ROWS_FOR_EACH = 5, 40
"""One row may be an outlier, and one more for each 40 rows, up to five."""
_MOST_SHOWN = 2_000
_FEWEST_SPARE_ROWS = 8
_REWEIGHTINGS = 5
_NORMAL_KURTOSIS = 3


class _Farthest(NamedTuple):
    """Some number of the rows that lie farthest from their predictions."""

    rows: int
    share: float
    """Of all the squared deviations."""
    p_value: float


def _squares(fit: CheckedFit, few: int) -> np.ndarray:
    """Return squared deviations, in units of the variance that all but a few rows show."""
    rows = fit.all_rows
    areas, centre = rows.leading.areas, rows.centre
    family = areas.family
    direct = family.direct(areas.z, areas.n)
    # The variance halfway between them tames the skewness of small counts.
    unit = family.variance((direct + centre) / 2)
    squares = np.where(areas.censored, 0.0, (direct - centre) ** 2 / unit)
    noise = 1 / areas.n + rows.leading.cavities.variance * family.variance(centre)
    shape = 1 / family.precision(centre, np.ones(len(rows)))
    scale = float(np.median(noise / shape))
    # The method of moments for the variance of the area effects, without the farthest rows.
    for _ in range(_REWEIGHTINGS):
        variance = noise + scale * shape
        weight = (shape / variance) ** 2
        weight[np.argpartition(-squares / variance, few)[:few]] = 0
        scale = max(weight @ ((squares - noise) / shape) / weight.sum(), 0.0)
    return squares / (noise + scale * shape)


def _farthest(descending: np.ndarray, count: int, trials: int) -> _Farthest:
    """Test the least of the `count` largest squares against the rest, by Student's t."""
    held, rest = descending[:count].sum(), descending[count:]
    left = max(rest.sum(), len(rest))
    # If only some areas have an effect, those few are all that tell the slab's variance.
    degrees = np.clip(_NORMAL_KURTOSIS * rest.sum() ** 2 / (rest @ rest + 1e-300), 1, len(rest))
    t = np.sqrt(descending[count - 1] * degrees / left)
    # Bonferroni's rule, over two tails, the counts tried, and the rows that could be farthest.
    p_value = 2 * trials * (degrees + 1) * ops.special().stdtr(degrees, -t)
    return _Farthest(count, held / (held + left), p_value)


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Measure the share of all the squared deviations that the farthest rows hold."""
    rows = fit.all_rows
    if len(rows) - rows.design.shape[1] < _FEWEST_SPARE_ROWS:
        return
    few = min(1 + len(rows) // _ROWS_FOR_EACH, _MOST)
    squares = _squares(fit, few)
    order = np.argsort(-squares)
    trials = [_farthest(squares[order], count, few) for count in range(1, few + 1)]
    failing = [each for each in trials if each.share > _LIMIT and each.p_value < LEVEL]
    count, share, p_value = min(failing, key=lambda each: each.p_value, default=trials[0])

    names = {place: rows.name(row) for place, row in enumerate(order[:count])}
    listed = first_few(names.values())
    text = f"{share:.0%} of the squared deviations from the predictions come from {listed}."
    advice = (
        f"check the figures of {listed}; if they are right, add a covariate that marks what is "
        "special there"
    )
    shown = np.sqrt(squares[order[:_MOST_SHOWN]])
    places = np.arange(1.0, len(shown) + 1)
    picture = Picture("points", places, shown, "Rank", "Deviation, in SDs", marked=names)
    yield Finding("outliers", share, _LIMIT, p_value, text, advice, picture)
