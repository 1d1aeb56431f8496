"""`eub-pm fit`: from a file to estimates, a report, a map and draws."""

from __future__ import annotations

import shlex
import sys

from eub_pm.cli.columns import Benchmarking, Columns, check_secrecy
from eub_pm.cli.combination import check_combination
from eub_pm.cli.console import check_outputs, say, shown_seed, shown_warnings, workers
from eub_pm.cli.inference import Inference
from eub_pm.cli.modelling import ModelOptions
from eub_pm.cli.options import Workers
from eub_pm.cli.products import Products
from eub_pm.cli.source import Source


def fit(
    options: ModelOptions,
    inference: Inference,
    columns: Columns,
    benchmarking: Benchmarking,
    products: Products,
    pool: Workers,
    source: Source,
) -> None:
    """Estimate every area, with its error bars."""
    check_combination(options, inference, columns, benchmarking, products, pool)
    check_outputs(products.targets(), [source.file, *options.files, products.boundaries])
    frame = options.read(source, benchmarking.benchmark_by)
    model = options.declare(frame, source)
    areas = model.areas
    rows = frame.iloc[areas.rows].set_axis(areas.labels)
    if options.protect is not None:
        check_secrecy(areas.formula.response_columns, columns, benchmarking)
    kept = columns.kept(rows)
    totals = benchmarking.arguments(rows)
    shapes = products.shapes(kept, areas.structure.graph)

    seed = shown_seed(inference.seed)
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        result = inference.run(model, seed, area_draws=products.idata is not None)
        summary = result.summary()
        summary.attrs["notes"] = [n for n in summary.attrs["notes"] if n not in shown_warnings]
        say(f"\n{summary!r}\n")
        table = result.estimates(
            level=columns.level,
            threshold=columns.threshold,
            n_jobs=n_jobs,
            **inference.estimating(seed),
        )
        if totals:
            from eub_pm import benchmark

            table = benchmark(table, **totals)
        table = columns.extend(result, table, kept, seed)
        draws = products.idata and inference.container(result, seed, n_jobs)
    table.attrs["warnings"] = list(dict.fromkeys([*shown_warnings, *table.attrs["warnings"]]))
    words = ["eub-pm", *sys.argv[1:], *(["--seed", str(seed)] if inference.seed is None else [])]
    products.write(result, table, draws, shapes, shlex.join(words))
