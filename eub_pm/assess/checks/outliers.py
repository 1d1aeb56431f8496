"""Whether a few areas set ν and p for all the others.

A slab stretches to hold a wild value, so its PIT looks ordinary. This check therefore measures the
farthest rows against the scatter of the rest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm._util.errors import first_few
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import LEVEL, Finding, Picture
from eub_pm.families import ops

_LIMIT = 0.75
_MOST = 5
_ROWS_FOR_EACH = 40
_MOST_SHOWN = 2_000


def _squares(evidence: Evidence, few: int) -> np.ndarray:
    """Return squared deviations, in units of the variance that all but a few rows show."""
    rows = evidence.every
    areas, centre = rows.lead.areas, rows.centre
    family = areas.family
    direct = family.direct(areas.z, areas.n)
    # The variance halfway between them tames the skewness of small counts.
    unit = family.variance((direct + centre) / 2)
    squares = np.where(areas.censored, 0.0, (direct - centre) ** 2 / unit)
    noise = 1 / areas.n + rows.lead.cavities.variance * family.variance(centre)
    shape = 1 / family.precision(centre, np.ones(len(rows)))
    scale = float(np.median(noise / shape))
    for _ in range(5):
        variance = noise + scale * shape
        weight = (shape / variance) ** 2
        weight[np.argpartition(-squares / variance, few)[:few]] = 0
        scale = max(weight @ ((squares - noise) / shape) / weight.sum(), 0.0)
    return squares / (noise + scale * shape)


def check(evidence: Evidence) -> Iterator[Finding]:
    """Measure the share of all the squared deviations that the farthest rows hold."""
    rows = evidence.every
    if len(rows) - rows.design.shape[1] < 8:
        return
    few = min(1 + len(rows) // _ROWS_FOR_EACH, _MOST)
    squares = _squares(evidence, few)
    order, trials = np.argsort(-squares), []
    for count in range(1, few + 1):
        rest = squares[order[count:]]
        left = max(rest.sum(), len(rest))
        # If only some areas have an effect, those few are all that tell the slab's variance.
        degrees = np.clip(3 * rest.sum() ** 2 / (rest @ rest + 1e-300), 1, len(rest))
        t = np.sqrt(squares[order[count - 1]] * degrees / left)
        held = squares[order[:count]].sum()
        p_value = 2 * few * (degrees + 1) * ops.special().stdtr(degrees, -t)
        trials.append((held / (held + left), p_value, count))
    failing = [each for each in trials if each[0] > _LIMIT and each[1] < LEVEL]
    share, p_value, count = min(failing, key=lambda each: each[1], default=trials[0])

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
