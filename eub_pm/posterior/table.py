"""The one path from a posterior to the table that users read: labels, units and warnings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import warn
from eub_pm._util.notes import worded
from eub_pm.families import FAMILIES
from eub_pm.posterior.columns import Columns
from eub_pm.posterior.display import POWER_OF_UNIT, units_attrs
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.reliability import LEVEL, RULES, Precision, grades
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.thresholds import far_threshold, thresholds
from eub_pm.spec.areas import Areas

_FIRST_COLUMNS = (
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


def estimates(result: Estimand, new: Areas | None, request: TableRequest) -> pd.DataFrame:
    """Tabulate the rows of a fit or an aggregate, or `new` ones, and record how in `attrs`."""
    figures = result.figures(new)
    compared = thresholds(result, figures, request)
    width_level = LEVEL if RULES[request.reliability].needs_interval else None
    asked = replace(request, row_thresholds=compared.values, width_level=width_level)
    found = result.estimate(new, asked)

    columns = {**found.columns, "direct": figures.direct, "sampled": figures.sampled.copy()}
    notes = [*found.notes, *result.table_notes(new, columns)]
    if request.threshold is not None and new is None:
        above = columns["prob_exceed"]
        notes += far_threshold(figures, request.threshold, columns["estimate"], above)
    precision = _precision(figures, columns)
    columns["cv"] = precision.cv
    columns |= _of_the_input(figures, result.input_columns(new))
    columns["reliability"] = grades(request.reliability, precision)
    if figures.population is not None and figures.shows_population:
        columns["population"] = figures.population.copy()

    per = figures.display.per
    if per != 1:
        for name in columns.keys() & POWER_OF_UNIT.keys():
            columns[name] = columns[name] * per ** POWER_OF_UNIT[name]
    ordered = {name: columns[name] for name in _FIRST_COLUMNS if name in columns} | columns
    table = pd.DataFrame(ordered, index=figures.labels.copy(), copy=False)
    table.attrs = {
        "family": result.family_name,
        "level": request.level,
        **compared.attrs,
        **found.details,
        **units_attrs(figures),
        "reliability": request.reliability,
        "warnings": worded([*result.warnings, *notes]),
    }
    family = FAMILIES.get(result.family_name)
    if per != 1 or family is None or result.support != family.support:
        table.attrs["support"] = [end * per for end in result.support]
    for note in notes:
        warn(note)
    return table


def _precision(figures: Figures, columns: Columns) -> Precision:
    """Take from `columns` what the rules of reliability judge, and the table does not show."""
    # A difference may be near zero and still precise, so it says what size to judge it by.
    size = np.abs(columns.pop("size", columns["estimate"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.sqrt(columns["cmse"]) / size
    width = columns.pop("width", columns["upper"] - columns["lower"])
    shares = figures.measure == "share" and figures.contrast != "ratio"
    return Precision(size, cv, width, shares)


def _of_the_input(figures: Figures, treatment: Columns) -> Columns:
    columns = {}
    if figures.censored is not None:
        columns["censored"] = figures.censored.copy()
    columns |= treatment
    if figures.display.names is not None:
        columns["label"] = figures.display.names.to_numpy(object, copy=True)
    columns["direct_se"] = figures.direct_se
    return columns
