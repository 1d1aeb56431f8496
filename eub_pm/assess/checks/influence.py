"""Whether an area that the others contradict pulls the coefficients its way."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm._util.errors import first_few
from eub_pm.assess.checks.algebra import span, unit
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import LEVEL, Finding, Picture

_LIMIT = 1.0
"""Cook's distance at which the coefficients move by about a standard error each."""
_MOST_CANDIDATES = 2_000
"""In a large table, only so many rows of the highest leverage are examined."""
_LIKE_THE_WORST, _BEYOND_DOUBT = 100, 1e-6
"""Another row is named if its p-value is within that factor of the least, or is under this."""


def _leverage(fit: CheckedFit) -> np.ndarray:
    rows = fit.all_rows
    areas = rows.leading.areas
    # A wild covariate gives a wild prediction, which says nothing of that row's precision.
    seen = areas.family.interior(areas.z, areas.n)
    within_range = rows.centre.clip(seen.min(), seen.max())
    scale = areas.family.variance(rows.centre) / areas.family.variance(within_range)
    usual_error = np.median(rows.leading.cavities.variance)
    gain = 1 / np.sqrt((rows.noise + rows.effect_variance) * scale + usual_error)
    return np.square(span(unit(rows.design * gain[:, None]))).sum(axis=1)


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Find the rows with both a large Cook's distance and an improbable residual."""
    leverage, rows = _leverage(fit), fit.rows
    terms = leverage.sum()
    if rows is not fit.all_rows:
        rows = fit.select(np.argsort(-leverage)[:_MOST_CANDIDATES])
    leverage = leverage[rows.chosen]
    below, upto = rows.bounds
    residual = rows.normal_scores.mean
    distance = residual**2 * leverage / np.maximum(1 - leverage, 1e-9) / terms
    # A row that has a coefficient to itself cannot be contradicted.
    distance[leverage >= 1 - 1e-9] = 0.0
    # Each row's share of the chance of a false alarm is its share of the leverage.
    p_values = 2 * np.minimum(upto, 1 - below) * terms / (leverage + 1e-300)
    failing = np.flatnonzero((distance > _LIMIT) & (p_values < LEVEL))
    failing = failing[np.argsort(p_values[failing] + 1e-12 / distance[failing])]
    worst = int(failing[0] if len(failing) else distance.argmax())
    clear = failing[p_values[failing] <= max(_LIKE_THE_WORST * p_values[worst], _BEYOND_DOUBT)]
    names = {int(row): rows.name(row) for row in (clear if len(clear) else [worst])}
    text = (
        f"Leaving out {rows.name(worst)!r} would move the coefficients by about "
        f"{np.sqrt(distance[worst]):.2g} standard errors."
    )
    advice = (
        f"check the response and covariates of {first_few(names.values())}; if they are right, "
        "add a covariate that marks what is special there"
    )
    picture = Picture("points", leverage, residual, "Leverage", "Residual", marked=names)
    yield Finding("influence", distance[worst], _LIMIT, p_values[worst], text, advice, picture)
