"""Making what a report shows: its own table, standardised figures, strata, regions and changes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import FIXED_SEED
from eub_pm.posterior.aggregates import (
    Aggregated,
    Contrast,
    Derivation,
    FittedRows,
    Origin,
    contrast,
)
from eub_pm.posterior.aggregates.derivation import Standard, name_of
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.display import written
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.overall import levels_of
from eub_pm.posterior.reliability import GRADES
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.result import Result
from eub_pm.posterior.table import estimates
from eub_pm.publish.benchmarking import with_adjustment
from eub_pm.publish.origin import definition_of, what_is_counted
from eub_pm.publish.report import companions
from eub_pm.publish.report.answer import Answer, answer_of
from eub_pm.publish.report.companions import StandardWeights, Statistic
from eub_pm.publish.report.strata import Levels, rows_by_stratum, tables_by_stratum, titled
from eub_pm.publish.report.views import Subject

LEFT_OUT = Topic("report.left_out", "The report has no {what}. {reason}")
_DRAWS = 1000
"""A limit's Monte Carlo error is then a twelfth of the figure's standard error."""
_MOST_WITH_EVERY_COLUMN = 100_000
_MOST_STRATA_WITH_CHANGES = 4


@dataclass(frozen=True)
class ReportContents:
    """The subjects of a report, with the one that it opens on first."""

    subjects: list[Subject]
    standard: StandardWeights | None
    notes: list[Note | str]


@dataclass(frozen=True, eq=False)
class Reported:
    """What the user asked to have reported."""

    result: Estimand
    answer: Answer
    rows: np.ndarray
    """The place in `result` of each row of the answer's table."""
    request: TableRequest

    def table_of(self, other: Estimand) -> pd.DataFrame:
        """Tabulate other figures as the report's own were, benchmarking included."""
        own = self.answer.table
        request = TableRequest(
            level=own.attrs.get("level", self.request.level),
            reliability=own.attrs.get("reliability", self.request.reliability),
            cmse="posterior",
            seed=FIXED_SEED,
        )
        table = estimates(other, None, request)
        if "adjustment" not in own.columns or not isinstance(other, Aggregated):
            return table
        figures, fitted = self.result.figures(), self.rows >= 0
        before, after = np.empty((2, len(figures.labels)))
        before[self.rows[fitted]] = own["unbenchmarked"].to_numpy(float)[fitted]
        after[self.rows[fitted]] = own["estimate"].to_numpy(float)[fitted]
        # A fit's report derives only means and their differences, which keep the units.
        adjustment = Plan.of(figures, other.derivation).apply(after - before)
        low, high = np.multiply(other.support, figures.display.per)
        return with_adjustment(table, table["estimate"].to_numpy() + adjustment, (low, high))

    def answer_of(self, other: Estimand, threshold: float | None) -> Answer:
        """Compare other figures with a threshold or, with None, with their overall figure."""
        request = replace(self.request, threshold=threshold, overall=threshold is None)
        table = self.table_of(other)
        return answer_of(other, table, np.arange(len(table)), request, self.answer.criteria)


@dataclass(eq=False)
class _Orders:
    """Derivations that are collected first, so that one pass of draws can make them all."""

    origin: Origin | None
    wanted: list[Derivation] = field(default_factory=list)
    made: dict[Derivation | None, Aggregated] = field(default_factory=dict)

    def place(self, derivation: Derivation, what: str) -> Derivation | None:
        """Return a derivation to look up in `made`, or None if the rows cannot give it."""
        if self.origin is None:
            return None
        try:
            Plan.of(self.origin.figures, derivation)
        except DataError as error:
            warn(LEFT_OUT.note(what=what, reason=str(error)))
            return None
        self.wanted.append(derivation)
        return derivation

    def fill(self, progressbar: bool) -> None:
        if self.origin is not None and self.wanted:
            found = self.origin.derive(self.wanted, progressbar)
            self.made.update(zip(self.wanted, found, strict=True))

    def contrast(self, figures: Estimand | None, period: Contrast) -> Aggregated | None:
        """Take a change from an aggregate's own draws."""
        if not isinstance(figures, Aggregated):
            return None
        try:
            return contrast(figures, period)
        except DataError as error:
            warn(LEFT_OUT.note(what="change", reason=str(error)))
            return None


