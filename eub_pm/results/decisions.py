"""The tables of flags and ranks, from the posterior of the estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm.errors import DataError, check_probability, warn
from eub_pm.parallel import stream
from eub_pm.results.base import Result
from eub_pm.results.table import unscaled
from eub_pm.risk.columns import Request
from eub_pm.risk.decisions import probabilities, q_values, rank_summary
from eub_pm.risk.mixture import Joint


def _posterior(result: Result, request: Request) -> Joint:
    source = result.posterior(None, request.progressbar)
    for note in result.posterior_notes():
        warn(note)
    return source


def flags(result: Result, fdr: float, request: Request) -> pd.DataFrame:
    """Flag the rows above the threshold or, with none, those that have an effect."""
    fdr = check_probability("fdr", fdr)
    if request.threshold is None and result.problem.p == 1:
        raise DataError(
            "With p=1 every area has an effect by assumption. Estimate p, or give a threshold."
        )
    probability = probabilities(_posterior(result, request), unscaled(request, result.areas))
    q_value = q_values(probability)
    columns = {"probability": probability, "q_value": q_value, "flagged": q_value <= fdr}
    return pd.DataFrame(columns, index=result.areas.labels.copy())


def ranks(result: Result, request: Request, seed: int) -> pd.DataFrame:
    """Rank the areas from lowest to highest, within each time if there are several."""
    areas, time = result.areas, result.areas.structure.time
    within = (
        [np.arange(len(areas.z))]
        if time is None
        else [np.flatnonzero(time == each) for each in np.unique(time)]
    )
    found = rank_summary(_posterior(result, request), request, stream(seed, 3), within)
    table = pd.DataFrame(found, areas.labels.copy(), ["rank", "rank_lower", "rank_upper"])
    return table.astype({"rank_lower": int, "rank_upper": int})
