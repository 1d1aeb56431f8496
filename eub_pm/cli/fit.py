"""`eub-pm fit`: from a file to estimates, a report, a map, draws and a fit that reopens."""

from __future__ import annotations

from eub_pm.cli import secrecy
from eub_pm.cli.aggregation import Aggregation
from eub_pm.cli.atlas import Subsets
from eub_pm.cli.columns import Benchmarking, Columns, Copies, with_kept
from eub_pm.cli.combination import check_combination
from eub_pm.cli.console import check_outputs, command_line, emit, shown_seed, workers
from eub_pm.cli.inference import Estimation, Inference
from eub_pm.cli.modelling import ModelOptions
from eub_pm.cli.options import Workers
from eub_pm.cli.products import Archives, Products, say_written
from eub_pm.cli.source import InputFile
from eub_pm.cli.transcript import reading


def fit(
    options: ModelOptions,
    inference: Inference,
    estimation: Estimation,
    aggregation: Aggregation,
    columns: Columns,
    copies: Copies,
    benchmarking: Benchmarking,
    subsets: Subsets,
    products: Products,
    archives: Archives,
    pool: Workers,
    source: InputFile,
) -> None:
    """Estimate every area, with its error bars; or regions, standardised rates and changes.

    The table goes to standard output, unless --output names a file.
    """
    modelling = (options, inference, estimation, aggregation, subsets, pool)
    check_combination(*modelling, columns, copies, benchmarking, products, archives)
    targets = [*products.targets(), *archives.targets()]
    check_outputs(targets, [source.file, *options.files, *aggregation.files, products.boundaries])
    is_protected = options.protect is not None
    spelt = [benchmarking.benchmark_by, *(inference.group or ())]
    with reading(is_protected):
        frame = options.read(source, *spelt, by=subsets.by or ())
    if is_protected:
        secrecy.check_secrecy(options.response_columns(frame), copies, benchmarking)
    if subsets.by:
        declared = options.arguments() | source.codes
        subsets.run(
            frame, declared, inference, estimation, aggregation, columns, copies, products, pool
        )
        return

    from eub_pm import benchmark
    from eub_pm.posterior.figures import figures_of
    from eub_pm.publish.protection import open_columns

    model = options.declare(frame, source)
    areas = model.areas
    estimation.check_for(areas)
    if is_protected:
        copies = secrecy.copies_allowed(copies, frame, open_columns(areas))
        secrecy.check_benchmark(benchmarking, open_columns(areas))
    rows, fitted_rows = frame.iloc[areas.rows].set_axis(areas.labels), figures_of(areas)
    planned = aggregation.planned(fitted_rows)
    copies.check_names(planned.labels.names)
    kept = copies.kept(rows)
    if aggregation.is_wanted:
        kept = copies.pooled(kept, fitted_rows, planned)
    totals = benchmarking.arguments(rows, fitted_rows)
    graph = areas.structure.graph
    shapes = products.shapes(planned, kept, graph is not None and graph.boundaries is not None)

    seed = shown_seed(estimation.seed)
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        area_draws = archives.idata is not None and not aggregation.is_wanted
        fitted = inference.run(model, seed, n_jobs, area_draws)
        figures = aggregation.applied(fitted, seed, n_jobs)
        arguments = columns.arguments() | estimation.arguments(figures, seed)
        table = figures.estimates(n_jobs=n_jobs, **arguments)
        if totals:
            totals.setdefault("weights", fitted)
            table = benchmark(table, **totals)
        table = columns.extend(figures, table, seed)
        estimation.describe(figures, table)
        table = with_kept(table, kept.reindex(table.index))
        draws = archives.idata and estimation.container(figures, seed, n_jobs)
    if products.output is None:
        emit(table, None)
    archives.write(fitted, draws)
    on_page = columns.for_report() | aggregation.for_report()
    products.write(figures, table, shapes, command_line(estimation.seed, seed), on_page)
    say_written(targets, table)
