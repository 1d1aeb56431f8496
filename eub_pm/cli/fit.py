"""`eub-pm fit`: from a file to estimates, a report, a map, draws and a fit that reopens."""

from __future__ import annotations

from eub_pm.cli.atlas import Subsets
from eub_pm.cli.columns import Benchmarking, Columns, Copies, check_secrecy, with_kept
from eub_pm.cli.combination import check_combination
from eub_pm.cli.console import check_outputs, command_line, emit, shown_seed, workers
from eub_pm.cli.inference import Estimation, Inference
from eub_pm.cli.modelling import ModelOptions
from eub_pm.cli.options import Workers
from eub_pm.cli.products import Archives, Products, say_written
from eub_pm.cli.source import Source


def fit(
    options: ModelOptions,
    inference: Inference,
    estimation: Estimation,
    columns: Columns,
    copies: Copies,
    benchmarking: Benchmarking,
    subsets: Subsets,
    products: Products,
    archives: Archives,
    pool: Workers,
    source: Source,
) -> None:
    """Estimate every area, with its error bars.

    The table goes to standard output, unless --output names a file.
    """
    check_combination(
        options, inference, estimation, columns, benchmarking, subsets, products, archives, pool
    )
    targets = [*products.targets(), *archives.targets()]
    check_outputs(targets, [source.file, *options.files, products.boundaries])
    spelt = [benchmarking.benchmark_by, *(inference.group or ())]
    frame = options.read(source, *spelt, by=subsets.by or ())
    if options.protect is not None:
        check_secrecy(options.response_columns(frame), copies, benchmarking)
    if subsets.by:
        declared = options.arguments() | source.codes
        subsets.run(frame, declared, inference, estimation, columns, copies, products, pool)
        return
    model = options.declare(frame, source)
    areas = model.areas
    estimation.check_for(areas)
    rows = frame.iloc[areas.rows].set_axis(areas.labels)
    kept = copies.kept(rows)
    totals = benchmarking.arguments(rows)
    shapes = products.shapes(kept, areas.structure.graph)

    seed = shown_seed(estimation.seed)
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        result = inference.run(model, seed, n_jobs, area_draws=archives.idata is not None)
        estimation.describe(result)
        arguments = columns.arguments() | estimation.arguments(result, seed)
        table = result.estimates(n_jobs=n_jobs, **arguments)
        if totals:
            from eub_pm import benchmark

            table = benchmark(table, **totals)
        table = with_kept(columns.extend(result, table, seed), kept)
        draws = archives.idata and estimation.container(result, seed, n_jobs)
    if products.output is None:
        emit(table, None)
    archives.write(result, draws)
    products.write(result, table, shapes, columns.fdr, command_line(estimation.seed, seed))
    say_written(targets, table)
