"""Adjusting estimates so that they add up to a known total."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, first_few, suggests_keywords, warn
from eub_pm.families import FAMILIES, Family, get_family
from eub_pm.posterior.display import Naming
from eub_pm.posterior.reliability import GRADES, LEVEL, RULES, Precision, grades
from eub_pm.tables.cells.columns import column_or_values, refuse, to_numbers

_ROUNDING = 1e-13
_SUM_NOT_MEAN = (
    "The total is the sum of weight × estimate; for a mean, give weights that add up to 1."
)


@suggests_keywords
def benchmark(
    table: pd.DataFrame,
    weights: Any,
    total: float | Mapping[Any, float] | pd.Series,
    *,
    by: Any = None,
    method: str = "ratio",
    family: str | Family | None = None,
) -> pd.DataFrame:
    """Adjust estimates so that their weighted sum meets a known total.

    An estimate that would leave the family's range stops at its end, and the others make up
    the difference.

    Parameters
    ----------
    table : DataFrame
        The result of `estimates`. It is not changed.
    weights : array_like, Series or mapping
        One non-negative weight for each area, in row order or by area id. They are used as given:
        populations to meet a count, or shares that add up to 1 to meet a mean. In a table
        of areas at several times, weights by area id alone hold at every time.
    total : float, mapping or Series
        What the sum of weight × estimate must be; with `by`, one total for each group. The
        estimates are in the units of `per`, so to meet a count divide the populations by `per`.
    by : array_like, Series or mapping, optional
        The group of each area, in row order or by area id. If the table has times and there are
        several totals, it is the time by default.
    method : {"ratio", "cmse"}
        "ratio" multiplies a group's estimates by one factor. "cmse" minimises the sum of
        adjustment² / CMSE, so each area moves in proportion to its weight times its CMSE.
    family : str or Family, optional
        Sets the range of the estimates. Needed only for a family of your own, or for a table that
        has lost its `attrs`, as one read from a file has.

    Returns
    -------
    DataFrame
        A copy with the new `estimate`, and the columns `unbenchmarked` and `adjustment`. `cmse`
        gains the squared adjustment and `cv` follows. `lower` and `upper` cover both the model's
        interval and that interval moved by the adjustment. `reliability` is graded again. Other
        columns still describe the model. ``attrs["benchmark"]`` holds the method and each total
        with the sum before.

    Raises
    ------
    DataError
        If weights, groups and totals do not match the areas, or a total cannot be reached.
    """
    check_choice("method", method, ("ratio", "cmse"))
    estimate, cmse = _estimates_and_risk(table)
    labels, support = table.index, _support(table, family)
    outside = (estimate < support[0]) | (estimate > support[1])
    refuse(outside, labels, "The estimate is outside the family's range", "Check family=.")
    weight = to_numbers(_per_area(table, weights, "weights"), labels)
    refuse(np.isnan(weight), labels, "The weight is missing", "Give 0 if it is not in the total.")
    refuse(weight < 0, labels, "The weight is negative", "Weights must be zero or more.")

    if by is None and isinstance(total, Mapping | pd.Series):
        times = Naming.of(table).times
        by = None if times is None else pd.Series(times, labels)
    adjusted, totals, suspect = estimate.copy(), [], []
    for group, rows, wanted in _groups(table, by, total):
        name = "The total" if group is None else f"The total of group {group!r}"
        w, before = weight[rows], estimate[rows]
        if not w.any():
            raise DataError(f"{name} has only weights of zero. Give some area a positive weight.")
        if method == "ratio":
            _check_one_sign(before, w, wanted, name, support)
            start, slope = np.zeros(len(w)), before
        else:
            start, slope = before, w * cmse[rows]
        adjusted[rows] = _meet(start, slope, w, wanted, support, name, _how_to_total(table))
        totals.append({"group": group, "total": wanted, "before": float(w @ before)})
        # Far off both in size and beyond any error of the estimates: usually a slip in units.
        if abs(wanted - w @ before) > max(0.5 * w @ np.abs(before), 3 * w @ np.sqrt(cmse[rows])):
            suspect.append(f"{name} is {wanted:.6g}, but the estimates gave {w @ before:.6g}.")

    notes = []
    if suspect:
        others = f" {len(suspect) - 1:,} more groups are as far off." if suspect[1:] else ""
        notes.append(f"{suspect[0]}{others} Check the units. {_how_to_total(table)}")
    if (stopped := np.isin(adjusted, support) & (adjusted != estimate)).any():
        names = Naming.of(table).rows()[stopped]
        notes.append(
            f"Benchmarking took {first_few(names)} to the end of the possible range. "
            "Check the total and the weights."
        )
    result = _with_estimates(table, estimate, adjusted, cmse, support)
    result.attrs = copy.deepcopy(table.attrs) | {
        "benchmark": {"method": method, "totals": totals},
        "warnings": [*table.attrs.get("warnings", ()), *notes],
    }
    for note in notes:
        warn(note)
    return result


def _how_to_total(table: pd.DataFrame) -> str:
    if (per := table.attrs.get("per", 1)) == 1:
        return _SUM_NOT_MEAN
    return (
        f"{_SUM_NOT_MEAN} The estimates are per {per:,.12g}: to meet a count, divide the weights "
        "by that, or multiply the total by it."
    )


def _estimates_and_risk(table: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(table, pd.DataFrame) or not {"estimate", "cmse"} <= set(table.columns):
        raise DataError(
            "Benchmarking needs a table with the columns 'estimate' and 'cmse'. Pass the result "
            "of estimates()."
        )
    if taken := [name for name in ("unbenchmarked", "adjustment") if name in table.columns]:
        raise DataError(
            f"The table has a column {taken[0]!r}, so it seems to be benchmarked already. Start "
            "from the result of estimates(), and give all the totals at once with by=."
        )
    estimate, cmse = (to_numbers(table[name], table.index) for name in ("estimate", "cmse"))
    unusable = np.isnan(estimate) | ~(cmse >= 0)
    remedy = "Pass the result of estimates()."
    refuse(unusable, table.index, "The estimate or CMSE is missing or not valid", remedy)
    return estimate, cmse


def _support(table: pd.DataFrame, family: str | Family | None) -> tuple[float, float]:
    if "support" in table.attrs:  # set by a transform, or by per=
        return tuple(table.attrs["support"])
    if family is None and table.attrs.get("family") not in FAMILIES:
        raise DataError(
            "The table does not record a built-in family, so the range of its estimates is not "
            "known. Pass family=, as you did to Model."
        )
    return get_family(table.attrs["family"] if family is None else family).support


def _per_area(table: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """Put values in row order. An id that is not in the table would be missing from the sum."""
    if isinstance(given, Mapping):
        given = pd.Series(dict(given))
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        ids, naming = given.index, Naming.of(table)
        by_area = naming.times is not None and not isinstance(ids, pd.MultiIndex)
        own = naming.ids if by_area else table.index
        faults = {
            "has no value for": own[~own.isin(ids)].unique(),
            "has ids that the table lacks:": ids[~ids.isin(own)],
            "repeats": ids[ids.duplicated()],
        }
        if found := [f"{text} {first_few(which)}" for text, which in faults.items() if len(which)]:
            raise DataError(
                f"{role} is matched by area id, but it {', and it '.join(found)}. Index it by "
                "the table's ids, spelt and typed alike, or pass a plain array in row order."
            )
        if by_area:
            given = given.reindex(own).set_axis(table.index)
    return column_or_values(table, given, role)


def _groups(table: pd.DataFrame, by: Any, total: Any) -> list[tuple[str | None, np.ndarray, float]]:
    """List each group's name, rows and total."""
    if isinstance(total, Mapping | pd.Series) == (by is None):
        raise DataError(
            "Give either one number as the total, or by= (each area's group) together with a "
            "dict or Series of totals by group."
        )
    if by is None:
        return [(None, np.arange(len(table)), _finite(total, "The total"))]
    codes, groups = pd.factorize(_per_area(table, by, "by"))
    refuse(codes < 0, table.index, "The group is missing", "Put every area in a group.")
    totals, known = dict(total.items()), set(groups)
    if len(totals) < len(total):
        raise DataError("A group has more than one total. Give each group one.")
    faults = {
        "no total for group": [group for group in groups if group not in totals],
        "no area in group": [group for group in totals if group not in known],
    }
    if found := [f"{text} {first_few(which)}" for text, which in faults.items() if which]:
        raise DataError(
            f"There is {', and '.join(found)}. Give one total for each group, spelt and typed as "
            "in by=."
        )
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [
        (str(group), rows, _finite(totals[group], f"The total of group {str(group)!r}"))
        for group, rows in zip(groups, members, strict=True)
    ]