def contents_of(
    reported: Reported, regions: pd.Series | None, standard: Standard | None
) -> ReportContents:
    """Make every figure of a report, and cut each into its strata."""
    result, table = reported.result, reported.answer.table
    figures = result.figures()
    # Figures made from the model would not agree with a table that is cut or relabelled.
    is_whole = bool(figures.labels.isin(table.index[reported.rows >= 0]).all())
    if isinstance(result, Aggregated):
        origin, own = result.origin, result.derivation
        is_whole = is_whole and "adjustment" not in table.columns
    else:
        assert isinstance(result, Result)
        origin = FittedRows(result, FIXED_SEED, draw_count=_DRAWS)
        own = Derivation(figures.keys.names)
    orders = _Orders(origin if is_whole else None)
    sources = _statistics(result, own, standard, orders)
    leading = next(iter(sources))

    by_region = {each: _order_regions(each, result, regions, orders) for each in sources}
    periods = companions.periods(figures) if is_whole and _has_few_strata(leading, result) else []
    everywhere, changes_of_rows = None, {}
    if periods and figures.keys.area:
        whole = companions.over_areas(leading.derivation, figures.keys)
        everywhere = orders.place(whole, "overall change")
    if isinstance(sources[leading], Result):  # a fit keeps no draws to take a change from
        changes_of_rows = {each: orders.place(own.contrasted(each), "change") for each in periods}
    orders.fill(reported.request.progressbar)

    subjects: list[Subject] = []
    changes: list[Subject] = []
    notes: list[Note | str] = []
    for statistic, source in sources.items():
        made = orders.made[statistic.derivation] if source is None else source
        answer = reported.answer
        if made is not result:
            # An aggregate's threshold may be in other units than its strata.
            threshold = None if statistic.is_finest else reported.request.threshold
            answer = reported.answer_of(made, threshold)
            notes += made.warnings
        of_regions = orders.made.get(by_region[statistic])
        every_column = made is result and len(table) <= _MOST_WITH_EVERY_COLUMN
        subjects += _by_stratum(statistic, answer, _tables(reported, of_regions), every_column)
        for period in periods if statistic is leading else ():
            change = orders.made.get(changes_of_rows.get(period)) or orders.contrast(made, period)
            if change is not None:
                notes += change.warnings
                changes += _changes(
                    replace(statistic, name=_span(period)),
                    _as_change(reported.answer_of(change, 0.0), answer, period),
                    _tables(reported, orders.contrast(of_regions, period)),
                    _tables(reported, orders.contrast(orders.made.get(everywhere), period)),
                )
    weights = None
    if origin is not None:
        weights = companions.standard_weights(origin.figures, leading.derivation)
    return ReportContents([*subjects, *changes], weights, notes)


def _statistics(
    result: Estimand, own: Derivation, standard: Standard | None, orders: _Orders
) -> dict[Statistic, Estimand | None]:
    """List the statistics in the order of the chooser, with None for those that are on order."""
    keys, origin = result.figures().keys, orders.origin
    definition = f"{what_is_counted(result)} {definition_of(result)}".strip()
    itself = Statistic(own, definition=definition, is_finest=True)
    together = (
        [] if origin is None else companions.combined(origin.figures, own, keys.strata, standard)
    )
    if standard is not None and not together:
        raise DataError(
            "standard= applies to the whole table of a fit with strata, whose report then opens "
            "on the standardised figure. Leave it out."
        )
    if origin is not None and standard is not None:
        # What the user asked for is refused, where a default would be left out.
        Plan.of(origin.figures, together[0].derivation)
    sources: dict[Statistic, Estimand | None] = {
        each: None for each in together if orders.place(each.derivation, "combined figure")
    }
    if origin is None or not (summed := companions.summed_strata(origin.figures, keys, own)):
        return sources | {itself: result}

    finer = Statistic(Derivation((*own.by, *summed)), is_finest=True)
    fit, finest = origin.model, origin.figures
    by_every_key = {name_of(each) for each in finer.derivation.by} == set(finest.keys.names)
    if fit is None or not by_every_key or not finest.labels.equals(fit.areas.labels):
        fit = None  # otherwise they are the fit's own rows, which would need too many draws
        if not orders.place(finer.derivation, f"figures by {' and '.join(summed)}"):
            return sources | {itself: result}
    name = companions.name_beside_strata(finest, own, summed)
    return sources | {Statistic(own, name, definition): result, finer: fit}


