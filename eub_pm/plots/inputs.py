"""Checks on what the plots are given."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_probability, first_few, warn
from eub_pm.posterior.display import Naming, written
from eub_pm.posterior.result import Result, result_of
from eub_pm.tables.cells.columns import find_column, refuse, to_numbers
from eub_pm.tables.cells.time import choose_time


def check_result(result: Any) -> Result:
    """Return the value inside a fitted model, and refuse anything else."""
    return result_of(result, "This plot")


def check_table(table: Any, maker: str = "fit.estimates()") -> pd.DataFrame:
    """Refuse anything but a data frame with rows."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"This plot needs a pandas DataFrame, not a {type(table).__name__}. "
            f"Pass what {maker} returns."
        )
    if not len(table):
        raise DataError("The table has no rows. Check the filter that produced it.")
    return table


def column(table: pd.DataFrame, name: str, *, gaps: bool = False) -> np.ndarray:
    """Return a column as floats, refusing missing values unless `gaps` admits them."""
    values = to_numbers(find_column(table, name), table.index)
    if not gaps:
        refuse(np.isnan(values), table.index, f"Column {name!r} is missing", "Remove those rows.")
    return values


def at_one_time(table: pd.DataFrame, time: Any) -> tuple[pd.DataFrame, str | None]:
    """Return a panel's rows at `time`, by default the latest, with a title that says which."""
    times = Naming.of(table).times
    if times is None:
        if time is not None:
            raise DataError("time= needs a table indexed by (area, time). Leave it out.")
        return table, None
    chosen = choose_time(times.to_series(), time)
    latest = " (the latest)" * (time is None and times.nunique() > 1)
    return table[times == chosen], f"{times.name or 'time'} {written(chosen)}{latest}"


def overall_of(table: pd.DataFrame) -> float | None:
    """Return the overall figure that a table of one time and stratum records, if it does."""
    overall, times = table.attrs.get("overall"), Naming.of(table).times
    if isinstance(overall, dict):
        return None if times is None else overall.get(written(times[0]))
    return overall


def aligned(table: Any, reference: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two tables of the same areas in the same order."""
    ours, theirs = check_table(table).index, check_table(reference).index
    if (own := table.attrs.get("per")) and own != (other := reference.attrs.get("per", own)):
        raise DataError(
            f"The table is per {own:,.12g} and the reference per {other:,.12g}. Give both models "
            "the same per=."
        )
    if ours.equals(theirs):
        return table, reference
    sides = {"table": ours[~ours.isin(theirs)], "reference": theirs[~theirs.isin(ours)]}
    strays = [f"only the {side} has {first_few(ids)}" for side, ids in sides.items() if len(ids)]
    if strays:
        raise DataError(
            f"The tables are of different areas: {'; '.join(strays)}. "
            "Fit both models to the same data, with the same area column."
        )
    for ids in (ours, theirs):
        refuse(ids.duplicated(), ids, "There are several rows", "Keep one for each area.")
    return table, reference.loc[ours]


def defined(usable: np.ndarray, labels: pd.Index, why: str) -> np.ndarray:
    """Return `usable`, having named the areas that it leaves out."""
    if not usable.any():
        raise DataError(f"There is nothing to draw, since {why} in every area. Check the table.")
    if not usable.all():
        warn(f"The plot leaves out {first_few(labels[~usable])}, where {why}.")
    return usable


def check_number(option: str, value: Any, *, positive: bool = False) -> float:
    """Return an option as a finite number, or refuse it."""
    if isinstance(value, numbers.Real):
        number = float(value)
        if np.isfinite(number) and (number > 0 or not positive):
            return number
    kind = "finite positive" if positive else "finite"
    raise DataError(f"{option} must be a {kind} number, not {value!r}.")


def check_probabilities(option: str, given: Any, *, ends: bool = False) -> list[float]:
    """Return one probability or several as a list."""
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not values:
        raise DataError(f"{option} is empty. Give at least one probability.")
    return [check_probability(option, value, ends=ends) for value in values]
