"""Expected counts by indirect standardisation."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggests_keywords, warn
from eub_pm._util.progress import announce
from eub_pm.tables.cells.columns import refuse
from eub_pm.tables.cells.remarks import plural, written
from eub_pm.tables.cells.spellings import combined, one_spelling
from eub_pm.tables.cells.suppressed import Range, count_range, means_no_data, ranges_of
from eub_pm.tables.records import strata as checks
from eub_pm.tables.records.grouping import AreaGroups, area_columns
from eub_pm.tables.records.inputs import Records, as_names, is_absent
from eub_pm.tables.records.rates import internal_rates, supplied_rates

_FILL_IN = "Fill in those cells or remove those rows; none is dropped for you."
_LEAVE_OUT = "leave those rows out with on_text='unsampled' (--on-text unsampled)"
_WRONG_UNITS = 30
"""Observed and expected totals this many times apart suggest rates in other units."""


class _Counts(NamedTuple):
    """The least and most that each row's count can be. They differ where it is suppressed."""

    low: np.ndarray
    high: np.ndarray


@suggests_keywords
def expected_counts(
    data: Any,
    *,
    count: str | None = None,
    population: str,
    area: str | Iterable[str],
    time: str | None = None,
    strata: str | Iterable[str] = (),
    rates: Any = None,
    per: float = 1,
    keep: str | Iterable[str] = (),
    missing: str | float | Iterable[str | float] | None = None,
    censored: tuple[int, int] | bool | None = None,
    on_text: str = "error",
) -> pd.DataFrame:
    """Compute each area's expected count: the sum over strata of population times rate.

    Parameters
    ----------
    data : data frame
        One or more rows for each area, usually one for each area and stratum.
    count : str, optional
        The column of observed cases. Supplied rates need none.
    population : str
        The column of population at risk.
    area : str or iterable of str
        The column of area ids, or several that make one up.
    time : str, optional
        A column of times, to give each area a row for each. The rates are those of all times
        together, unless this column is among the `strata` too.
    strata : str or iterable of str, optional
        The columns that define strata, such as age group and sex. Without them, one overall
        rate applies.
    rates : float, str, data frame, Series or mapping, optional
        Reference rates: one number; the name of a column of `data`; a table with the `strata`
        columns and a column "rate"; or a mapping from stratum to rate. By default, each
        stratum's rate over all areas, so that expected and observed totals agree.
    per : float, default 1
        The population to which supplied rates refer, such as 100000.
    keep : str or iterable of str, optional
        Columns to carry over, such as covariates. Each must be constant within an area.
    missing : str, number or iterable of them, optional
        Codes for a missing count or population. Such rows, and those with an empty cell, are then
        left out of both the observed and the expected count, with a warning.
    censored : (int, int) or True, optional
        The range of a count given as a word, such as "Suppressed"; or True if each cell states
        its own, as "<5" does. An area's total is then a range such as "31-47", which `Model`
        reads with `censored=True`. Empty cells and words such as "n.a." are then missing.
    on_text : {"error", "unsampled"}
        With "unsampled", other text counts as missing.

    Returns
    -------
    pandas.DataFrame
        One row for each area and time, in order of first appearance: `area`, `time`, the totals
        of `count` and `population`, "expected", and the `keep` columns.

    Raises
    ------
    DataError
        If a value is missing or negative, there are cases with no population, or a stratum has
        no rate or several.

    Warns
    -----
    EubWarning
        If rows labelled as totals, such as "Persons" or "All ages", or age bands that hold
        others are left out; if an area or a stratum is the sum of others; if a population is
        repeated; or if an area has no row for a stratum.
    """
    if isinstance(per, bool) or not isinstance(per, numbers.Real) or not 0 < float(per) < np.inf:
        raise DataError(f"per must be a positive number such as 100000, not {per!r}.")
    if rates is None and per != 1:
        raise DataError("per describes supplied rates. Give rates too, or leave per out.")
    if rates is None and count is None:
        raise DataError(
            "Give the observed cases with count= (--count), or reference rates with rates= "
            "(--rates or --rate)."
        )
    declared = None if censored is None or isinstance(censored, bool) else count_range(censored)
    is_censored = declared is not None or censored is True
    if is_censored and count is None:
        raise DataError("censored= (--censored) describes the counts. Give count= (--count).")
    area, strata = area_columns(area, time), as_names(strata)
    keys = [*area, *as_names(time)]
    records = Records.read(data, missing, on_text, drop=is_censored)
    records = checks.without_totals(records, area, [*as_names(time), *strata], population)
    for name in keys:
        records.require(name, is_absent(records.column(name)), _FILL_IN)
    for name in strata:
        records.require(name, _is_blank(records.column(name)), _FILL_IN)
    records = checks.without_wider_bands(records, keys, strata, population)
    groups = AreaGroups.read(records, area, time)
    levels = [_levels(records, groups, name) for name in strata]

    people = _people(records, population)
    counts = _counts(records, count, people, is_censored, declared)
    problem = f"Column {count!r} is positive where {population!r} is 0"
    refuse(
        (counts.low > 0) & (people == 0), records.labels, problem, "Correct one, or merge strata."
    )
    exact = np.where(counts.low == counts.high, counts.low, np.nan)
    checks.name_sums(groups, levels, [people, exact])
    checks.name_repeats(records, groups, levels, people, [population, *as_names(count)])
    checks.name_absent(groups, levels, people)

    usable = _usable(records, groups, {population: people, count: counts.low})
    low, high = (np.where(usable, end, 0) for end in counts)
    if rates is None:
        stratum = combined([np.zeros(len(records), int), *(pd.factorize(c)[0] for c in levels)])
        rate = internal_rates(low, high, np.where(usable, people, 0), stratum)
    else:
        rate = supplied_rates(rates, records, levels) / per
        _check_units(float(np.sum(people * rate, where=usable)), float(low.sum()))
    # An area with no count at all keeps its people, so that a model can predict it.
    is_observed = groups.total(usable) > 0
    people = np.where(usable | ~is_observed[groups.codes], np.nan_to_num(people), 0)

    columns: list[tuple[str, Any]] = []
    if count is not None:
        columns.append((count, _observed(groups.total(low), groups.total(high), is_observed)))
    columns.append((population, _whole_if_possible(groups.total(people))))
    columns.append(("expected", groups.total(people * rate)))
    columns += [(name, _constant(records, groups, name)) for name in as_names(keep)]
    return groups.table(columns)


