"""Direct estimates for areas from unit records."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, first_few, suggests_keywords, warn
from eub_pm._util.options import LONE_CLUSTER_RULES, ON_MISSING, STATISTICS
from eub_pm.tables.cells.columns import refuse
from eub_pm.tables.records.design import DesignOptions
from eub_pm.tables.records.direct import DirectEstimates
from eub_pm.tables.records.domains import Domains
from eub_pm.tables.records.grouping import AreaGroups, area_columns
from eub_pm.tables.records.inputs import Records, as_names, is_absent
from eub_pm.tables.records.stages import StagedDesign
from eub_pm.tables.records.variables import read_variable


@suggests_keywords
def area_table(
    records: Any,
    *,
    area: str | Iterable[str],
    value: str,
    time: str | None = None,
    below: float | None = None,
    below_median: float | None = None,
    weight: str | None = None,
    covariates: str | Iterable[str] = (),
    statistic: str | None = None,
    pool_variance: bool = False,
    strata: str | Iterable[str] | None = None,
    cluster: str | Iterable[str] | None = None,
    fpc: str | Iterable[str] | None = None,
    lone_cluster: str = LONE_CLUSTER_RULES[0],
    replicate_weights: str | Iterable[str] | None = None,
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_scale: float | Iterable[float] | None = None,
    on_missing: str = "error",
    missing: str | float | Iterable[str | float] | None = None,
    on_text: str = "error",
) -> pd.DataFrame:
    """Summarise unit records as counts and trials, or as means and variances, by area.

    Given a survey's design (`strata`, `cluster` and `fpc`, or `replicate_weights`), each area is
    a domain of it. Without one, records are taken to be sampled independently.

    Parameters
    ----------
    records : data frame
        One row for each person, household or other unit.
    area : str or iterable of str
        The column of area ids, or several that make one up.
    value : str
        The outcome: a column of numbers, or one level of a category, as in "labor=2".
    time : str, optional
        A column of times, to give each area a row for each. Each time is a sample of its own,
        with its own median, but variances are pooled over all.
    below : float, optional
        Count the records whose value is strictly below this line.
    below_median : float, optional
        The same, with the line at this multiple of the (weighted) median of all records.
    weight : str, optional
        The column of sampling weights, which may be 0. It applies to the outcome, the median and
        the covariates. By default the weights are those that `fpc` implies, or else equal.
    covariates : str or iterable of str, optional
        What to average in each area: a column ("age") or a level, whose share is taken
        ("gen=2"). A prefix names the result ("female:gen=2").
    statistic : {"count", "mean"}, optional
        What to compute. By default "count" if the outcome is all 0 or 1, and otherwise "mean".
    pool_variance : bool, default False
        Give every mean the pooled within-area variance divided by its effective sample size.
        That is always done, with a warning, where an area has one record, one cluster or no
        spread. With a design, it gives shares a pooled design effect. It never changes "se".
    strata : str or iterable of str, optional
        The columns that define the strata.
    cluster : str or iterable of str, optional
        The column of clusters, or one for each stage from the first. Ids are nested: the same id
        in two strata is two clusters.
    fpc : str or iterable of str, optional
        For each stage, the column with the number of units that could have been drawn, or with
        the fraction that was. By default, sampling is taken to be with replacement.
    lone_cluster : {"adjust", "certainty", "error"}
        For a stratum with one cluster: compare it with the mean of the whole sample, let it add
        no variance at that stage, or refuse it.
    replicate_weights : str or iterable of str, optional
        The columns of replicate weights, or a pattern such as "PWGTP*".
    replicate_method : {"sdr", "jackknife", "jk2", "brr", "bootstrap"}, optional
        How they were made: successive differences as in the ACS, the delete-one or paired
        jackknife, balanced repeated replication, or the bootstrap.
    fay : float, optional
        Fay's coefficient for "brr", such as 0.5.
    replicate_scale : float or iterable of float, optional
        In place of a method, what multiplies the squared deviation of each replicate.
    on_missing : {"error", "drop"}
        With "drop", records with no area or value are left out of the estimates and counted in a
        warning. They stay in the design.
    missing : str, number or iterable of them, optional
        Codes for a missing value, such as 9999999. Declaring any implies `on_missing="drop"`.
    on_text : {"error", "unsampled"}
        With "unsampled", text such as "Suppressed" in a column of numbers is missing too.

    Returns
    -------
    pandas.DataFrame
        One row for each area and time, in order of first appearance, from `area` and `time`
        to the covariates. A count has "y" and "n"; with weights, these are the effective count
        and Kish's effective sample size, and "sample_size" follows. A mean has "y", "var",
        "sample_size" and "effective_size". A design adds "se", "weight_sum" and, with clusters,
        "clusters"; a count then also has "share", and its "y" and "n" follow the design effect.

    Raises
    ------
    DataError
        If a value is missing, a weight is negative, or the options conflict.
    """
    if statistic is not None:
        check_choice("statistic", statistic, STATISTICS)
    check_choice("on_missing", on_missing, ON_MISSING)
    table = Records.read(records, missing, on_text, drop=on_missing == "drop")
    groups = AreaGroups.read(table, area_columns(area, time), time)
    codes, areas = groups.codes, groups.names
    outcome = read_variable(table, value)
    weights = np.ones(len(table)) if weight is None else _weights(table, weight)
    gaps = [(name, is_absent(table.column(name))) for name in groups.keys]
    counted = _counted(table, weights, [*gaps, (outcome.column, np.isnan(outcome.values))])
    table.suspect_codes(outcome.column, np.where(counted, outcome.values, np.nan))
    if weight is not None:
        table.require(
            weight, counted & np.isnan(weights), "Fill in those cells, with 0 if need be."
        )
    design = DesignOptions(
        weight,
        strata,
        cluster,
        fpc,
        lone_cluster,
        replicate_weights,
        replicate_method,
        fay,
        replicate_scale,
    ).read(table, counted, areas, time)

    rows = np.flatnonzero(counted)
    weights = (
        design.weights() if weight is None and isinstance(design, StagedDesign) else weights[rows]
    )
    domains = Domains(rows, codes[rows], weights, len(areas))
    if not domains.sizes.all():
        warn(
            f"No record with a value and a weight is left in area "
            f"{first_few(areas[domains.sizes == 0])}. It has a row, as an area with no sample."
        )
    values, periods = outcome.values[rows], groups.periods[codes[rows]]
    for period in np.unique(periods):
        own = periods == period
        values[own] = _apply_line(values[own], weights[own] / weights.max(), below, below_median)
    direct = DirectEstimates(areas, domains, values, design)
    is_binary = np.isin(values, (0, 1))
    if statistic == "mean" or (statistic is None and not is_binary.all()):
        columns = direct.means(pool_variance)
    else:
        remedy = "To count records, give below, below_median, or a level as in 'labor=2'."
        refuse(~is_binary, table.labels[rows], f"Column {value!r} is neither 0 nor 1", remedy)
        columns = direct.counts(weight is not None, pool_variance)

    averages = []
    for name, column, known in (read_variable(table, term) for term in as_names(covariates)):
        table.leave_out(column, counted & np.isnan(known), f"the mean of {name!r}")
        table.suspect_codes(column, np.where(counted, known, np.nan))
        averages.append((name, domains.mean(known[rows])))
    return groups.table([*columns.items(), *averages])


def _weights(table: Records, weight: str) -> np.ndarray:
    weights = table.numbers(weight)
    table.suspect_codes(weight, weights)
    refuse(weights < 0, table.labels, f"Column {weight!r} is negative", "Correct those weights.")
    return weights


def _counted(
    table: Records, weights: np.ndarray, gaps: Iterable[tuple[str, np.ndarray]]
) -> np.ndarray:
    """Mark the records that count: those with some weight, and no gap in a needed column."""
    counted = weights != 0
    for name, absent in gaps:
        table.leave_out(name, counted & absent)
        counted &= ~absent
    if not counted.any():
        raise DataError("No record has an area, a value and a weight above 0. Check the columns.")
    return counted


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
