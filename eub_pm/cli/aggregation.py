"""The options that turn a fit's rows into figures about people: regions, rates and changes."""

from __future__ import annotations

import shlex
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm._util.errors import DataError, check_choice
from eub_pm._util.options import AGGREGATE_STATISTICS, CONTRAST_KINDS, STANDARD_NAMES
from eub_pm.cli.groups import given, one_of

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm import Aggregate
    from eub_pm.api.fitted import Fitted
    from eub_pm.posterior.aggregates import Contrast
    from eub_pm.posterior.figures import Figures

_EVERYTHING = "all"


@dataclass(frozen=True)
class Aggregation:
    """The arguments of `aggregate` and `contrast`."""

    aggregate: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="Give figures by this key or column, such as county, year or state, and pool the "
            f"rest; repeat it. '{_EVERYTHING}' pools everything.",
        ),
    ] = None
    standard: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help=f"Standardise to {', '.join(STANDARD_NAMES)}, or to a file of a stratum's levels "
            "and their weights.",
        ),
    ] = None
    statistic: Annotated[str | None, Option(help=f"{one_of(AGGREGATE_STATISTICS)}.")] = None
    contrast: Annotated[
        list[str] | None,
        Option(
            metavar="KEY LEVEL REFERENCE",
            help="Compare two times or strata, as in: year 2023 2019. Repeat it to compare the "
            "comparisons.",
        ),
    ] = None
    kind: Annotated[
        list[str] | None,
        Option(help=f"Of --contrast: {one_of(CONTRAST_KINDS)}; once, or once for each."),
    ] = None
    new_data: Annotated[
        Path | None,
        Option(help="A file of further rows, such as next year's, to predict and aggregate too."),
    ] = None
    aggregate_draws: Annotated[
        int | None,
        Option(min=2, help="The joint draws of an aggregate; by default 1,000 to 4,000."),
    ] = None

    @property
    def is_wanted(self) -> bool:
        """Whether the table is of other figures than the fit's rows."""
        return bool(self.aggregate or self.contrast)

    @property
    def files(self) -> list[Path | None]:
        """The files that are read."""
        is_file = self.standard is not None and self.standard not in STANDARD_NAMES
        return [self.new_data, Path(str(self.standard)) if is_file else None]

    def standard_population(self) -> str | dict[Hashable, float] | None:
        """Return the argument `standard`, reading its file if it has one."""
        if self.standard is None or not (
            Path(self.standard).suffix or Path(self.standard).exists()
        ):
            return self.standard
        return _weights_in(self.standard)

    def for_report(self) -> dict[str, Any]:
        """Return the standard of a report on the fit's own rows, which opens on such figures."""
        if self.is_wanted or self.standard is None:
            return {}
        return {"standard": self.standard_population()}

    def by(self, rows: Figures) -> list[Hashable]:
        """Return what `aggregate` keeps apart. A key that is contrasted need not be named."""
        from eub_pm.posterior.aggregates.grouping import groupable, resolved

        if self.aggregate is None:
            return list(rows.keys.names)
        names = self.aggregate
        if names == [_EVERYTHING] and _EVERYTHING not in groupable(rows):
            names = []
        kept = [resolved(rows, name) for name in names]
        contrasted = [resolved(rows, each.key) for each in self._contrasts()]
        return [*kept, *(key for key in contrasted if key not in kept)]

    def planned(self, rows: Figures) -> Figures:
        """Describe the table's rows, refusing what the model cannot give before it is fitted."""
        from eub_pm.posterior.aggregates import Derivation
        from eub_pm.posterior.aggregates.plan import Plan

        if not self.is_wanted:
            return rows
        statistic = self.statistic or AGGREGATE_STATISTICS[0]
        derivation = Derivation.of(self.by(rows), self.standard_population(), statistic)
        # A contrast may be with a time that only the new rows have.
        for contrast in self._contrasts() if self.new_data is None else ():
            derivation = derivation.contrasted(contrast)
        return Plan.of(rows, derivation).figures

    def applied(self, fit: Fitted | Aggregate, seed: int, n_jobs: int) -> Fitted | Aggregate:
        """Return the figures that were asked for, which may be the fit's own."""
        from eub_pm import Aggregate

        figures, rows = fit, fit.result.figures()
        options: dict[str, Any] = given(self, "statistic")
        if self.new_data is not None:
            options["new_data"] = _new_rows(self.new_data, rows)
        if self.aggregate_draws is not None:
            options["draws"] = self.aggregate_draws
        if isinstance(fit, Aggregate) and options.keys() - {"statistic"}:
            raise DataError("--new-data and --aggregate-draws need a saved fit, not an aggregate.")
        if self.aggregate or (self.contrast and not isinstance(fit, Aggregate)):
            options |= {"standard": self.standard_population(), "n_jobs": n_jobs}
            figures = fit.aggregate(self.by(rows), random_seed=seed, **options)
        for each in self._contrasts():
            figures = figures.contrast(each.key, each.level, each.reference, each.kind)
        return figures

    def _contrasts(self) -> list[Contrast]:
        from eub_pm.posterior.aggregates import Contrast

        triples = [_three_words(phrase) for phrase in self.contrast or ()]
        kinds: list[Any] = self.kind or [CONTRAST_KINDS[0]]
        for kind in kinds:
            check_choice("--kind", kind, CONTRAST_KINDS)
        if len(kinds) == 1:
            kinds = kinds * len(triples)
        if len(kinds) != len(triples):
            raise DataError("Give --kind once, or once for each --contrast.")
        pairs = zip(triples, kinds, strict=True)
        return [Contrast(key, level, reference, kind) for (key, level, reference), kind in pairs]


def _three_words(phrase: str) -> list[str]:
    with suppress(ValueError):  # an open quotation mark
        words = shlex.split(phrase)
        if len(words) == 3 and not any(word.startswith("--") for word in words):
            return words
    raise DataError(
        f"--contrast takes a key and two of its levels, as in year 2023 2019, not {phrase}."
    )


def _weights_in(path: str) -> dict[Hashable, float]:
    from eub_pm import read_table
    from eub_pm.tables.cells.columns import to_numbers

    table = read_table(path)
    if table.shape[1] != 2 or table.iloc[:, 0].duplicated().any():
        raise DataError(
            f"--standard {path} must have two columns: each level of one stratum once, and then "
            "its weight or population."
        )
    weights = table.set_index(table.columns[0]).iloc[:, 0]
    return dict(zip(weights.index, to_numbers(weights, weights.index).tolist(), strict=True))


def _new_rows(path: Path, fitted: Figures) -> pd.DataFrame:
    """Read rows to predict. Keys that the fitted rows have as text keep their spelling."""
    from eub_pm import read_table

    levels = {name: fitted.labels.get_level_values(name) for name in fitted.keys.names if name}
    spelt = [str(name) for name, values in levels.items() if values.inferred_type == "string"]
    return read_table(path, text=spelt)
