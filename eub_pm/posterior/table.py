"""The one path from a result to the tables that users read: labels, units and warnings."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, check_probability, first_few, warn
from eub_pm._util.notes import worded
from eub_pm._util.options import OVERALL, RELIABILITY_RULES
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.columns import Request
from eub_pm.posterior.display import POWER_OF_UNIT, Naming, display_attrs
from eub_pm.posterior.overall import chances_above, far_threshold, overall
from eub_pm.posterior.reliability import LEVEL, RULES, Figures, grades
from eub_pm.posterior.result import Result, described
from eub_pm.spec.areas import Areas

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
_NAIVE: dict[str, Any] = {"cmse": "naive"}


@dataclass(frozen=True)
class TableRequest(Request):
    """A request as the user made it: `threshold` is in the units of `per`."""

    overall: bool = False
    """Whether the threshold is the overall figure, which is yet to be found."""
    reliability: str = "statcan"


def checked_request(
    level: float,
    threshold: float | str | None,
    n_jobs: int | None = 1,
    progressbar: bool = False,
    reliability: str = "statcan",
) -> TableRequest:
    """Refuse a level, threshold or rule that makes no sense."""
    check_choice("reliability", reliability, RELIABILITY_RULES)
    level = check_probability("level", level)
    if isinstance(threshold, numbers.Real) and np.isfinite(threshold):
        return TableRequest(level, float(threshold), n_jobs, progressbar, False, reliability)
    if threshold is None or (isinstance(threshold, str) and threshold == OVERALL):
        return TableRequest(level, None, n_jobs, progressbar, bool(threshold), reliability)
    raise DataError(f"threshold must be a finite number or {OVERALL!r}, not {threshold!r}.")


def thresholds(
    result: Result, labels: pd.Index, request: TableRequest
) -> tuple[np.ndarray | None, dict[str, Any]]:
    """Return each row's threshold, free of `per`, and what `attrs` record of it."""
    per, given = result.areas.display.per, request.threshold
    if not request.overall:
        return None if given is None else np.full(len(labels), given / per), {"threshold": given}
    found = overall(result, request)
    recorded = found.recorded(per)
    threshold = recorded if found.times is None else OVERALL
    return found.of_rows(labels), {"threshold": threshold, "overall": recorded}


def estimates(
    result: Result, new: Areas | None, request: TableRequest, **options: Any
) -> pd.DataFrame:
    """Tabulate the fitted rows, or `new` ones, and record how in `attrs`.

    `options` go to the result's `estimate`.
    """
    areas = result.areas if new is None else new
    cuts, compared = thresholds(result, areas.labels, request)
    shown = display_attrs(result.areas)
    first = None if cuts is None else float(cuts[0])
    plain = Request(request.level, first, request.n_jobs, request.progressbar)
    found = result.estimate(new, plain, **options)
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.sqrt(found.columns["cmse"]) / np.abs(found.columns["estimate"])
    columns = {**found.columns, "direct": areas.direct, "sampled": areas.sampled.copy(), "cv": cv}
    again = _Again(result, new, plain, options.get("cmse") == "naive")
    if cuts is not None and np.ptp(cuts) > 0:
        columns["prob_exceed"] = again.chances(cuts)
    notes = [*found.notes, *_out_of_range(result, areas, columns)]
    if request.threshold is not None and new is None:
        chances = columns["prob_exceed"]
        notes += far_threshold(areas, request.threshold, columns["estimate"], chances)
    columns |= _of_the_input(result.areas, areas)
    if areas.display.names is not None:
        columns["label"] = areas.display.names.to_numpy(object, copy=True)
    columns["direct_se"] = areas.direct_se
    own_limits = request.level == LEVEL or not RULES[request.reliability].needs_interval
    limits = columns if own_limits else again.limits(LEVEL)
    width = limits["upper"] - limits["lower"]
    figures = Figures(columns["estimate"], cv, width, shown["measure"] == "share")
    columns["reliability"] = grades(request.reliability, figures)
    if (per := areas.display.per) != 1:
        for name in columns.keys() & POWER_OF_UNIT.keys():
            columns[name] = columns[name] * per ** POWER_OF_UNIT[name]
    ordered = {name: columns[name] for name in _ORDER if name in columns} | columns
    table = pd.DataFrame(ordered, index=areas.labels.copy(), copy=False)
    table.attrs = {
        "family": areas.family.name,
        "level": request.level,
        **compared,
        **found.details,
        **shown,
        "reliability": request.reliability,
        "warnings": worded([*result.warnings, *notes]),
    }
    if per != 1 or result.support != areas.family.support:
        table.attrs["support"] = [end * per for end in result.support]
    for note in notes:
        warn(note)
    return table


class _Again(NamedTuple):
    """Further readings of the posterior behind a table's limits, with no refits."""

    result: Result
    new: Areas | None
    request: Request
    naive: bool

    def _columns(self, request: Request) -> dict[str, np.ndarray]:
        if self.naive:
            return self.result.estimate(self.new, request, **_NAIVE).columns
        return described(self.result.posterior(self.new), request)

    def limits(self, level: float) -> dict[str, np.ndarray]:
        return self._columns(replace(self.request, level=level, threshold=None))

    def chances(self, cuts: np.ndarray) -> np.ndarray:
        if not self.naive:
            return chances_above(self.result.posterior(self.new), cuts, self.request)[0]
        chances = np.empty(len(cuts))
        for cut in np.unique(cuts):
            found = self._columns(replace(self.request, threshold=float(cut)))
            chances[cuts == cut] = found["prob_exceed"][cuts == cut]
        return chances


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
    names = Naming.of_areas(areas).rows()
    ends = direct.min() == 0 or direct.max() == top
    scale = ("arcsine" if ends else "logit") if shares else "log"
    return [
        f"Every direct estimate is {'from 0 to 1' if shares else 'zero or more'}, but the "
        f"estimate or a limit is outside that range for {first_few(names[outside])}. If "
        f"such values are impossible, use transform={scale!r} (--transform {scale})."
    ]
