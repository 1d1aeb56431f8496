"""`eub-pm expected` and `eub-pm area-table`: from raw records to a table of areas."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from eub_pm._util.errors import DataError
from eub_pm._util.options import (
    LONE_CLUSTER_RULES,
    ON_MISSING,
    ON_UNUSABLE,
    REPLICATE_METHODS,
    STATISTICS,
)
from eub_pm.cli.console import check_outputs, emit
from eub_pm.cli.groups import given, one_of
from eub_pm.cli.options import Output
from eub_pm.cli.source import InputFile, count_range

Area = Annotated[
    list[str], Option(help="The column of area ids; repeat it for an id of several parts.")
]
Time = Annotated[str | None, Option(help="A column of times, to give each area a row for each.")]
OnText = Annotated[str, Option(help=f"{one_of(ON_UNUSABLE)}: for text in place of a number.")]


def expected(
    *,
    count: Annotated[
        str | None, Option(help="The column of observed counts; not needed with --rates or --rate.")
    ] = None,
    population: Annotated[str, Option(help="The column of people at risk.")],
    area: Area,
    time: Time = None,
    stratum: Annotated[list[str] | None, Option(help="A column of strata; repeat it.")] = None,
    rates: Annotated[Path | None, Option(help="A file of reference rates by stratum.")] = None,
    rate: Annotated[float | None, Option(help="One reference rate for everyone.")] = None,
    per: Annotated[float, Option(help="The number of people that the rates are per.")] = 1,
    keep: Annotated[list[str] | None, Option(help="An area's column to keep; repeat it.")] = None,
    censored: Annotated[
        str | None,
        Option(
            metavar="LOW-HIGH",
            help="A count given as text lies in this range, such as 1-9; or 'cells', if each "
            "gives its own, as <5 does.",
        ),
    ] = None,
    on_text: OnText = ON_UNUSABLE[0],
    output: Output = None,
    source: InputFile,
) -> None:
    """Compute expected counts by indirect standardisation."""
    from eub_pm import expected_counts, read_table
    from eub_pm.tables.files.write import TABLE_SUFFIXES

    if rates is not None and rate is not None:
        raise DataError("Give --rates or --rate, not both.")
    if count is None and rates is None and rate is None:
        raise DataError("Give --count, from which rates are computed, or --rates or --rate.")
    check_outputs([(output, TABLE_SUFFIXES)], [source.file, rates])
    strata = stratum or []
    ranges = (
        None if censored is None else censored == "cells" or count_range("--censored", censored)
    )
    table = expected_counts(
        source.read([*area, time, *strata]),
        count=count,
        population=population,
        area=area,
        time=time,
        strata=strata,
        rates=rate if rates is None else read_table(rates, text=strata),
        per=per,
        keep=keep or (),
        censored=ranges,
        on_text=on_text,
        **source.codes,
    )
    emit(table, output, index=False)


@dataclass(frozen=True)
class Outcome:
    """The arguments of `area_table` that say what to compute, under their own names."""

    area: Area
    value: Annotated[str, Option(help="The column to summarise.")]
    time: Time = None
    below: Annotated[float | None, Option(help="Count the values under this line.")] = None
    below_median: Annotated[
        float | None, Option(help="Count the values under this multiple of the median.")
    ] = None
    covariates: Annotated[
        list[str] | None,
        Option("--covariate", help="COLUMN, COLUMN=LEVEL or NAME:COLUMN=LEVEL; repeat it."),
    ] = None
    statistic: Annotated[
        str | None, Option(help=f"{' or '.join(STATISTICS)}; by default to suit the values.")
    ] = None
    pool_variance: Annotated[
        bool, Option("--pool-variance", help="Use one variance of the records for all areas.")
    ] = False
    on_missing: Annotated[
        str | None, Option(help=f"{one_of(ON_MISSING)}: for records with no area or value.")
    ] = None
    on_text: OnText = ON_UNUSABLE[0]


@dataclass(frozen=True)
class Survey:
    """The arguments of `area_table` that describe the design, under their own names."""

    weight: Annotated[str | None, Option(help="The column of survey weights.")] = None
    strata: Annotated[
        list[str] | None, Option("--strata", "--stratum", help="A column of strata; repeat it.")
    ] = None
    cluster: Annotated[
        list[str] | None, Option(help="The column of clusters; repeat it for a second stage.")
    ] = None
    fpc: Annotated[
        list[str] | None,
        Option(help="The column of population sizes or sampling fractions; one for each stage."),
    ] = None
    lone_cluster: Annotated[
        str | None, Option(help=f"{one_of(LONE_CLUSTER_RULES)}: for a stratum with one cluster.")
    ] = None
    replicate_weights: Annotated[
        list[str] | None, Option(help="A pattern such as 'PWGTP*', or a column; repeat it.")
    ] = None
    replicate_method: Annotated[
        str | None, Option(help=f"{', '.join(REPLICATE_METHODS)}. The ACS uses sdr.")
    ] = None
    fay: Annotated[float | None, Option(help="brr: Fay's coefficient, such as 0.5.")] = None
    replicate_scale: Annotated[
        list[float] | None,
        Option(help="In place of a method, the variance multiplier; or repeat it for each."),
    ] = None


def aggregate(
    *, outcome: Outcome, survey: Survey, output: Output = None, source: InputFile
) -> None:
    """Turn unit records into one row for each area."""
    from eub_pm import area_table
    from eub_pm.tables.files.write import TABLE_SUFFIXES

    check_outputs([(output, TABLE_SUFFIXES)], [source.file])
    ids = [*outcome.area, outcome.time, *(survey.strata or ()), *(survey.cluster or ())]
    table = area_table(source.read(ids), **given(outcome), **given(survey), **source.codes)
    emit(table, output, index=False)
