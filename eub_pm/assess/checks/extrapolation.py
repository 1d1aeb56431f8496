"""Whether areas with no sample lie far outside the covariates' range."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm._util.errors import first_few
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.assess.checks.residuals import row_name

_LIMIT = 1.0
_MOST_NAMED = 5


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Measure how far each term goes beyond its sampled range, in widths of that range."""
    areas, basis = fit.areas, fit.areas.basis
    if areas.sampled.all():
        return
    # Undo the rotation of the design, to get the user's terms, each centred and scaled.
    size = np.abs(basis.rotation).max(axis=1)
    terms = areas.design @ np.linalg.inv(basis.rotation / size[:, None])
    low, high = terms[areas.sampled].min(axis=0), terms[areas.sampled].max(axis=0)
    varies = np.flatnonzero(high - low > 1e-9 * np.maximum(np.abs(low), np.abs(high)))
    if not len(varies):
        return
    others = np.flatnonzero(~areas.sampled)
    place = (terms[others][:, varies] - low[varies]) / (high - low)[varies]
    beyond = (np.abs(place - 0.5) - 0.5).clip(min=0).round(9)
    column, farthest = int(beyond.max(axis=0).argmax()), beyond.max(axis=1)
    term = basis.terms[varies[column]]
    far = np.argsort(-farthest, kind="stable")[: max((farthest > _LIMIT).sum(), 1)]
    names = [row_name(areas, row) for row in others[far[:_MOST_NAMED]]]
    listed = first_few(names)
    if len(far) > _MOST_NAMED:
        listed += f" and {len(far) - _MOST_NAMED:,} more"
    text = "Every area with no sample lies within the sampled range of each term."
    if farthest.any():
        text = (
            f"{names[0]!r} has no sample, and its {term} lies {farthest.max():.2g} times the "
            "width of the sampled range beyond it."
        )
    advice = (
        f"check {term} in {listed}; if it is right, use a form of it with a shorter tail, such "
        "as its logarithm, or withhold those estimates"
    )
    values = terms[others, varies[column]] / size[varies[column]] + basis.centre[varies[column]]
    marked = dict(zip(far.tolist(), names, strict=False)) if farthest.any() else {}
    picture = Picture(
        "points", values, farthest, f"{term}, where unsampled", "Ranges beyond", marked=marked
    )
    yield Finding("extrapolation", farthest.max(), _LIMIT, np.nan, text, advice, picture)
