"""The one path from a result to the tables that users read: labels, units and warnings."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.areas import Areas
from eub_pm.errors import DataError, check_probability, first_few, warn
from eub_pm.results.base import Result
from eub_pm.risk.columns import Request
from eub_pm.transforms import IDENTITY

_ORDER = (
    "direct",
    "synthetic",
    "estimate",
    "prob_effect",
    "posterior_var",
    "cmse",
    "cv",
    "lower",
    "upper",
    "sampled",
    "prob_exceed",
)
_FEWEST_FOR_A_RANGE = 10
_POWER_OF_UNIT = {
    **dict.fromkeys(("direct", "synthetic", "estimate", "lower", "upper"), 1),
    **dict.fromkeys(("posterior_var", "cmse", "r1", "r2", "b"), 2),
    **dict.fromkeys(("variance_given", "variance_used"), 2),
}


def checked_request(
    level: float, threshold: float | None, n_jobs: int | None = 1, progressbar: bool = False
) -> Request:
    """Refuse a level or threshold that makes no sense."""
    if threshold is not None and not (
        isinstance(threshold, numbers.Real) and np.isfinite(threshold)
    ):
        raise DataError(f"threshold must be a finite number, not {threshold!r}.")
    threshold = None if threshold is None else float(threshold)
    return Request(check_probability("level", level), threshold, n_jobs, progressbar)


def unscaled(request: Request, areas: Areas) -> Request:
    """Return the request with its threshold taken out of the units of `per`."""
    if request.threshold is None:
        return request
    return replace(request, threshold=request.threshold / areas.display.per)


def estimates(result: Result, new: Areas | None, request: Request, **options: Any) -> pd.DataFrame:
    """Tabulate the fitted rows, or `new` ones, and record how in `attrs`.

    `options` go to the result's `estimate`.
    """
    areas = result.areas if new is None else new
    found = result.estimate(new, unscaled(request, areas), **options)
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.sqrt(found.columns["cmse"]) / np.abs(found.columns["estimate"])
    columns = {**found.columns, "direct": areas.direct, "sampled": areas.sampled.copy(), "cv": cv}
    notes = [*found.notes, *_out_of_range(result, areas, columns)]
    columns |= _of_the_input(result.areas, areas)
    if (per := areas.display.per) != 1:
        for name in columns.keys() & _POWER_OF_UNIT.keys():
            columns[name] = columns[name] * per ** _POWER_OF_UNIT[name]
    ordered = {name: columns[name] for name in _ORDER if name in columns} | columns
    table = pd.DataFrame(ordered, index=areas.labels.copy(), copy=False)
    table.attrs = {
        "family": areas.family.name,
        "level": request.level,
        "threshold": request.threshold,
        **found.details,
        "warnings": list(dict.fromkeys([*result.warnings, *notes])),
    }
    if per != 1 or result.support != areas.family.support:
        table.attrs["support"] = [end * per for end in result.support]
    for note in notes:
        warn(note)
    return table


def _of_the_input(fitted: Areas, areas: Areas) -> dict[str, np.ndarray]:
    """Return the columns that say how the input was treated, where there is something to say."""
    columns = {}
    if fitted.censoring is not None:
        columns["censored"] = areas.censored
    if fitted.smoothed:
        nothing = np.full(len(areas.z), np.nan)
        given, used = (nothing, nothing) if areas.variances is None else areas.variances[:2]
        columns |= {"variance_given": given.copy(), "variance_used": used.copy()}
    return columns


def _out_of_range(result: Result, areas: Areas, columns: dict[str, np.ndarray]) -> list[str]:
    """Warn if a model of positive values or shares gives figures that none of them could have."""
    fitted = result.areas
    if fitted.family.counts or result.support != IDENTITY.support:
        return []
    direct = fitted.only_sampled(fitted.direct)
    # A few figures can all be positive by chance.
    if len(direct) < _FEWEST_FOR_A_RANGE or direct.min() < 0:
        return []
    shares = direct.max() <= 1
    top = 1.0 if shares else np.inf
    outside = (np.minimum(columns["lower"], columns["estimate"]) < 0) | (
        np.maximum(columns["upper"], columns["estimate"]) > top
    )
    if not outside.any():
        return []
    ends = direct.min() == 0 or direct.max() == top
    scale = ("arcsine" if ends else "logit") if shares else "log"
    return [
        f"Every direct estimate is {'from 0 to 1' if shares else 'zero or more'}, but the "
        f"estimate or a limit is outside that range for {first_few(areas.labels[outside])}. If "
        f"such values are impossible, use transform={scale!r} (--transform {scale})."
    ]
