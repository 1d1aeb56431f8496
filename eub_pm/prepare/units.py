"""Direct estimates for areas from unit records."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.columns import refuse
from eub_pm.errors import DataError, check_choice, first_few, warn
from eub_pm.prepare.rows import Rows, as_names, whole_if_possible
from eub_pm.prepare.terms import read_term


def area_table(
    records: Any,
    *,
    area: str,
    value: str,
    below: float | None = None,
    below_median: float | None = None,
    weight: str | None = None,
    covariates: str | Iterable[str] = (),
    statistic: str | None = None,
    pool_variance: bool = False,
) -> pd.DataFrame:
    """Summarise unit records as counts and trials, or as means and variances, by area.

    Records are taken to be sampled independently, perhaps with unequal weights. For stratified
    or clustered designs, compute the direct estimates in a survey package.

    Parameters
    ----------
    records : data frame
        One row for each person, household or other unit.
    area : str
        The column of area ids.
    value : str
        The outcome: a column of numbers, or one level of a category, as in "labor=2".
    below : float, optional
        Count the records whose value is strictly below this line.
    below_median : float, optional
        The same, with the line at this multiple of the (weighted) median of all records.
    weight : str, optional
        The column of positive sampling weights. It applies to the outcome, the median and the
        covariates.
    covariates : str or iterable of str, optional
        What to average in each area: a column ("age") or a level, whose share is taken
        ("gen=2"). A prefix names the result ("female:gen=2").
    statistic : {"count", "mean"}, optional
        What to compute. By default "count" if the outcome is all 0 or 1, and otherwise "mean".
    pool_variance : bool, default False
        Give every mean the pooled within-area variance divided by its effective sample size.
        That is always done, with a warning, where an area has one record or no spread.

    Returns
    -------
    pandas.DataFrame
        One row for each area, in order of first appearance, starting with `area` and ending
        with the covariates. A count has "y" and "n"; with weights, these are the effective count
        and Kish's effective sample size, and "sample_size" follows. A mean has "y", "var",
        "sample_size" and "effective_size".

    Raises
    ------
    DataError
        If a value is missing, a weight is not positive, or the options conflict.
    """
    if statistic is not None:
        check_choice("statistic", statistic, ("count", "mean"))
    rows = Rows(records, area)
    weights = _weights(rows, weight)
    outcome = _apply_line(read_term(rows, value)[1], weights, below, below_median)
    is_binary = np.isin(outcome, (0, 1))
    sizes, totals = np.bincount(rows.codes), rows.total(weights)
    effective = totals**2 / rows.total(weights**2)

    def mean(values: np.ndarray) -> np.ndarray:
        return rows.total(weights * values) / totals

    if statistic == "mean" or (statistic is None and not is_binary.all()):
        variance = _variances(rows, outcome, weights, effective, pool_variance)
        columns = {"y": mean(outcome), "var": variance}
        columns |= {"sample_size": sizes, "effective_size": effective}
    else:
        remedy = "To count records, give below, below_median, or a level as in 'labor=2'."
        refuse(~is_binary, rows.labels, f"Column {value!r} is neither 0 nor 1", remedy)
        if pool_variance:
            raise DataError("Counts have no variance to pool. Ask for statistic 'mean' as well.")
        if weight is None:
            columns = {"y": whole_if_possible(rows.total(outcome)), "n": sizes}
        else:
            columns = {"y": mean(outcome) * effective, "n": effective, "sample_size": sizes}
    terms = [read_term(rows, term) for term in as_names(covariates)]
    return rows.table([*columns.items(), *((name, mean(values)) for name, values in terms)])


def _weights(rows: Rows, weight: str | None) -> np.ndarray:
    if weight is None:
        return np.ones(len(rows.codes))
    weights = rows.numbers(weight)
    remedy = "Correct those weights, or remove records that are outside the sample."
    refuse(weights <= 0, rows.labels, f"Column {weight!r} is zero or negative", remedy)
    # Only ratios matter, and these can be squared without overflow.
    return weights / weights.max()


def _apply_line(
    values: np.ndarray, weights: np.ndarray, below: float | None, below_median: float | None
) -> np.ndarray:
    if below is not None and below_median is not None:
        raise DataError("Give below or below_median, not both.")
    if below_median is not None:
        if not isinstance(below_median, numbers.Real) or not 0 < below_median <= 10:
            raise DataError(
                "below_median must be a multiple of the median above 0 and at most 10, such as "
                f"0.6 for 60%, not {below_median!r}."
            )
        below = below_median * _median(values, weights)
    if below is None:
        return values
    if not isinstance(below, numbers.Real) or not np.isfinite(below):
        raise DataError(f"below must be a finite number, not {below!r}.")
    return (values < below).astype(float)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the value that halves the weight, or the midpoint of two that both do."""
    order = np.argsort(values)
    share = np.cumsum(weights[order])
    # Rounding in the running sum must not hide an exact tie.
    low, high = np.searchsorted(share / share[-1], [0.5 - 1e-12, 0.5 + 1e-12])
    return float(values[order[[low, high]]].mean())


def _variances(
    rows: Rows, values: np.ndarray, weights: np.ndarray, effective: np.ndarray, pool: bool
) -> np.ndarray:
    """Return the linearised with-replacement variance of each mean, or the pooled one."""
    sizes = np.bincount(rows.codes)
    shares = weights / rows.total(weights)[rows.codes]
    # Measured from the area's first value, identical values leave exactly no spread.
    shifted = values - values[rows.first()][rows.codes]
    squares = (shifted - rows.total(shares * shifted)[rows.codes]) ** 2
    correction = sizes / np.maximum(sizes - 1, 1)
    direct = correction * rows.total(shares**2 * squares)
    flat = direct == 0
    if flat.all():
        raise DataError(
            "No area has two records with different values, so no variance can be estimated. "
            "Check that each row is a unit and not an area."
        )
    if flat.any() and not pool:
        warn(
            f"There is one record, or no spread, in area {first_few(rows.areas[flat])}. The "
            "variance there is the pooled within-area variance over the effective sample size."
        )
    pooled = np.average(correction * rows.total(shares * squares), weights=sizes - 1)
    return np.where(flat | pool, pooled / effective, direct)