def _finite(total: Any, name: str) -> float:
    if isinstance(total, bool) or not isinstance(total, numbers.Real) or not math.isfinite(total):
        raise DataError(f"{name} must be a finite number, not {total!r}.")
    return float(total)


def _check_one_sign(
    estimate: np.ndarray, weight: np.ndarray, total: float, name: str, support: tuple[float, float]
) -> None:
    """Refuse a factor that would move areas in opposite directions, or turn their order round."""
    values = np.append(estimate[weight > 0], np.clip(total, *support))
    if values.min() < 0 < values.max():
        raise DataError(
            f"{name} and its estimates are not all of one sign, so a common factor makes no "
            "sense. Use method='cmse'."
        )


def _meet(
    start: np.ndarray,
    slope: np.ndarray,
    weight: np.ndarray,
    total: float,
    support: tuple[float, float],
    name: str,
    advice: str,
) -> np.ndarray:
    """Return start + step × slope, clipped to the support, at the step that meets the total."""
    values, free = start.copy(), slope != 0
    # Pinning areas at a bound only lengthens the step, so none ever has to be released.
    while (leverage := weight[free] @ slope[free]) != 0:
        step = (total - weight @ np.where(free, start, values)) / leverage
        moved = start[free] + step * slope[free]
        values[free] = np.clip(moved, *support)
        inside = values[free] == moved
        if inside.all():
            return values
        free[np.flatnonzero(free)[~inside]] = False
    nearest = weight @ values
    if abs(nearest - total) <= _ROUNDING * max(abs(total), weight @ np.abs(start)):
        return values
    stuck = ""
    if (slope[weight > 0] == 0).any():
        stuck = " An estimate of 0 cannot move by 'ratio', nor one with a CMSE of 0 by 'cmse'."
    raise DataError(
        f"{name}, {total:.6g}, cannot be reached: with estimates from {support[0]:g} to "
        f"{support[1]:g} the nearest is {nearest:.6g}.{stuck} Check the total and the weights. "
        f"{advice}"
    )


