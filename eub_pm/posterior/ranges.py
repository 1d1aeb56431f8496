"""Noticing estimates that lie outside the range of every direct figure."""

from __future__ import annotations

import numpy as np

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.posterior.columns import Columns
from eub_pm.posterior.display import Naming
from eub_pm.posterior.figures import FEWEST_FOR_A_RANGE
from eub_pm.spec.areas import Areas

OUT_OF_RANGE = Topic(
    "out_of_range",
    "Every direct estimate is {span}, but the estimate or a limit is outside that range for "
    "{areas}. If such values are impossible, use transform={scale!r} (--transform {scale}).",
)


def out_of_range(fitted: Areas, tabulated: Areas, columns: Columns) -> list[Note]:
    """Warn if a model of positive values or shares gives figures that none of them could have."""
    direct = fitted.only_sampled(fitted.direct)
    if len(direct) < FEWEST_FOR_A_RANGE or direct.min() < 0:
        return []
    shares = direct.max() <= 1
    top = 1.0 if shares else np.inf
    too_low = np.minimum(columns["lower"], columns["estimate"]) < 0
    too_high = np.maximum(columns["upper"], columns["estimate"]) > top
    outside = too_low | too_high
    if not outside.any():
        return []
    scale = "log"
    if shares:
        reaches_an_end = direct.min() == 0 or direct.max() == top
        scale = "arcsine" if reaches_an_end else "logit"
    names = first_few(Naming.of_areas(tabulated).rows()[outside])
    span = "from 0 to 1" if shares else "zero or more"
    return [OUT_OF_RANGE.note(span=span, areas=names, scale=scale)]
