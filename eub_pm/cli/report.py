"""`eub-pm report`: from a saved fit to a report, a table and a map."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

from eub_pm.cli.aggregation import Aggregation
from eub_pm.cli.columns import Columns
from eub_pm.cli.combination import check_combination
from eub_pm.cli.console import check_outputs, command_line, say_seed, workers
from eub_pm.cli.inference import Estimation
from eub_pm.cli.options import Workers
from eub_pm.cli.products import REPORT_SUFFIXES, Products, outlines_of, say_written


def report(
    file: Annotated[Path, Argument(metavar="FIT", help="A .nc file from eub-pm fit --save.")],
    estimation: Estimation,
    aggregation: Aggregation,
    columns: Columns,
    products: Products,
    pool: Workers,
) -> None:
    """Make a report, a table or a map from a saved fit or aggregate.

    With no output named, the report of fit.nc goes to fit.html; --output may also name it.
    Nothing is fitted again but bootstrap replicates, and no code in the file is run, except that
    --new-data evaluates its formula.
    """
    products = _with_report(products, file)
    # Whether the fit has a map and times is known only once it is open.
    known = {"inference": "eb", "neighbours": file, "time": file}
    check_combination(estimation, aggregation, columns, products, pool, **known)
    check_outputs(products.targets(), [file, *aggregation.files, products.boundaries])
    import pandas as pd

    from eub_pm import load
    from eub_pm._util.parallel import resolve_seed

    saved = load(file)
    seed = resolve_seed(estimation.seed)
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        figures = aggregation.applied(saved, seed, n_jobs)
        rows = figures.result.figures()
        has_outlines = outlines_of(figures) is not None
        shapes = products.shapes(rows, pd.DataFrame(index=rows.labels), has_outlines)
        arguments = columns.arguments() | estimation.arguments(figures, seed)
        say_seed(estimation.seed, seed)
        table = columns.extend(figures, figures.estimates(n_jobs=n_jobs, **arguments), seed)
    estimation.describe(figures, table)
    on_page = columns.for_report() | aggregation.for_report()
    products.write(figures, table, shapes, command_line(estimation.seed, seed), on_page)
    say_written(products.targets(), table)


def _with_report(products: Products, file: Path) -> Products:
    output = products.output
    if output is not None and output.suffix.lower() in REPORT_SUFFIXES and products.report is None:
        return replace(products, output=None, report=output)
    if not any((output, products.json, products.report, products.map)):
        return replace(products, report=file.parent / f"{file.stem}.html")
    return products
