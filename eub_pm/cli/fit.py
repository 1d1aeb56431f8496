"""`eub-pm fit`: from a file to estimates, a report and draws."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm.cli import options as o
from eub_pm.cli.console import check_outputs, emit, say, shown_warnings, workers
from eub_pm.errors import DataError, check_choice, check_probability

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm.model import Model
    from eub_pm.results.base import Result

_ONLY_FOR = {
    "method": ("eb",),
    "reml": ("eb",),
    "cmse": ("eb",),
    "bootstrap": ("eb",),
    "draws": ("hb", "integrate"),
    "tune": ("hb",),
    "chains": ("hb",),
    "target_accept": ("hb",),
}
_NEEDS = {
    "boundaries": "report",
    "boundary_id": "boundaries",
    "title": "report",
    "benchmark_total": "benchmark_weights",
    "benchmark_weights": "benchmark_total",
    "benchmark_by": "benchmark_total",
    "benchmark_method": "benchmark_total",
}


def fit(
    file: o.File,
    formula: o.Formula,
    family: o.Family = "normal",
    variance: o.Variance = None,
    se: o.Se = None,
    exposure: o.Exposure = None,
    trials: o.Trials = None,
    area: o.Area = None,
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
    boundaries: Annotated[Path | None, Option(help="A boundary file for the report's map.")] = None,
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
    _check_combination(options)
    from eub_pm.files.write import TABLE_SUFFIXES, atomic_path

    targets = {output: TABLE_SUFFIXES, json: (".json",), idata: (".nc",), report: (".html", ".htm")}
    check_outputs(targets, [file, boundaries])
    frame = o.read_input(options, [area, benchmark_by])
    model = o.declare(options, frame, p)
    benchmarking = _benchmark_arguments(options, frame)
    shapes = None
    if boundaries is not None:
        from eub_pm.plots.maps import read_boundaries

        shapes = read_boundaries(boundaries)

    from eub_pm.parallel import resolve_seed

    used_seed = resolve_seed(seed)
    if seed is None:
        say(f"Using --seed {used_seed}.")
    with workers(jobs, scheduler) as n_jobs:
        result, table = _estimate(model, options, used_seed, n_jobs)
        if idata is not None:
            draws_for_arviz = _draws(result, bootstrap, used_seed, n_jobs)
            with atomic_path(idata) as temporary:
                draws_for_arviz.to_netcdf(str(temporary), engine="h5netcdf")
    if benchmarking:
        from eub_pm.publish.benchmarking import benchmark

        table = benchmark(table, **benchmarking)
    if fdr is not None:
        flags = result.flag(fdr, threshold, used_seed)
        table = table.assign(q_value=flags["q_value"], flagged=flags["flagged"])
    if ranks:
        table = table.assign(**result.ranks(level, used_seed))
    table.attrs["warnings"] = list(dict.fromkeys([*shown_warnings, *table.attrs["warnings"]]))

    if output is None:
        emit(table, None)
    for path in filter(None, (output, json)):
        result.save(path, table)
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
    if written := [str(path) for path in targets if path is not None]:
        say(f"Wrote {', '.join(written)} ({len(table):,} areas).")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {
        name: options[name]
        for name in names
        if options[name] is not None and options[name] is not False
    }


def _check_combination(options: Mapping[str, Any]) -> None:
    """Refuse options that would otherwise be ignored, or fail only after the work is done."""
    check_choice("inference", options["inference"], ("eb", "hb", "integrate"))
    for name in _given(options, *_ONLY_FOR):
        if options["inference"] not in _ONLY_FOR[name]:
            raise DataError(f"{_flag(name)} needs --inference {' or '.join(_ONLY_FOR[name])}.")
    for name in _given(options, *_NEEDS):
        if options[_NEEDS[name]] is None:
            raise DataError(f"{_flag(name)} needs {_flag(_NEEDS[name])}.")
    for name, value in _given(options, "level", "fdr", "target_accept").items():
        check_probability(_flag(name), value)
    if options["idata"] is not None and options["bootstrap"] == 0:
        raise DataError("--idata needs draws: use --bootstrap above 0, or --inference integrate.")


def _benchmark_arguments(options: Mapping[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    if options["benchmark_total"] is None:
        return {}
    import pandas as pd

    from eub_pm.data.columns import find_column, to_numbers

    def numbers(name: str) -> Any:
        return to_numbers(find_column(frame, name), frame.index)

    by = options["benchmark_by"] and find_column(frame, options["benchmark_by"]).to_numpy()
    total: Any
    try:
        total = float(options["benchmark_total"])
    except ValueError:
        grouped = pd.Series(numbers(options["benchmark_total"])).groupby(
            [0] * len(frame) if by is None else by
        )
        if (grouped.nunique() != 1).any():
            raise DataError(
                f"Column {options['benchmark_total']!r} must hold one total for each group."
            ) from None
        total = grouped.first().item() if by is None else grouped.first()
    weights, method = numbers(options["benchmark_weights"]), options["benchmark_method"] or "ratio"
    return {"weights": weights, "total": total, "by": by, "method": method}


def _estimate(
    model: Model, options: Mapping[str, Any], seed: int, n_jobs: int
) -> tuple[Result, pd.DataFrame]:
    request = {"level": options["level"], "threshold": options["threshold"], "n_jobs": n_jobs}
    result: Result
    if options["inference"] == "eb":
        result = model.fit(random_seed=seed, **_given(options, "method", "reml"))
        request |= {"random_seed": seed, **_given(options, "cmse", "bootstrap")}
    elif options["inference"] == "integrate":
        result = model.integrate(random_seed=seed, **_given(options, "draws"))
    else:
        from contextlib import redirect_stdout

        sampler = _given(options, "draws", "tune", "chains", "target_accept")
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
