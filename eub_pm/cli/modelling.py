"""The options that declare a model, for every command that fits one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm._util.errors import DataError
from eub_pm._util.options import ON_UNUSABLE
from eub_pm.cli.groups import flag, given
from eub_pm.cli.source import InputFile, count_range, number_or_text

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm import Model


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of `Model` under their own names, and the file to join to its data."""

    formula: Annotated[str, Option(help='For example "y ~ x + C(region)". It is run as code.')]
    family: Annotated[str, Option(help="normal, poisson, poisson_shape or binomial.")] = "normal"
    variance: Annotated[str | None, Option(help="normal: the column of sampling variances.")] = None
    se: Annotated[str | None, Option(help="normal: the column of standard errors.")] = None
    moe: Annotated[str | None, Option(help="normal: the column of margins of error.")] = None
    moe_level: Annotated[
        float | None, Option(help="The margins' confidence level; by default 0.9, as in the ACS.")
    ] = None
    limits: Annotated[
        tuple[str, str] | None,
        Option(metavar="LOW HIGH", help="normal: the two columns of confidence limits."),
    ] = None
    limits_level: Annotated[
        float | None, Option(help="The limits' confidence level; by default 0.95.")
    ] = None
    sample_size: Annotated[str | None, Option(help="normal: the column of sample sizes.")] = None
    smooth_variance: Annotated[
        bool, Option("--smooth-variance", help="Moderate noisy variances, by --sample-size.")
    ] = False
    pool_variance: Annotated[
        bool, Option("--pool-variance", help="Use one pooled variance, over --sample-size.")
    ] = False
    population: Annotated[
        str | None, Option(help="normal, binomial: the column of each row's whole population.")
    ] = None
    transform: Annotated[
        str | None, Option(help="normal: model on the log, logit or arcsine scale.")
    ] = None
    exposure: Annotated[
        str | None, Option(help="poisson: the column of expected counts or people.")
    ] = None
    trials: Annotated[str | None, Option(help="binomial: the column of sample sizes.")] = None
    censored: Annotated[
        str | None,
        Option(
            metavar="LOW-HIGH",
            help="A count given as text lies in this range, such as 1-9; or 'cells', if each "
            "gives its own, as <5 does.",
        ),
    ] = None
    protect: Annotated[
        str | None,
        Option(metavar="LOW-HIGH", help="Censor the counts in this range before any use of them."),
    ] = None
    area: Annotated[
        list[str] | None,
        Option(help="The column of area ids, or each of their columns; else rows count from 1."),
    ] = None
    time: Annotated[
        str | None, Option(help="The column of times, if an area has a row for each.")
    ] = None
    stratum: Annotated[
        list[str] | None,
        Option(help="A column, such as age, by which an area has several rows. Repeatable."),
    ] = None
    label: Annotated[str | None, Option(help="The column of names to show for the areas.")] = None
    per: Annotated[
        float | None, Option(help="Give and read rates per this many, such as 1000.")
    ] = None
    unit: Annotated[str | None, Option(help="What the rates are per, such as births.")] = None
    join: Annotated[
        Path | None, Option(help="A file of further columns, and areas with no sample, by --area.")
    ] = None
    neighbours: Annotated[
        Path | None, Option(help="A file of boundaries, of pairs of ids, or a .gal file.")
    ] = None
    neighbour_id: Annotated[
        list[str] | None,
        Option(
            help="The column of area ids in the boundaries of --neighbours; one for each --area."
        ),
    ] = None
    code_changes: Annotated[
        Path | None,
        Option(
            help="A file of old and new codes, if the table and the map are of different years."
        ),
    ] = None
    on_unmapped: Annotated[
        str | None, Option(help="error (default) or island: for a few areas that the map lacks.")
    ] = None
    p: Annotated[
        str | None,
        Option(help='Hold p (1 is classical, 0 regression), or give logit p a formula: "~ x".'),
    ] = None
    nu: Annotated[str | None, Option(help='A formula for log nu, such as "~ log(size)".')] = None
    on_text: Annotated[str, Option(help=f"{' or '.join(ON_UNUSABLE)}: for text such as <5.")] = (
        ON_UNUSABLE[0]
    )
    on_zero_variance: Annotated[
        str, Option(help=f"{' or '.join(ON_UNUSABLE)}: for a variance of 0.")
    ] = ON_UNUSABLE[0]

    @property
    def files(self) -> list[Path | None]:
        """The files that are read besides FILE."""
        return [self.join, self.neighbours, self.code_changes]

    @property
    def ids(self) -> str | list[str] | None:
        """The column of ids, or the columns if there are several."""
        return _one_or_several(self.area)

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `Model` that were given, as Python would give them."""
        options = given(self)
        for name in ("join", "area", "stratum", "neighbour_id"):
            options.pop(name, None)
        repeated = {
            "area": self.ids,
            "strata": self.stratum,
            "neighbour_id": _one_or_several(self.neighbour_id),
        }
        options |= {name: value for name, value in repeated.items() if value}
        for name in options.keys() & _PARSERS.keys():
            options[name] = _PARSERS[name](flag(name), options[name])
        return options

    def read(self, source: InputFile, *text: str | None, by: Sequence[str] = ()) -> pd.DataFrame:
        """Read the model's data, keeping the spelling of its keys, names, `text` and `by`."""
        strata = self.stratum or []
        spelt = [*(self.area or ()), self.label, self.time, *strata, *text, *by]
        frame = source.read(spelt)
        if self.join is not None and self.ids is not None:
            from eub_pm.tables.records.join import join_areas

            register = InputFile(str(self.join), source.missing).read(spelt)
            join = partial(
                join_areas, area=self.ids, name=str(self.join), time=self.time, strata=strata
            )
            frame = _joined_by(join, frame, register, by) if by else join(frame, register)
            frame.index = range(1, len(frame) + 1)
        return frame if self.time is None else _with_plain_times(frame, self.time)

    def response_columns(self, frame: pd.DataFrame) -> tuple[str, ...]:
        """Return the columns that the formula has left of ~."""
        from eub_pm.spec.formula import Formula
        from eub_pm.spec.term_syntax import split_terms

        return Formula.parse(split_terms(self.formula, frame)[0], frame).response_columns

    def declare(self, frame: pd.DataFrame, source: InputFile) -> Model:
        """Build the model."""
        from eub_pm import Model

        return Model(data=frame, **self.arguments(), **source.codes)


