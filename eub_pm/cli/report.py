"""`eub-pm report`: from a saved fit to a report, a table and a map."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

from eub_pm._util.errors import DataError
from eub_pm.cli.columns import Columns
from eub_pm.cli.combination import check_combination
from eub_pm.cli.console import check_outputs, command_line, shown_seed, workers
from eub_pm.cli.inference import Estimation
from eub_pm.cli.options import Workers
from eub_pm.cli.products import REPORT_SUFFIXES, Products, say_written


def report(
    file: Annotated[Path, Argument(metavar="FIT", help="A .nc file from eub-pm fit --save.")],
    estimation: Estimation,
    columns: Columns,
    products: Products,
    pool: Workers,
) -> None:
    """Make a report, a table or a map from a saved fit.

    With no output named, the report of fit.nc goes to fit.html; --output may also name it.
    Nothing is fitted again but bootstrap replicates, and no code in the file is run.
    """
    products = _with_report(products, file)
    # Whether the fit has a map and times is known only once it is open.
    check_combination(
        estimation, columns, products, pool, inference="eb", neighbours=file, time=file
    )
    check_outputs(products.targets(), [file, products.boundaries])
    import pandas as pd

    from eub_pm import load

    fit = load(file)
    areas = fit.result.areas
    if products.map_time is not None and areas.structure.time is None:
        raise DataError("--map-time needs a fit that was made with --time.")
    shapes = products.shapes(pd.DataFrame(index=areas.labels), areas.structure.graph)
    seed = shown_seed(estimation.seed)
    arguments = columns.arguments() | estimation.arguments(fit, seed)
    estimation.describe(fit)
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        table = columns.extend(fit, fit.estimates(n_jobs=n_jobs, **arguments), seed)
    products.write(fit, table, shapes, columns.fdr, command_line(estimation.seed, seed))
    say_written(products.targets(), table)


def _with_report(products: Products, file: Path) -> Products:
    output = products.output
    if output is not None and output.suffix.lower() in REPORT_SUFFIXES and products.report is None:
        return replace(products, output=None, report=output)
    if not any((output, products.json, products.report, products.map)):
        return replace(products, report=file.parent / f"{file.stem}.html")
    return products
