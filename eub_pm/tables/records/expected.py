"""Expected counts by indirect standardisation."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.cells.columns import find_column, name_key, refuse, to_frame, to_numbers
from eub_pm.tables.records.rows import Rows, as_keys, as_names, whole_if_possible
from eub_pm.tables.records.strata import name_absent, name_sums, without_totals


def expected_counts(
    data: Any,
    *,
    count: str | None = None,
    population: str,
    area: str,
    strata: str | Iterable[str] = (),
    rates: Any = None,
    per: float = 1,
    keep: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Compute each area's expected count: the sum over strata of population times rate.

    Parameters
    ----------
    data : data frame
        One or more rows for each area, usually one for each area and stratum.
    count : str, optional
        The column of observed cases. Supplied rates need none.
    population, area : str
        The columns of population at risk and area id.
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

    Returns
    -------
    pandas.DataFrame
        One row for each area, in order of first appearance: `area`, the totals of `count` and
        `population`, "expected", and the `keep` columns.

    Raises
    ------
    DataError
        If a value is missing or negative, there are cases with no population, or a stratum has
        no rate or several.

    Warns
    -----
    EubWarning
        If rows labelled as totals, such as "Persons" or "All ages", are left out; if an area or
        a stratum is the sum of others; or if an area has no row for a stratum.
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
    frame, strata = to_frame(data), as_names(strata)
    rows = Rows(
        frame, area, without_totals(frame, area, strata, population) if len(frame) else None
    )
    people = rows.amounts(population)
    cases = np.zeros(len(people)) if count is None else rows.amounts(count)
    problem = f"Column {count!r} is positive where {population!r} is 0"
    refuse((cases > 0) & (people == 0), rows.labels, problem, "Correct one, or merge strata.")
    groups = [rows.complete(name) for name in strata]

    if rates is None:
        rate = _internal_rates(cases, people, groups)
    else:
        rate = _supplied_rates(rates, rows, groups) / per
    name_sums(rows, groups, [people, cases])
    name_absent(rows, groups, people)
    expected = rows.total(people * rate)
    if (
        rates is not None
        and cases.any()
        and not cases.sum() / 30 < expected.sum() < cases.sum() * 30
    ):
        warn(
            f"The rates give {expected.sum():,.6g} expected cases against {cases.sum():,.6g} "
            "observed. If they are rates per 1,000 or 100,000, say so with per= (--per)."
        )
    return rows.table(
        [
            *([] if count is None else [(count, whole_if_possible(rows.total(cases)))]),
            (population, whole_if_possible(rows.total(people))),
            ("expected", expected),
            *((name, _constant(rows, name)) for name in as_names(keep)),
        ]
    )


def _keys(groups: list[pd.Series]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([as_keys(group) for group in groups])


def _internal_rates(cases: np.ndarray, people: np.ndarray, groups: list[pd.Series]) -> np.ndarray:
    codes = _keys(groups).factorize()[0] if groups else np.zeros(len(cases), int)
    at_risk = np.bincount(codes, people)
    # A stratum with nobody in it has no cases either, and adds nothing.
    return (np.bincount(codes, cases) / np.where(at_risk > 0, at_risk, 1))[codes]


def _supplied_rates(rates: Any, rows: Rows, groups: list[pd.Series]) -> np.ndarray:
    if isinstance(rates, str):
        return rows.amounts(rates)
    if isinstance(rates, numbers.Real):
        if not 0 < float(rates) < np.inf:
            raise DataError(f"A single rate must be a positive number, not {rates!r}.")
        return np.full(len(rows.codes), float(rates))
    if not groups:
        raise DataError("A table of rates needs strata: name the columns that it shares with data.")
    try:
        known, values = _rate_table(rates, [group.name for group in groups])
    except DataError as error:
        raise DataError(f"The rates cannot be used. {error}") from error
    wanted = _keys(groups)
    places = known.get_indexer(wanted)
    if (places < 0).any():
        absent = [" / ".join(key) for key in wanted[places < 0].unique()]
        raise DataError(
            f"There is no rate for stratum {first_few(absent)}. Add it to the rates, or spell "
            "it as they do."
        )
    return values[places]


def _rate_table(rates: Any, strata: list[Any]) -> tuple[pd.MultiIndex, np.ndarray]:
    if isinstance(rates, Mapping) and "rate" not in rates:
        rates = pd.Series(rates)
    if isinstance(rates, pd.Series):
        if rates.index.nlevels != len(strata):
            raise DataError(f"Each key needs one value for each of {first_few(strata)}.")
        rates = rates.rename_axis(_level_names(list(rates.index.names), strata)).to_frame("rate")
    table = to_frame(rates)
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    known = _keys([find_column(table, name) for name in strata])
    labels = pd.Index([" / ".join(key) for key in known], name="stratum")
    values = to_numbers(find_column(table, "rate"), labels)
    refuse(~(values >= 0), labels, "The rate is missing or negative", "Correct it.")
    refuse(known.duplicated(), labels, "There are several rates", "Keep one, or add to strata.")
    return known, values


def _level_names(names: list[Any], strata: list[Any]) -> list[Any]:
    """Match the named levels of an index to strata by name, and the others in order."""
    free = {name_key(stratum): stratum for stratum in strata}
    matched = [None if name is None else free.pop(name_key(name), None) for name in names]
    unknown = [n for n, m in zip(names, matched, strict=True) if n is not None and m is None]
    if unknown:
        raise DataError(
            f"Their index has the level {first_few(unknown)}, but the strata are "
            f"{first_few(strata)}. Give each level the name of its stratum."
        )
    rest = iter(free.values())
    return [next(rest) if name is None else name for name in matched]


def _constant(rows: Rows, name: str) -> Any:
    column, first = rows.complete(name), rows.first()
    codes = pd.factorize(column)[0]
    varies = rows.total(codes != codes[first][rows.codes]) > 0
    remedy = "Only a column with one value for each area can be kept."
    refuse(varies, pd.Index(rows.areas, name="area"), f"Column {name!r} varies", remedy)
    return column.iloc[first].reset_index(drop=True)
