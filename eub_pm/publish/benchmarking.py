"""Adjusting estimates so that they add up to a known total."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, first_few, suggests_keywords, warn
from eub_pm._util.notes import Note, Topic, worded
from eub_pm._util.options import BENCHMARK_METHODS
from eub_pm.families import FAMILIES, Family, get_family
from eub_pm.posterior.display import Naming, Units
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.reliability import GRADES, RULES
from eub_pm.publish.grading import graded
from eub_pm.publish.totals import KnownTotal, in_row_order, known_totals
from eub_pm.tables.cells.columns import refuse, to_numbers
from eub_pm.tables.keys import Keys

_ROUNDING = 1e-13
# A total is suspect if it is off both by this share of the estimates' own, and by this many times
# the error that their sum would have if all of them erred in one direction.
_FAR_SHARE = 0.5
_FAR_ERRORS = 3
# No model is wrong by the first factor. The second is enough if a known slip explains it closely.
_OTHER_UNITS = 20
_SLIP_FACTOR = 3
_SLIP_MATCH = 0.1

FAR_TOTAL = Topic(
    "benchmark.far_total",
    "{name} is {total:.6g}, but the estimates gave {before:.6g}.{others} Check the units. {advice}",
    "The estimates were moved a long way to agree with a known total.",
)
AT_THE_END = Topic(
    "benchmark.at_the_end",
    "Benchmarking took {areas} to the end of the possible range. Check the total and the weights.",
    "To agree with a known total, {areas} had to be put at the end of the possible range.",
)


@suggests_keywords
def benchmark(
    table: pd.DataFrame,
    weights: Any = None,
    total: float | Mapping[Any, float] | pd.Series | None = None,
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
    weights : array_like, Series, mapping or fit, optional
        One non-negative weight for each area, in row order or by area id. They are used as given:
        populations to meet a count, or shares that add up to 1 to meet a mean. Weights by area id
        alone hold at every time and in every stratum. With the fit itself, or by default with the
        table's column `population`, the model's populations are used: `total` is then the figure
        of all the areas together, in the units of the estimates.
    total : float, mapping or Series
        What the sum of weight × estimate must be; or one total for each group of `by`, each time,
        each stratum, or each combination of them. The estimates are in the units of `per`, so to
        meet a count divide the populations by `per`.
    by : array_like, Series, mapping, str or list of str, optional
        The group of each area, in row order or by area id; or names of the table's keys and
        columns. The time and the strata need not be named if the keys of `total` have them.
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
        If weights, groups and totals do not match the areas, or a total is in other units or
        cannot be reached.
    """
    check_choice("method", method, BENCHMARK_METHODS)
    estimate, cmse = _estimates_and_risk(table)
    support = _support(table, family)
    outside = (estimate < support[0]) | (estimate > support[1])
    refuse(outside, table.index, "The estimate is outside the family's range", "Check family=.")
    totals = known_totals(table, by, total)
    source = getattr(weights, "result", weights)
    by_population = source is None or isinstance(source, Estimand)
    weight = _populations(table, source, totals) if by_population else _weights(table, weights)
    advice = _how_to_total(table, by_population)

    adjusted = estimate.copy()
    records, means, far = [], {}, []
    for known in totals:
        own, before = weight[known.rows], estimate[known.rows]
        if not own.any():
            raise DataError(
                f"{known.name} has only weights of zero. Give some area a positive weight."
            )
        people = own.sum()
        if by_population:
            own = own / people
        record = {"group": known.group, "total": known.value, "before": float(own @ before)}
        error = own @ np.sqrt(cmse[known.rows])
        if abs(known.value - own @ before) > max(
            _FAR_SHARE * own @ np.abs(before), _FAR_ERRORS * error
        ):
            _check_units(known, own @ before, people, table.attrs.get("per", 1), advice)
            far.append((known, float(own @ before)))
        if method == "ratio":
            _check_one_sign(before, own, known.value, known.name, support)
            start, slope = np.zeros(len(own)), before
        else:
            start, slope = before, own * cmse[known.rows]
        adjusted[known.rows] = _meet(start, slope, own, known.value, support, known.name, advice)
        records.append(record)
        means[known.group or ""] = float(known.value / own.sum())

    notes: list[Note] = []
    if far:
        others = f" {len(far) - 1:,} more groups are as far off." if far[1:] else ""
        known, given = far[0]
        facts = {"others": others, "advice": advice, "name": known.name}
        notes.append(FAR_TOTAL.note(total=known.value, before=given, **facts))
    if (stopped := np.isin(adjusted, support) & (adjusted != estimate)).any():
        notes.append(AT_THE_END.note(areas=first_few(Naming.of(table).rows()[stopped])))
    result = with_adjustment(table, adjusted, support)
    result.attrs = copy.deepcopy(table.attrs) | {
        "benchmark": {"method": method, "totals": records},
        "benchmark_means": means,
        "benchmark_by_population": by_population,
        "warnings": [*table.attrs.get("warnings", ()), *worded(notes)],
    }
    for note in notes:
        warn(note)
    return result


