"""What each row is compared with: a number that the user gave, or the overall figure."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from eub_pm._util.notes import Note, Topic
from eub_pm._util.options import OVERALL
from eub_pm.posterior.display import Units, units_attrs
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.request import TableRequest

FAR_THRESHOLD = Topic(
    "far_threshold",
    "The threshold, {threshold:.6g}, is far {side} all the estimates, which run from {span}. Give "
    "it in the same units, or use threshold='overall' (--threshold overall).",
)
_FAR_RATIO = 5
_FAR_RANGES = 2
_NO_CHANCE = 1e-3


class Thresholds(NamedTuple):
    """Each row's threshold, free of `per`, and what a table's `attrs` record of it."""

    values: np.ndarray | None
    attrs: dict[str, Any]


def thresholds(result: Estimand, figures: Figures, request: TableRequest) -> Thresholds:
    """Return the threshold of each row of `figures`, if one was asked for."""
    per = figures.display.per
    if request.overall:
        overall = result.overall()
        recorded = overall.recorded(per)
        named = recorded if overall.peers is None else OVERALL
        return Thresholds(
            overall.of_rows(figures.labels), {"threshold": named, "overall": recorded}
        )
    if request.threshold is None:
        return Thresholds(None, {"threshold": None})
    values = np.full(len(figures.labels), request.threshold / per)
    return Thresholds(values, {"threshold": request.threshold})


def far_threshold(
    figures: Figures, threshold: float, estimate: np.ndarray, above: np.ndarray
) -> list[Note]:
    """Warn of a threshold, in the user's units, that is nowhere near any of the estimates."""
    if figures.contrast is not None:
        return []  # every area may well have changed
    low = estimate.min() * figures.display.per
    high = estimate.max() * figures.display.per
    settled = above.max() < _NO_CHANCE or above.min() > 1 - _NO_CHANCE
    distance = max(threshold - high, low - threshold)
    beyond = settled and len(estimate) > 1 and distance > _FAR_RANGES * (high - low)
    # Rates differ by factors, so one in the wrong units can lie near them all, just above zero.
    other_scale = min(low, threshold) > 0 and max(threshold / high, low / threshold) > _FAR_RATIO
    if not (beyond or other_scale):
        return []
    span = Units.of(units_attrs(figures)).after(f"{low:.3g} to {high:.3g}")
    side = "above" if threshold > high else "below"
    return [FAR_THRESHOLD.note(threshold=threshold, side=side, span=span)]
