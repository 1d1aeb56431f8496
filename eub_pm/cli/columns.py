"""What `eub-pm fit` adds to the estimates: flags, ranks, kept columns and benchmarks."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm._util.errors import DataError, warn
from eub_pm._util.notes import Topic
from eub_pm._util.options import BENCHMARK_METHODS, OVERALL, RELIABILITY_RULES
from eub_pm.cli.groups import given, one_of
from eub_pm.cli.source import number_or_text

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm.api.estimating import Estimating
    from eub_pm.posterior.figures import Figures

_EVERYDAY_WORDS = {"label", "reliability", "direction", "censored", "direct_se", "population"}
"""Columns of the output whose names an input may well have too, and which --keep still copies."""

KEPT_RENAMED = Topic(
    "keep.renamed",
    "The output has its own column {name!r}, so yours is kept as 'input_{name}'.",
    blind=True,
)


@dataclass(frozen=True)
class Columns:
    """The columns of the table."""

    level: Annotated[float, Option(help="The probability of the intervals.")] = 0.95
    threshold: Annotated[
        str | None,
        Option(
            metavar="NUMBER|overall",
            help="Add the probability of exceeding this, in the units of --per; or of exceeding "
            "the overall figure.",
        ),
    ] = None
    fdr: Annotated[
        float | None,
        Option(
            help="Flag areas with an effect, or above --threshold, at this false discovery rate, "
            "and say which are higher or lower. The report's lists use it too."
        ),
    ] = None
    min_probability: Annotated[
        float | None,
        Option(
            help="Flag or name an area only if it is at least this likely to stand out. Without "
            "it, the report names those whose own intervals exclude the figure."
        ),
    ] = None
    ranks: Annotated[bool, Option("--ranks", help="Add ranks with intervals.")] = False
    reliability: Annotated[
        str | None, Option(help=f"The rule that grades estimates: {one_of(RELIABILITY_RULES)}.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `estimates` that were given, as Python would give them."""
        options = given(self, "level", "threshold", "reliability")
        if self.threshold not in (None, OVERALL):
            number = number_or_text(str(self.threshold))
            if isinstance(number, str):
                raise DataError(f"--threshold must be a finite number or {OVERALL}, not {number}.")
            options["threshold"] = float(number)
        return options

    def extend(self, figures: Estimating, table: pd.DataFrame, seed: int) -> pd.DataFrame:
        """Return the estimates with the flags and ranks that were asked for."""
        from eub_pm.api.columns import with_decisions

        threshold = self.arguments().get("threshold")
        least = given(self, "min_probability")
        return with_decisions(figures, table, self.fdr, threshold, self.ranks, seed, **least)

    def for_report(self) -> dict[str, Any]:
        """Return the arguments by which a report names areas."""
        return given(self, "fdr", "min_probability")


@dataclass(frozen=True)
class Copies:
    """The columns of the input that go into the table."""

    keep: Annotated[list[str] | None, Option(help="A column to copy to the output; repeat it.")] = (
        None
    )

    def check_names(self, keys: Iterable[Hashable]) -> None:
        """Refuse to copy a column whose name the estimates, or their `keys`, have already."""
        from eub_pm.publish.glossary import COLUMNS
        from eub_pm.tables.cells.columns import name_key

        taken = [name_key(name or "area") for name in keys]
        for name in self.keep or ():
            if name in COLUMNS.keys() - _EVERYDAY_WORDS or name_key(name) in taken:
                raise DataError(f"--keep {name}: the output has a column of that name. Rename it.")

    def kept(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the columns to copy from `rows`, with the same index."""
        from eub_pm.tables.cells.columns import find_column

        return rows[[]].assign(**{name: find_column(rows, name).array for name in self.keep or ()})

    def pooled(self, kept: pd.DataFrame, rows: Figures, figures: Figures) -> pd.DataFrame:
        """Return the kept columns for an aggregate, each of which must have one value a figure."""
        from eub_pm.posterior.aggregates.grouping import Grouping

        grouping = Grouping.of(rows, figures.keys.names)
        for name, column in kept.items():
            if not grouping.is_constant(column):
                raise DataError(
                    f"--keep {name} differs among the rows that make one figure, so it cannot be "
                    "copied. Leave it out, or add it to --aggregate."
                )
        return kept.iloc[grouping.first].set_axis(grouping.labels)


def with_kept(table: pd.DataFrame, kept: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the kept columns first."""
    table = table.copy(deep=False)
    for position, (name, values) in enumerate(kept.items()):
        if name in table:
            warn(KEPT_RENAMED.note(name=str(name)))
        table.insert(position, f"input_{name}" if name in table else name, values.array)
    return table


@dataclass(frozen=True)
class Benchmarking:
    """The total that the estimates must meet."""

    benchmark_total: Annotated[
        str | None, Option(help="The weighted total to meet, or a column with each group's total.")
    ] = None
    benchmark_weights: Annotated[
        str | None,
        Option(
            help="The column of weights. By default the model's populations, "
            "and the total is then a rate or mean."
        ),
    ] = None
    benchmark_by: Annotated[str | None, Option(help="The column of groups.")] = None
    benchmark_method: Annotated[str | None, Option(help=f"{one_of(BENCHMARK_METHODS)}.")] = None

    def arguments(self, rows: pd.DataFrame, figures: Figures) -> dict[str, Any]:
        """Return the arguments of `benchmark`, if any, from the rows of the estimates."""
        if self.benchmark_total is None:
            return {}
        from eub_pm.tables.cells.columns import to_numbers

        options = {}
        if self.benchmark_weights is not None:
            options["weights"] = to_numbers(_complete(rows, self.benchmark_weights), rows.index)
        elif figures.population is None:
            raise DataError("--benchmark-total needs --benchmark-weights, or --population.")
        by = None if self.benchmark_by is None else _complete(rows, self.benchmark_by).to_numpy()
        return options | {
            "total": _total(rows, self.benchmark_total, by),
            "by": by,
            "method": self.benchmark_method or BENCHMARK_METHODS[0],
        }


def _complete(rows: pd.DataFrame, name: str) -> pd.Series:
    from eub_pm.tables.cells.columns import find_column, refuse

    column = find_column(rows, name)
    refuse(column.isna().to_numpy(), rows.index, f"Column {name!r} is missing", "Fill it in.")
    return column


def _total(rows: pd.DataFrame, wanted: str, by: Any) -> Any:
    import pandas as pd

    from eub_pm.tables.cells.columns import find_column, to_numbers

    try:
        total = float(wanted)
    except ValueError:
        totals = pd.Series(to_numbers(find_column(rows, wanted), rows.index))
        grouped = totals.groupby((lambda _: 0) if by is None else by)
        if (grouped.nunique() != 1).any():
            raise DataError(f"Column {wanted!r} must hold one total for each group.") from None
        return grouped.first().item() if by is None else grouped.first()
    if by is not None or not math.isfinite(total):
        raise DataError(
            "--benchmark-total must be a finite number or, with --benchmark-by, a column that "
            "holds each group's total."
        )
    return total
