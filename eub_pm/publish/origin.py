"""What is being published: a fit, or figures made from one or from a model of people."""

from __future__ import annotations

from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.result import Result
from eub_pm.publish.naming import regions_of
from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import Declaration


def estimand_of(fitted: Any, purpose: str) -> Estimand:
    """Return the value inside a fit or an aggregate, or refuse anything else."""
    result = getattr(fitted, "result", fitted)
    if not isinstance(result, Estimand):
        raise DataError(
            f"{purpose} needs a fitted model, not a {type(fitted).__name__}. "
            "Pass what model.fit() returns."
        )
    return result


def fit_behind(result: Estimand) -> Result | None:
    """Return the area-level fit that some figures are, or come from, if it is at hand."""
    if isinstance(result, Aggregated):
        return None if result.origin is None else result.origin.model
    return result if isinstance(result, Result) else None


def declaration_of(areas: Areas) -> Declaration:
    """Return the options that a model was declared with, which the rows of any fit have."""
    assert areas.declaration is not None
    return areas.declaration


def definition_of(result: Estimand) -> str:
    """Say what defines the figures, such as a standard population or a poverty line."""
    return " ".join(result.definition) if isinstance(result, Aggregated) else ""


def what_is_counted(result: Estimand) -> str:
    """Say which columns the figures are of, if no unit says what they are."""
    fit, figures = fit_behind(result), result.figures()
    if fit is None or figures.display.unit or figures.contrast == "ratio":
        return ""
    areas = fit.areas
    if not areas.family.counts or figures.measure == "total":
        return f"The figures are of {areas.formula.response_name}."
    return f"Each figure is {areas.formula.response_name} ÷ {size_name(areas)}."


def size_name(areas: Areas) -> str:
    """Name what gives each row its weight: its columns, or else its role."""
    declared = declaration_of(areas)
    given = getattr(declared, declared.size_option)
    columns = given if isinstance(given, tuple) else (given,)
    if all(isinstance(column, str) for column in columns):
        return " to ".join(columns)
    return areas.family.size_label


def regions_in(result: Estimand, region: str | bool | None = None) -> pd.Series | None:
    """Return each area's region, preferring a column that the model groups the areas by."""
    fit = fit_behind(result)
    terms = () if fit is None else fit.areas.structure.terms
    modelled = tuple(term.columns[0] for term in terms if term.kind == "groups")
    return regions_of(result.figures(), region, modelled)
