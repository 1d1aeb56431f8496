"""`eub-pm compare`: whether the data need the uncertain prior."""

from __future__ import annotations

import sys
from typing import Annotated, Any

import typer
from typer import Option

from eub_pm._util.errors import DataError
from eub_pm.cli.combination import check_combination
from eub_pm.cli.console import check_outputs, emit, shown_seed, workers
from eub_pm.cli.modelling import ModelOptions
from eub_pm.cli.options import Bootstrap, Output, Seed, Workers
from eub_pm.cli.source import InputFile
from eub_pm.cli.transcript import reading, say


def compare(
    *,
    options: ModelOptions,
    output: Output = None,
    seed: Seed = None,
    bootstrap: Bootstrap = None,
    quantile: Annotated[
        list[float] | None,
        Option(help="For the predictive criterion; repeat it. Default: 0.7, 0.8 and 0.9."),
    ] = None,
    test: Annotated[bool, Option("--test", help="Add bootstrap likelihood-ratio tests.")] = False,
    pool: Workers,
    source: InputFile,
) -> None:
    """Advise on the regression, classical or uncertain model."""
    check_combination(options, pool)
    if isinstance(options.arguments().get("p"), float):
        raise DataError("compare fits p = 0, p = 1 and p free, so --p can only be a formula here.")
    from eub_pm.tables.files.write import TABLE_SUFFIXES

    check_outputs([(output, TABLE_SUFFIXES)], [source.file, *options.files])
    with reading(options.protect is not None):
        frame = options.read(source)
    model = options.declare(frame, source)
    has_terms = not model.areas.structure.is_plain
    for name, value in (("--test", test), ("--bootstrap", bootstrap), ("--quantile", quantile)):
        if has_terms and value:
            raise DataError(
                f"{name} cannot apply to a model with Gaussian terms, or with a formula for p or "
                "nu, which is compared by leave-one-out density. Leave it out."
            )

    import eub_pm as eub
    from eub_pm.assess.advice import advice, nested_fits

    used_seed = seed if has_terms else shown_seed(seed)
    fits = nested_fits(model.fit())
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        table = eub.compare(
            fits,
            quantile or (0.7, 0.8, 0.9),
            bootstrap=bootstrap,
            random_seed=used_seed,
            n_jobs=n_jobs,
        )
        for null in ("regression", "classical") if test else ():
            outcome = eub.likelihood_ratio_test(
                fits["uncertain"], null, random_seed=used_seed, n_jobs=n_jobs
            )
            table.attrs["notes"].append(
                f"Uncertain against {null}: likelihood ratio {outcome.statistic:.2f}, "
                f"p-value {outcome.p_value:.3f}."
            )
    text = f"\n{table!r}\n\n{_by_density(table) if has_terms else advice(fits)}"
    if output is None and sys.stdout.isatty():
        typer.echo(text)
    else:
        emit(table.rename_axis("model"), output)
        say(text)


def _by_density(table: Any) -> str:
    """Say in one sentence which model predicts best, and whether the gap can be trusted."""
    best = table["elpd"].idxmax()
    others = table.drop(best)
    close = others.index[-others["elpd_diff"] <= 2 * others["diff_se"]]
    if not len(close):
        return f"Use the {best} model: it predicts clearly best."
    return (
        f"The {best} model predicts best, but the gap to the "
        f"{' and the '.join(close)} model is too close to call."
    )