def _one_or_several(columns: Sequence[str] | None) -> str | list[str] | None:
    if not columns:
        return None
    return columns[0] if len(columns) == 1 else list(columns)


def _joined_by(
    join: Callable[..., pd.DataFrame],
    frame: pd.DataFrame,
    register: pd.DataFrame,
    by: Sequence[str],
) -> pd.DataFrame:
    """Join each subset by itself, so that each gets the areas that it lacks."""
    import pandas as pd

    from eub_pm.spec.table import with_columns
    from eub_pm.tables.cells.columns import find_column, has_column

    parts, shared = [], [name for name in by if has_column(register, name)]
    keys = [find_column(frame, name) for name in by]
    for values, rows in frame.groupby(keys, sort=False, dropna=False):
        key, own = dict(zip(by, values, strict=True)), register
        for name in shared:
            own = own[find_column(own, name) == key[name]]
        joined = join(rows, own)
        parts.append(
            with_columns(joined, {k: pd.Series([x] * len(joined)) for k, x in key.items()})
        )
    return pd.concat(parts)


def _with_plain_times(frame: pd.DataFrame, time: str) -> pd.DataFrame:
    """Make times numbers where that keeps their spelling, so that `y ~ year` is one slope."""
    from eub_pm.tables.cells.columns import find_column, name_key

    words = find_column(frame, time)
    numbers = {word: number_or_text(str(word)) for word in words.dropna().unique()}
    if any(isinstance(number, str) or str(number) != word for word, number in numbers.items()):
        return frame
    return frame.assign(
        **{name: frame[name].map(numbers) for name in frame if name_key(name) == name_key(time)}
    )


def _number_or_formula(option: str, text: str) -> float | str:
    if "~" in text:
        return text
    try:
        return float(text)
    except ValueError:
        raise DataError(
            f'{option} must be a number from 0 to 1 or a formula such as "~ x", not {text!r}.'
        ) from None


_PARSERS: dict[str, Callable[[str, str], Any]] = {
    "censored": lambda option, text: text == "cells" or count_range(option, text),
    "protect": count_range,
    "p": _number_or_formula,
}
