"""`eub-pm units`: from a survey's records and a census to each area's figure."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm._util.errors import DataError
from eub_pm.cli.aggregation import Aggregation
from eub_pm.cli.columns import Columns
from eub_pm.cli.console import check_outputs, command_line, emit, shown_seed, workers
from eub_pm.cli.groups import flag, given
from eub_pm.cli.inference import Estimation
from eub_pm.cli.options import Seed, Workers
from eub_pm.cli.products import Products, say_written
from eub_pm.cli.source import InputFile
from eub_pm.cli.transcript import say

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm import UnitFit, UnitModel


@dataclass(frozen=True)
class UnitOptions:
    """The arguments of `UnitModel`, under their own names."""

    census: Annotated[
        Path,
        Option(help="The census. Parquet, as a file or a folder of them, is read in blocks."),
    ]
    formula: Annotated[str, Option(help='For example "income ~ rooms + sex". It is run as code.')]
    area: Annotated[str, Option(help="The column of area ids, in both files.")]
    weight: Annotated[str | None, Option(help="The survey's column of weights.")] = None
    unit_id: Annotated[str | None, Option(help="The column that links the files' records.")] = None
    census_weight: Annotated[
        str | None, Option(help="The census's column of household sizes, to count people.")
    ] = None
    count: Annotated[
        str | None, Option(help="The census's column of how many units each row stands for.")
    ] = None
    means: Annotated[
        bool, Option("--means", help="The census has a row for each area, of covariates' means.")
    ] = False
    transform: Annotated[
        str | None, Option(help="none, log or boxcox; by default none, and --auto chooses.")
    ] = None
    shift: Annotated[float | None, Option(help="What to add before the transform.")] = None
    p: Annotated[float | None, Option(help="Hold p: 1 is classical, 0 regression.")] = None
    neighbours: Annotated[
        Path | None, Option(help="Boundaries or pairs of ids, for spatial(), --auto and maps.")
    ] = None
    neighbour_id: Annotated[
        str | None, Option(help="The column of area ids in the boundaries of --neighbours.")
    ] = None
    on_missing: Annotated[
        str | None, Option(help="error (default) or drop, for rows that lack a value.")
    ] = None
    label: Annotated[str | None, Option(help="The census's column of the areas' names.")] = None


@dataclass(frozen=True)
class UnitFitting:
    """The way of fitting."""

    auto: Annotated[
        bool,
        Option("--auto", help="Pick the scale; add curves, area means and the survey's residuals."),
    ] = False
    group: Annotated[
        list[str] | None, Option(help="auto: a column of groups, such as states; repeat it.")
    ] = None
    nuts: Annotated[bool, Option("--nuts", help="Sample the model as written with NUTS.")] = False
    draws: Annotated[int | None, Option(help="Joint draws; with --nuts, in each chain.")] = None
    tune: Annotated[int | None, Option(help="nuts: tuning steps for each chain.")] = None
    chains: Annotated[int | None, Option(help="nuts: the number of chains.")] = None
    target_accept: Annotated[float | None, Option(help="nuts: raise it against divergences.")] = (
        None
    )
    seed: Seed = None
    no_check: Annotated[bool, Option("--no-check", help="Do not run the model's checks.")] = False

    def check(self) -> None:
        """Refuse an option that the way of fitting would ignore."""
        if self.auto and self.nuts:
            raise DataError("--nuts samples the model as written, so it cannot go with --auto.")
        if self.group and not self.auto:
            raise DataError("--group needs --auto. In a formula, write (1 | group).")
        if not self.nuts and (unused := given(self, "tune", "chains", "target_accept")):
            raise DataError(f"{flag(next(iter(unused)))} needs --nuts.")

    def run(self, model: UnitModel, seed: int) -> UnitFit:
        """Fit the model."""
        if self.auto:
            return model.auto(self.group, seed, draws=self.draws)
        if not self.nuts:
            return model.fit(seed, draws=self.draws)
        # PyMC draws its progress on standard output, where the table goes.
        with redirect_stdout(sys.stderr):
            options = given(self, "draws", "tune", "chains", "target_accept")
            return model.sample(random_seed=seed, progressbar=sys.stderr.isatty(), **options)

    def describe(self, fit: UnitFit) -> pd.DataFrame | None:
        """Show the parameters, and then the checks, which are returned, with failures first."""
        summary = fit.summary()
        summary.attrs = {}
        say(f"{summary!r}\n")
        if self.no_check:
            return None
        checks = fit.check()
        text = repr(checks)
        say(f"{text.splitlines()[0] if checks['ok'].all() else text}\n")
        return checks


@dataclass(frozen=True)
class UnitFigure:
    """The figure that is wanted, and where its draws go."""

    indicator: Annotated[str, Option(help="mean, share, gap, median or gini.")] = "mean"
    below: Annotated[float | None, Option(help="The line of share and gap.")] = None
    aggregate: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Give figures by this column of the census, or for 'all'."),
    ] = None
    statistic: Annotated[
        str | None,
        Option(help="With --aggregate: mean (default), or total, as for the number poor."),
    ] = None
    cmse: Annotated[
        str | None, Option(help="posterior (default), or analytic for Prasad-Rao with --p 1.")
    ] = None
    save: Annotated[
        Path | None, Option(help="Write the figures, and no record, to this .nc for eub-pm report.")
    ] = None
    idata: Annotated[Path | None, Option(help="Write the table's draws for ArviZ to this .nc.")] = (
        None
    )

    def check(self) -> None:
        """Refuse an option that the figure would ignore."""
        if self.statistic is not None and not self.aggregate:
            raise DataError(
                "--statistic needs --aggregate. Name the area column for areas' totals."
            )
        if self.cmse is not None and (self.indicator != "mean" or self.aggregate):
            raise DataError("--cmse is for the areas' means, with no --indicator or --aggregate.")


def units(
    options: UnitOptions,
    fitting: UnitFitting,
    figure: UnitFigure,
    columns: Columns,
    products: Products,
    pool: Workers,
    source: InputFile,
) -> None:
    """Estimate means, poverty or inequality from a survey's records (FILE) and a census.

    The table goes to standard output, unless --output names a file.
    """
    fitting.check()
    figure.check()
    targets = [*products.targets(), (figure.save, (".nc",)), (figure.idata, (".nc",))]
    check_outputs(targets, [source.file, options.census, options.neighbours, products.boundaries])
    arguments: dict[str, Any] = columns.arguments() | given(figure, "cmse")
    sample = source.read([options.area, options.unit_id])

    import pandas as pd

    from eub_pm import Aggregate, UnitModel
    from eub_pm.engines.units.figures import describe_areas
    from eub_pm.engines.units.indicators import get_indicator
    from eub_pm.publish.store.draws import write_draws

    indicator = get_indicator(figure.indicator, figure.below)
    aggregation = Aggregation(figure.aggregate, statistic=figure.statistic)
    seed = shown_seed(fitting.seed)
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        model = UnitModel(sample=sample, n_jobs=n_jobs, **given(options), **source.codes)
        planned = aggregation.planned(describe_areas(model.units, indicator))
        graph = model.units.graph
        has_outlines = graph is not None and graph.boundaries is not None
        shapes = products.shapes(planned, pd.DataFrame(index=planned.labels), has_outlines)
        fit = fitting.run(model, seed)
        of_areas = (
            fit if figure.indicator == "mean" else fit.indicator(figure.indicator, figure.below)
        )
        figures = aggregation.applied(of_areas, seed, n_jobs)
        assert isinstance(figures, Aggregate)
        table = columns.extend(figures, figures.estimates(**arguments), seed)
        Estimation(no_check=True).describe(figures, table)
        on_page = columns.for_report() | {"checks": fitting.describe(fit)}
    if products.output is None:
        emit(table, None)
    if figure.save is not None:
        figures.save(figure.save)
    if figure.idata is not None:
        write_draws(figures.to_idata(), figure.idata)
    products.write(figures, table, shapes, command_line(fitting.seed, seed), on_page)
    say_written(targets, table)
