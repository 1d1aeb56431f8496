"""The grades that the report and the workbook give to figures."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
import pandas as pd

from eub_pm.posterior.display import Units
from eub_pm.posterior.reliability import LEVEL, RELEASE, RULES, Precision, grades, statement

_FOR_PROPORTIONS = "nchs"
_PERCENT = 100


def graded(table: pd.DataFrame, rule: str, whole: float | None = None) -> np.ndarray:
    """Apply a rule to a table's own columns. `whole` is what a share of 100% is written as."""
    attrs = table.attrs
    shares = whole is not None or attrs.get("measure") == "share"
    scale = whole or attrs.get("per", 1)
    width = np.zeros(len(table))
    if {"lower", "upper"} <= set(table.columns):
        # Limits at another level are converted as a normal distribution's would be.
        wanted, own = (
            NormalDist().inv_cdf(0.5 + p / 2) for p in (LEVEL, attrs.get("level", LEVEL))
        )
        width = (table["upper"] - table["lower"]).to_numpy(float) / scale * (wanted / own)
    cv = np.asarray(table.get("cv", np.nan), float)
    return grades(rule, Precision(table["estimate"].to_numpy(float) / scale, cv, width, shares))


def published_grades(table: pd.DataFrame) -> np.ndarray:
    """Return the column `reliability`, except that shares are judged as proportions.

    A relative error condemns a share for being small: 3% ± 2 fails where 97% ± 2 passes.
    """
    if "reliability" not in table.columns:
        return np.full(len(table), RELEASE, object)
    whole = _whole(table)
    already = table.attrs.get("reliability") == _FOR_PROPORTIONS and _is_share(table)
    if whole is None or already:
        return table["reliability"].to_numpy(object)
    return graded(table, _FOR_PROPORTIONS, whole)


def published_rule(table: pd.DataFrame) -> str:
    """State the rule behind `published_grades`, if it is known."""
    if _whole(table) is not None:
        return statement(_FOR_PROPORTIONS, shares=True)
    rule = table.attrs.get("reliability")
    return statement(rule, _is_share(table)) if rule in RULES else ""


def _is_share(table: pd.DataFrame) -> bool:
    return table.attrs.get("measure") == "share"


def _whole(table: pd.DataFrame) -> float | None:
    """Return what 100% is written as, if the figures are to be judged as proportions."""
    if not {"lower", "upper"} <= set(table.columns) or table.attrs.get("contrast"):
        return None
    per = table.attrs.get("per", 1)
    if _is_share(table):
        # What is counted per 1,000 is so rare that any interval would pass as a proportion's.
        return per if per <= _PERCENT else None
    in_percent = Units.of(table.attrs).sign == "%" and table.attrs.get("measure") == "mean"
    return _PERCENT if in_percent and table["estimate"].between(0, _PERCENT).all() else None
