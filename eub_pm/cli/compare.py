"""`eub-pm compare`: whether the data need the uncertain prior."""

from __future__ import annotations

import sys
from typing import Annotated

import typer
from typer import Option

from eub_pm.cli import options as o
from eub_pm.cli.console import check_outputs, emit, say, workers


def compare(
    file: o.File,
    formula: o.Formula,
    family: o.Family = "normal",
    variance: o.Variance = None,
    se: o.Se = None,
    exposure: o.Exposure = None,
    trials: o.Trials = None,
    area: o.Area = None,
    join: o.Join = None,
    output: o.Output = None,
    seed: o.Seed = None,
    bootstrap: o.Bootstrap = None,
    quantile: Annotated[
        list[float] | None,
        Option(help="For the predictive criterion; repeat it. Default: 0.7, 0.8 and 0.9."),
    ] = None,
    test: Annotated[bool, Option("--test", help="Add bootstrap likelihood-ratio tests.")] = False,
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
    """Advise on the regression, classical or uncertain model."""
    options = dict(locals())
    from eub_pm.files.write import TABLE_SUFFIXES

    check_outputs([(output, TABLE_SUFFIXES)], [file, join])
    model = o.declare(options, o.read_input(options, [area]), None)

    from eub_pm.choice import comparison
    from eub_pm.choice.advice import advice, nested_fits
    from eub_pm.choice.likelihood_ratio import likelihood_ratio_test
    from eub_pm.parallel import resolve_seed

    used_seed = resolve_seed(seed)
    if seed is None:
        say(f"Using --seed {used_seed}.")
    fits = nested_fits(model.fit())
    with workers(jobs, scheduler) as n_jobs:
        table = comparison.compare(
            fits,
            quantile or (0.7, 0.8, 0.9),
            bootstrap=bootstrap,
            random_seed=used_seed,
            n_jobs=n_jobs,
        )
        for null in ("regression", "classical") if test else ():
            outcome = likelihood_ratio_test(
                fits["uncertain"], null, random_seed=used_seed, n_jobs=n_jobs
            )
            table.attrs["notes"].append(
                f"Uncertain against {null}: likelihood ratio {outcome.statistic:.2f}, "
                f"p-value {outcome.p_value:.3f}."
            )
    if output is None and sys.stdout.isatty():
        typer.echo(f"\n{table!r}\n\n{advice(fits)}")
    else:
        emit(table.rename_axis("model"), output)
        say(f"\n{table!r}\n\n{advice(fits)}")
