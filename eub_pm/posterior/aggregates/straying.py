"""Noticing a change or a gap that the direct figures show, and the formula leaves no room for."""

from __future__ import annotations

import numpy as np

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.families import ops
from eub_pm.posterior.display import Naming
from eub_pm.posterior.figures import Figures

CONTRAST_STRAYS = Topic(
    "contrast_strays",
    "The direct contrasts differ from the model's by more than chance, most of all for {rows}. A "
    "model shows only the differences that its formula allows, so add a term in which they can "
    "vary, such as (1 | {keys}), before you publish these.",
    "The model may have smoothed away real differences here: the raw figures disagree with it by "
    "more than chance, most of all for {rows}.",
)
_LARGEST_RELATIVE_ERROR = 0.15
"""A direct figure this precise rests on enough events to be nearly normal."""
_FALSE_ALARMS = 0.01
_MOST_NAMED = 3
_WORTH_NAMING = 3.0
"""Standard errors."""


def straying(
    figures: Figures, estimate: np.ndarray, size: np.ndarray, contrasted: list[str]
) -> list[Note]:
    """Test the largest gap between a direct contrast and its estimate, and all of them together.

    The estimates lean towards the direct figures, so both tests err on the side of silence.
    """
    if figures.measure == "life_expectancy":
        return []  # its relative error is small even when it rests on a handful of deaths
    error = figures.direct_se
    is_precise = (error > 0) & (error < _LARGEST_RELATIVE_ERROR * np.abs(size))
    if not is_precise.any():
        return []
    score = np.abs(figures.direct - estimate)[is_precise] / error[is_precise]
    special = ops.special()
    of_largest = 2 * special.ndtr(-score.max()) * len(score)
    of_all = special.chdtrc(len(score), (score**2).sum())
    if min(of_largest, of_all) > _FALSE_ALARMS / 2:
        return []
    worst = np.argsort(-score)[:_MOST_NAMED]
    worst = worst[score[worst] >= min(score.max(), _WORTH_NAMING)]
    rows = first_few(Naming.of_figures(figures).rows()[is_precise][worst])
    keys = ":".join([*(str(name) for name in figures.keys.area if name is not None), *contrasted])
    return [CONTRAST_STRAYS.note(rows=rows, keys=keys)]