def _order_regions(
    statistic: Statistic, result: Estimand, regions: pd.Series | None, orders: _Orders
) -> Derivation | None:
    if regions is None or orders.origin is None:
        return None
    keys, group = result.figures().keys, regions.name
    if regions.isna().any() and keys.area == orders.origin.figures.keys.area:
        group = regions.astype(object).fillna("")  # a group of the rest, which is not shown
    derivation = companions.over_areas(statistic.derivation, keys, group)
    return orders.place(derivation, f"table by {regions.name}")


def _has_few_strata(statistic: Statistic, result: Estimand) -> bool:
    figures = result.figures()
    kept = [name_of(each) for each in statistic.derivation.by]
    strata = tuple(name for name in figures.keys.strata if name in kept)
    peers = replace(figures.keys, time=None, strata=strata).peers(figures.labels)
    return bool(peers.max() < _MOST_STRATA_WITH_CHANGES)


def _tables(reported: Reported, figures: Aggregated | None) -> dict[Levels, pd.DataFrame]:
    return {} if figures is None else tables_by_stratum(reported.table_of(figures))


def _by_stratum(
    statistic: Statistic, answer: Answer, regions: dict[Levels, pd.DataFrame], every_column: bool
) -> list[Subject]:
    return [
        Subject(
            answer.of_rows(rows),
            name=titled(statistic.name, levels),
            definition=statistic.definition,
            levels=dict(levels),
            is_stratum=statistic.is_finest and bool(levels) and not answer.is_change,
            every_column=every_column,
            regions=regions.get(levels),
        )
        for levels, rows in rows_by_stratum(answer.table).items()
    ]


def _changes(
    statistic: Statistic,
    answer: Answer,
    regions: dict[Levels, pd.DataFrame],
    everywhere: dict[Levels, pd.DataFrame],
) -> list[Subject]:
    """Cut a change into its strata, each headed by the model's change in all areas together."""
    subjects = []
    for subject in _by_stratum(statistic, answer, regions, every_column=False):
        if (whole := everywhere.get(tuple(subject.levels.items()))) is not None:
            overall, lower, upper = whole[["estimate", "lower", "upper"]].iloc[0]
            own = replace(subject.answer, overall=np.full(len(subject.answer.table), overall))
            subject = replace(subject, answer=own, overall_limits=(lower, upper))
        subjects.append(subject)
    return subjects


def _span(period: Contrast) -> str:
    return f"Change from {written(period.reference)} to {written(period.level)}"


def _as_change(change: Answer, level: Answer, period: Contrast) -> Answer:
    """Give each change the worse grade of its two ends, so that it gives away neither."""
    names = [name for name in level.table.index.names if name != period.key]
    times = level.table.index.get_level_values(period.key)
    worst = np.zeros(len(change.table), int)
    for time in (period.level, period.reference):
        at = np.asarray(times == time)
        grades = pd.Index(GRADES).get_indexer(level.grades[at])
        if names:
            own = levels_of(level.table.index[at], names)
            grades = grades[own.get_indexer(levels_of(change.table.index, names))]
        worst = np.maximum(worst, grades)
    return replace(change, grades=np.array(GRADES, object)[worst], is_change=True)
