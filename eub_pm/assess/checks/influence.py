"""Whether an area that the others contradict pulls the coefficients its way."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm._util.errors import first_few
from eub_pm.assess.checks.algebra import span, unit
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import LEVEL, Finding, Picture

_LIMIT = 1.0
"""Cook's distance at which the coefficients move by about a standard error each."""
_MOST_CANDIDATES = 2_000


def _leverage(evidence: Evidence) -> np.ndarray:
    rows = evidence.every
    areas, doubt = rows.lead.areas, rows.lead.cavities.variance
    # A wild covariate gives a wild prediction, which says nothing of that row's precision.
    seen = areas.family.interior(areas.z, areas.n)
    tamed = rows.centre.clip(seen.min(), seen.max())
    scale = areas.family.variance(rows.centre) / areas.family.variance(tamed)
    gain = 1 / np.sqrt((rows.noise + rows.effect_variance) * scale + np.median(doubt))
    return np.square(span(unit(rows.design * gain[:, None]))).sum(axis=1)


def check(evidence: Evidence) -> Iterator[Finding]:
    """Find the rows with both a large Cook's distance and an improbable residual."""
    leverage, rows = _leverage(evidence), evidence.rows
    terms = leverage.sum()
    if rows is not evidence.every:
        rows = evidence.select(np.argsort(-leverage)[:_MOST_CANDIDATES])
    leverage, (below, upto) = leverage[rows.chosen], rows.bounds
    residual = rows.normal_scores[0]
    # A row that has a coefficient to itself cannot be contradicted.
    shared = leverage < 1 - 1e-9
    distance = shared * residual**2 * leverage / np.maximum(1 - leverage, 1e-9) / terms
    # Each row's share of the chance of a false alarm is its share of the leverage.
    p_values = 2 * np.minimum(upto, 1 - below) * terms / (leverage + 1e-300)
    guilty = np.flatnonzero((distance > _LIMIT) & (p_values < LEVEL))
    guilty = guilty[np.argsort(p_values[guilty] + 1e-12 / distance[guilty])]
    worst = int(guilty[0] if len(guilty) else distance.argmax())
    clear = guilty[p_values[guilty] <= max(100 * p_values[worst], 1e-6)]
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
