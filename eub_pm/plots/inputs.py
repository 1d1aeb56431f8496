"""Checks on what the plots are given."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_probability, first_few, warn
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.display import written
from eub_pm.posterior.result import Result, result_of
from eub_pm.tables.cells.columns import find_column, refuse, to_numbers
from eub_pm.tables.keys import Keys

_NO_CHANGE: dict[str | None, float] = {"difference": 0.0, "ratio": 1.0}
_FIGURE_NAMES: dict[str | None, str] = {
    "difference": "Estimated difference",
    "ratio": "Estimated ratio",
    "total": "Estimated total",
    "life_expectancy": "Life expectancy",
}


def check_result(result: Any) -> Result:
    """Return the value inside a fitted model, and refuse anything else."""
    if isinstance(getattr(result, "result", result), Aggregated):
        raise DataError(
            "This plot is of a fitted model, and an aggregate has no model of its own. Pass the "
            "fit, or draw the aggregate's estimates() with ranked_intervals or choropleth."
        )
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


def overall_of(table: pd.DataFrame) -> float | None:
    """Return the overall figure that a table of one time and stratum records, if it does."""
    overall, within = table.attrs.get("overall"), Keys.of_table(table).within
    if not isinstance(overall, dict):
        return overall
    return overall.get(written(tuple(table.index.get_level_values(name)[0] for name in within)))


def no_change(table: pd.DataFrame) -> float | None:
    """Return the figure at which a table's contrasts show nothing, or None if it has none."""
    return _NO_CHANGE.get(table.attrs.get("contrast"))


def figure_name(table: pd.DataFrame) -> str:
    """Say what a table's estimates are, as the title of an axis."""
    attrs = table.attrs
    return _FIGURE_NAMES.get(attrs.get("contrast") or attrs.get("measure"), "Estimate")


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