def _with_estimates(
    table: pd.DataFrame,
    estimate: np.ndarray,
    adjusted: np.ndarray,
    cmse: np.ndarray,
    support: tuple[float, float],
) -> pd.DataFrame:
    result, adjustment = table.copy(), adjusted - estimate
    risk = cmse + adjustment**2
    result["estimate"], result["cmse"] = adjusted, risk
    with np.errstate(divide="ignore", invalid="ignore"):
        result["cv"] = np.sqrt(risk) / np.abs(adjusted)
    # The CMSE counts the adjustment as error, so an interval may grow but never gives up ground.
    for limit, outward in (("lower", np.minimum), ("upper", np.maximum)):
        if limit in table.columns:
            moved = to_numbers(table[limit], table.index) + outward(adjustment, 0)
            result[limit] = np.clip(moved, *support)
    result["unbenchmarked"], result["adjustment"] = estimate, adjustment
    if "reliability" in table.columns and table.attrs.get("reliability") in RULES:
        result["reliability"] = _regraded(result)
    return result


def _regraded(table: pd.DataFrame) -> np.ndarray:
    """Grade the adjusted estimates, which are never the more reliable for having moved."""
    attrs, per = table.attrs, table.attrs.get("per", 1)
    width = np.zeros(len(table))
    if {"lower", "upper"} <= set(table.columns):
        # Limits at another level are converted as a normal distribution's would be.
        wanted, own = (NormalDist().inv_cdf(0.5 + p / 2) for p in (LEVEL, attrs["level"]))
        width = (table["upper"] - table["lower"]).to_numpy(float) / per * (wanted / own)
    estimate, cv = table["estimate"].to_numpy(float) / per, table["cv"].to_numpy(float)
    after = grades(
        attrs["reliability"], Precision(estimate, cv, width, attrs["measure"] == "share")
    )
    before, order = table["reliability"].to_numpy(object), pd.Index(GRADES)
    return np.where(order.get_indexer(after) > order.get_indexer(before), after, before)
