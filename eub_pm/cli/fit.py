"""`eub-pm fit`: from a file to estimates, a report, a map and draws."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm.cli import options as o
from eub_pm.cli.combination import check_combination, given
from eub_pm.cli.console import check_outputs, emit, say, shown_warnings, workers

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm.model import Model
    from eub_pm.results.base import Result


def fit(
    file: o.File,
    formula: o.Formula,
    family: o.Family = "normal",
    variance: o.Variance = None,
    se: o.Se = None,
    exposure: o.Exposure = None,
    trials: o.Trials = None,
    area: o.Area = None,
    join: o.Join = None,
    p: Annotated[float | None, Option(help="Hold p: 1 is classical, 0 regression.")] = None,
    output: o.Output = None,
    seed: o.Seed = None,
    inference: Annotated[str, Option(help="eb, hb (NUTS) or integrate.")] = "eb",
    method: Annotated[str | None, Option(help="eb: accelerated (default), em or mcem.")] = None,
    reml: Annotated[bool, Option("--reml", help="eb: REML, for normal with --p 1.")] = False,
    cmse: Annotated[
        str | None, Option(help="eb: bootstrap (default), taylor, naive or analytic.")
    ] = None,
    bootstrap: o.Bootstrap = None,
    draws: Annotated[int | None, Option(help="hb, integrate: posterior draws.")] = None,
    tune: Annotated[int | None, Option(help="hb: tuning steps for each chain.")] = None,
    chains: Annotated[int | None, Option(help="hb: the number of chains.")] = None,
    target_accept: Annotated[float | None, Option(help="hb: raise it against divergences.")] = None,
    level: Annotated[float, Option(help="The probability of the intervals.")] = 0.95,
    threshold: Annotated[
        float | None, Option(help="Add the probability of exceeding this.")
    ] = None,
    fdr: Annotated[
        float | None,
        Option(
            help="Flag areas with an effect, or above --threshold, at this false discovery rate."
        ),
    ] = None,
    ranks: Annotated[bool, Option("--ranks", help="Add ranks with intervals.")] = False,
    keep: Annotated[
        list[str] | None, Option(help="A column to copy to the output; repeat it.")
    ] = None,
    benchmark_total: Annotated[
        str | None, Option(help="The weighted total to meet, or a column with each group's total.")
    ] = None,
    benchmark_weights: Annotated[str | None, Option(help="The column of weights.")] = None,
    benchmark_by: Annotated[str | None, Option(help="The column of groups.")] = None,
    benchmark_method: Annotated[str | None, Option(help="ratio (default) or cmse.")] = None,
    json: Annotated[Path | None, Option(help="Write a summary for scripts to this .json.")] = None,
    idata: Annotated[Path | None, Option(help="Write draws for ArviZ to this .nc.")] = None,
    report: Annotated[Path | None, Option(help="Write a report to this .html.")] = None,
    title: Annotated[str | None, Option(help="The report's title.")] = None,
    map: Annotated[Path | None, Option(help="Write a map to this .png, .svg or .pdf.")] = None,
    map_column: Annotated[str | None, Option(help="What to map; by default estimate.")] = None,
    boundaries: Annotated[
        Path | None, Option(help="A boundary file, for --map or --report.")
    ] = None,
    boundary_id: Annotated[str | None, Option(help="The column of area ids in that file.")] = None,
    on_text: o.OnText = "error",
    on_zero_variance: o.OnZeroVariance = "error",
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    thousands: o.Thousands = None,
    sheet: o.Sheet = None,
    header_row: o.HeaderRow = None,
) -> None:
    """Estimate every area, with its error bars."""
    options = dict(locals())
    check_combination(options)
    from eub_pm.files.write import TABLE_SUFFIXES, atomic_path

    targets = [
        (output, TABLE_SUFFIXES),
        (json, (".json",)),
        (idata, (".nc",)),
        (report, (".html", ".htm")),
        (map, (".png", ".svg", ".pdf")),
    ]
    check_outputs(targets, [file, join, boundaries])
    frame = o.read_input(options, [area, benchmark_by])
    model = o.declare(options, frame, p)

    from eub_pm.cli import publish
    from eub_pm.parallel import resolve_seed

    kept = publish.kept_columns(options, frame, model._areas.labels)
    benchmarking = publish.benchmark_arguments(options, frame)
    shapes = publish.matched_boundaries(boundaries, kept, boundary_id)
    used_seed = resolve_seed(seed)
    if seed is None:
        say(f"Using --seed {used_seed}.")
    with workers(jobs, scheduler) as n_jobs:
        result, table = _estimate(model, options, used_seed, n_jobs)
        table = publish.extend(result, table, options, benchmarking, kept, used_seed)
        if idata is not None:
            container = _draws(result, bootstrap, used_seed, n_jobs)
    table.attrs["warnings"] = list(dict.fromkeys([*shown_warnings, *table.attrs["warnings"]]))

    if output is None:
        emit(table, None)
    for path in filter(None, (output, json)):
        result.save(path, table)
    if idata is not None:
        with atomic_path(idata) as temporary:
            container.to_netcdf(str(temporary), engine="h5netcdf")
    if report is not None:
        words = ["eub-pm", *sys.argv[1:], *(["--seed", str(used_seed)] if seed is None else [])]
        result.report(
            report,
            table=table,
            boundaries=shapes,
            id_column=boundary_id,
            title=title,
            command=shlex.join(words),
        )
    if map is not None:
        publish.write_map(table, shapes, map_column or "estimate", boundary_id, map)
    if written := [str(path) for path, _ in targets if path is not None]:
        say(f"Wrote {', '.join(written)} ({len(table):,} areas).")


def _estimate(
    model: Model, options: Mapping[str, Any], seed: int, n_jobs: int
) -> tuple[Result, pd.DataFrame]:
    request = {"level": options["level"], "threshold": options["threshold"], "n_jobs": n_jobs}
    result: Result
    if options["inference"] == "eb":
        result = model.fit(random_seed=seed, **given(options, "method", "reml"))
        request |= {"random_seed": seed, **given(options, "cmse", "bootstrap")}
    elif options["inference"] == "integrate":
        result = model.integrate(random_seed=seed, **given(options, "draws"))
    else:
        from contextlib import redirect_stdout

        sampler = given(options, "draws", "tune", "chains", "target_accept")
        # PyMC draws its progress on standard output, where the table goes.
        with redirect_stdout(sys.stderr):
            result = model.sample(
                random_seed=seed,
                area_draws=options["idata"] is not None,
                progressbar=sys.stderr.isatty(),
                **sampler,
            )
    summary = result.summary()
    summary.attrs["notes"] = [n for n in summary.attrs["notes"] if n not in shown_warnings]
    say(f"\n{summary!r}\n")
    return result, result.estimates(**request)


def _draws(result: Any, bootstrap: int | None, seed: int, n_jobs: int) -> Any:
    return (
        result.idata
        if hasattr(result, "idata")
        else result.to_idata(bootstrap, seed, n_jobs=n_jobs)
    )