def _is_blank(column: pd.Series) -> np.ndarray:
    blanks = [
        cell for cell in column.dropna().unique() if isinstance(cell, str) and not cell.strip()
    ]
    return (column.isna() | column.isin(blanks)).to_numpy()


def _levels(records: Records, groups: AreaGroups, name: str) -> pd.Series:
    """Return a column of strata, with one spelling for each level."""
    if name == groups.time:
        return groups.keys[name].iloc[groups.codes].set_axis(records.frame.index)
    (column,), notes = one_spelling([records.column(name)])
    for note in notes:
        warn(note)
    return column


def _people(records: Records, name: str) -> np.ndarray:
    people = records.numbers(name, f"Correct those cells, or {_LEAVE_OUT}.")
    records.suspect_codes(name, people)
    _refuse_negative(records, name, people)
    return people


def _counts(
    records: Records,
    name: str | None,
    people: np.ndarray,
    is_censored: bool,
    declared: Range | None,
) -> _Counts:
    if name is None:
        return _Counts(np.zeros(len(records)), np.zeros(len(records)))
    cells = records.cells(name)
    records.suspect_codes(name, cells.values, people)
    _refuse_negative(records, name, cells.values)
    hidden = np.zeros(len(records), bool)
    counts = _Counts(cells.values, cells.values)
    if is_censored:
        low, high = ranges_of(cells, declared)
        hidden = ~np.isnan(low)
        high = np.where(people == 0, low, high)
        counts = _Counts(np.where(hidden, low, cells.values), np.where(hidden, high, cells.values))
    remedy = f"Correct those cells, or {_LEAVE_OUT}."
    if declared is None:
        remedy += " If they hide small counts, give their range: censored=(1, 9) (--censored 1-9)."
    unread = cells.text & ~hidden
    if is_censored:
        unread[unread] = [not means_no_data(text) for text in cells.column[unread]]
    records.refuse_text(name, unread, remedy)
    if hidden.any():
        announce(
            f"Column {name!r} gives only a range in {plural(int(hidden.sum()), 'row')} "
            f"({first_few(cells.column[hidden].unique(), 8)}), so those areas' totals are ranges "
            "too. Fit them with censored=True (--censored cells)."
        )
    return counts


def _refuse_negative(records: Records, name: str, values: np.ndarray) -> None:
    remedy = "Correct those cells, or declare a code for a missing value with missing= (--missing)."
    refuse(values < 0, records.labels, f"Column {name!r} is negative", remedy)


def _usable(
    records: Records, groups: AreaGroups, columns: dict[str | None, np.ndarray]
) -> np.ndarray:
    """Mark the rows that have both a count and a population, and account for the others."""
    usable = np.ones(len(records), bool)
    for name, values in columns.items():
        absent = np.isnan(values) & usable
        if name is None or not absent.any():
            continue
        if not records.drops_missing:
            records.require(name, absent, f"Fill in those cells, or {_LEAVE_OUT}.")
        areas = groups.names[groups.total(absent) > 0]
        warn(
            f"{records.describe_missing(name, absent)} in {plural(int(absent.sum()), 'row')}, of "
            f"area {first_few(areas)}. They are left out of both the observed and the expected "
            "count. If they hide small counts, that biases the ratio: give their range with "
            "censored= (--censored)."
        )
        usable &= ~absent
    if not usable.any():
        raise DataError("No row has both a count and a population. Check those columns.")
    return usable


def _check_units(expected: float, observed: float) -> None:
    if observed and not observed / _WRONG_UNITS < expected < observed * _WRONG_UNITS:
        warn(
            f"The rates give {expected:,.6g} expected cases against {observed:,.6g} observed. If "
            "they are rates per 1,000 or 100,000, say so with per= (--per)."
        )


def _observed(low: np.ndarray, high: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """Return each area's total: a number, a range such as "31-47", or NaN if it has none."""
    totals = _whole_if_possible(np.where(is_observed, low, np.nan))
    if (low == high).all():
        return totals
    totals = totals.astype(object)
    for at in np.flatnonzero(low < high):
        totals[at] = f"{written(np.floor(low[at]))}-{written(np.ceil(high[at]))}"
    return totals


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    is_whole = (values == np.round(values)) & (np.abs(values) < 2**53)
    return values.astype(np.int64) if is_whole.all() else values


def _constant(records: Records, groups: AreaGroups, name: str) -> pd.Series:
    column = records.column(name)
    records.require(name, _is_blank(column), _FILL_IN)
    codes = pd.factorize(column)[0]
    varies = groups.total(codes != codes[groups.first][groups.codes]) > 0
    remedy = "Only a column with one value for each area can be kept."
    refuse(varies, pd.Index(groups.names, name="area"), f"Column {name!r} varies", remedy)
    return column.iloc[groups.first].reset_index(drop=True)