def _weights(table: pd.DataFrame, given: Any) -> np.ndarray:
    labels = table.index
    weight = to_numbers(in_row_order(table, given, "weights"), labels)
    refuse(np.isnan(weight), labels, "The weight is missing", "Give 0 if it is not in the total.")
    refuse(weight < 0, labels, "The weight is negative", "Weights must be zero or more.")
    return weight


def _populations(
    table: pd.DataFrame, source: Estimand | None, totals: list[KnownTotal]
) -> np.ndarray:
    people = table.get("population")
    if source is not None:
        figures = source.figures()
        known = figures.trials if figures.population is None else figures.population
        people = None if known is None else pd.Series(known, figures.labels).reindex(table.index)
    if people is None:
        raise DataError(
            "There are no populations to weight the areas by. Give the model population= "
            "(--population), or give weights= (--benchmark-weights). For counts, that may be the "
            "fit itself."
        )
    times = Keys.of_table(table).times(table.index)
    if totals[0].group is None and times is not None and times.nunique() > 1:
        raise DataError(
            f"One overall figure cannot stand for every {times.name}. Give a total for each."
        )
    return _weights(table, people)


def _how_to_total(table: pd.DataFrame, by_population: bool) -> str:
    if by_population:
        units = Units.of(table.attrs).after("")
        return (
            "With the model's populations, the total is the figure of all the areas together, in "
            f"the units of the estimates{f' ({units})' if units else ''}. To meet a count, give "
            "weights=."
        )
    advice = "The total is the sum of weight × estimate; for a mean, give weights that add up to 1."
    if (per := table.attrs.get("per", 1)) == 1:
        return advice
    return (
        f"{advice} The estimates are per {per:,.12g}: to meet a count, divide the weights "
        "by that, or multiply the total by it."
    )


def _check_units(known: KnownTotal, before: float, people: float, per: float, advice: str) -> None:
    """Refuse a total that is too far from the estimates' own to be in the same units."""
    if known.value == 0 or before == 0:
        return
    factor = _times_apart(known.value, before)
    # A mean taken for a sum, `per` forgotten, or both.
    slips = (people, per, people * per, people / per)
    explained = any(abs(factor / _times_apart(slip, 1) - 1) < _SLIP_MATCH for slip in slips)
    if factor > _OTHER_UNITS or (explained and factor > _SLIP_FACTOR):
        raise DataError(
            f"{known.name} is {known.value:.6g}, but the estimates give {before:.6g}, so it is "
            f"in other units. {advice}"
        )


def _times_apart(first: float, second: float) -> float:
    return max(abs(first / second), abs(second / first))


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


def with_adjustment(
    table: pd.DataFrame, adjusted: np.ndarray, support: tuple[float, float]
) -> pd.DataFrame:
    """Return a copy of a table with other estimates, whose errors allow for the move."""
    estimate, cmse = (to_numbers(table[name], table.index) for name in ("estimate", "cmse"))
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
    is_graded = "reliability" in table.columns and table.attrs.get("reliability") in RULES
    if is_graded and table.attrs.get("contrast") != "difference":
        result["reliability"] = _regraded(result)
    return result


def _regraded(table: pd.DataFrame) -> np.ndarray:
    """Grade the adjusted estimates, which are never the more reliable for having moved."""
    after = graded(table, table.attrs["reliability"])
    before, order = table["reliability"].to_numpy(object), pd.Index(GRADES)
    return np.where(order.get_indexer(after) > order.get_indexer(before), after, before)
