"""`eub-pm expected` and `eub-pm aggregate`: from raw records to a table of areas."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from eub_pm.cli import options as o
from eub_pm.cli.console import check_outputs, emit

Area = Annotated[str, Option(help="The column of area ids.")]


def expected(
    file: o.File,
    count: Annotated[str, Option(help="The column of observed counts.")],
    population: Annotated[str, Option(help="The column of people at risk.")],
    area: Area,
    stratum: Annotated[list[str] | None, Option(help="A column of strata; repeat it.")] = None,
    rates: Annotated[Path | None, Option(help="A file of reference rates by stratum.")] = None,
    rate: Annotated[float | None, Option(help="One reference rate for everyone.")] = None,
    per: Annotated[float, Option(help="The number of people that the rates are per.")] = 1,
    keep: Annotated[list[str] | None, Option(help="An area's column to keep; repeat it.")] = None,
    output: o.Output = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    thousands: o.Thousands = None,
    sheet: o.Sheet = None,
    header_row: o.HeaderRow = None,
) -> None:
    """Compute expected counts by indirect standardisation."""
    options = dict(locals())
    from eub_pm.errors import DataError
    from eub_pm.files.read import read_table
    from eub_pm.files.write import TABLE_SUFFIXES
    from eub_pm.prepare import expected_counts

    if rates is not None and rate is not None:
        raise DataError("Give --rates or --rate, not both.")
    check_outputs([(output, TABLE_SUFFIXES)], [file, rates])
    strata = stratum or []
    table = expected_counts(
        o.read_input(options, [area, *strata]),
        count=count,
        population=population,
        area=area,
        strata=strata,
        rates=rate if rates is None else read_table(rates, text=strata),
        per=per,
        keep=keep or (),
    )
    emit(table, output, index=False)


def aggregate(
    file: o.File,
    area: Area,
    value: Annotated[str, Option(help="The column to summarise.")],
    below: Annotated[float | None, Option(help="Count the values under this line.")] = None,
    below_median: Annotated[
        float | None, Option(help="Count the values under this multiple of the median.")
    ] = None,
    weight: Annotated[str | None, Option(help="The column of survey weights.")] = None,
    covariate: Annotated[
        list[str] | None, Option(help="COLUMN, COLUMN=LEVEL or NAME:COLUMN=LEVEL; repeat it.")
    ] = None,
    statistic: Annotated[
        str | None, Option(help="count or mean; by default to suit the values.")
    ] = None,
    pool_variance: Annotated[
        bool, Option("--pool-variance", help="Use one variance of the records for all areas.")
    ] = False,
    output: o.Output = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    thousands: o.Thousands = None,
    sheet: o.Sheet = None,
    header_row: o.HeaderRow = None,
) -> None:
    """Turn unit records into one row for each area."""
    options = dict(locals())
    from eub_pm.files.write import TABLE_SUFFIXES
    from eub_pm.prepare import area_table

    check_outputs([(output, TABLE_SUFFIXES)], [file])
    table = area_table(
        o.read_input(options, [area]),
        area=area,
        value=value,
        below=below,
        below_median=below_median,
        weight=weight,
        covariates=covariate or (),
        statistic=statistic,
        pool_variance=pool_variance,
    )
    emit(table, output, index=False)
