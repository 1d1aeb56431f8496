"""What a report shows beside its own table: standardised figures, strata, regions and changes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import FIXED_SEED
from eub_pm.posterior.aggregates import Aggregated, Contrast, Derivation, FittedRows, contrast
from eub_pm.posterior.aggregates.derivation import Standard, name_of
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.aggregates.standards import age_stratum, matched
from eub_pm.posterior.display import written
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.overall import levels_of
from eub_pm.posterior.reliability import GRADES
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.result import Result
from eub_pm.posterior.table import estimates
from eub_pm.publish.benchmarking import with_adjustment
from eub_pm.publish.origin import definition_of, fit_behind
from eub_pm.publish.report.answer import Answer, answer_of
from eub_pm.publish.report.explorer import Subject
from eub_pm.publish.report.strata import places, rows_by_stratum, tables_by_stratum, titled

LEFT_OUT = Topic("report.left_out", "The report has no {what}. {reason}")
_DRAWS = 1000
"""A limit's Monte Carlo error is then a twelfth of the figure's standard error."""
_MOST_WITH_EVERY_COLUMN = 100_000
_MOST_STRATA_WITH_CHANGES = 4


@dataclass(frozen=True)
class StandardWeights:
    """The share of a standard population in each level of a stratum."""

    stratum: str
    shares: dict[str, float]


@dataclass(frozen=True)
class Contents:
    """The subjects of a report, with the one that it opens on first."""

    subjects: list[Subject]
    standard: StandardWeights | None
    notes: list[Note]


@dataclass(eq=False)
class _Figure:
    """One kind of figure for every area, time and perhaps stratum, as it is put together."""

    derivation: Derivation
    name: str = ""
    definition: str = ""
    result: Estimand | None = None
    answer: Answer | None = None
    regions: Aggregated | None = None
    is_finest: bool = False
    """Whether its strata are those that a chosen area lists."""


@dataclass(eq=False)
class Gatherer:
    """Collects the derivations that a report needs, so that one pass of draws makes them all."""

    result: Estimand
    answer: Answer
    rows: np.ndarray
    """The place in `result` of each row of the answer's table."""
    request: TableRequest
    regions: pd.Series | None
    standard: Standard | None = None
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._figures = self.result.figures()
        self._keys = self._figures.keys
        table = self.answer.table
        # Figures made from the fit would not be those of a table that is cut or relabelled.
        self._is_whole = bool(self._figures.labels.isin(table.index[self.rows >= 0]).all())
        if isinstance(self.result, Result):
            self._origin, derivation = (
                FittedRows(self.result, FIXED_SEED, draw_count=_DRAWS),
                Derivation(self._keys.names),
            )
        else:
            assert isinstance(self.result, Aggregated)
            self._origin, derivation = self.result.origin, self.result.derivation  # type: ignore[assignment]
            self._is_whole &= "adjustment" not in table.columns
        definition = definition_of(self.result) or _what_is_counted(self.result)
        self._own = _Figure(derivation, "", definition, self.result, self.answer, is_finest=True)

    def contents(self) -> Contents:
        """Make every figure, and cut each into its strata."""
        can_derive = self._is_whole and self._origin is not None
        combined = list(self._combined()) if can_derive else []
        if self.standard is not None and not combined:
            raise DataError(
                "standard= applies to the whole table of a fit with strata, whose report then "
                "opens on the standardised figure. Leave it out."
            )
        figures = [*combined, self._own, *(self._finer() if can_derive else ())]
        leading = figures[0]
        periods = self._periods() if self._is_whole else []
        wanted: dict[Hashable, Derivation] = {}
        if can_derive:
            wanted = self._derivations(figures, periods)
        made: dict[Hashable, Aggregated] = {}
        if wanted:
            found = self._origin.derive(list(wanted.values()), self.request.progressbar)
            made = dict(zip(wanted, found, strict=True))

        subjects = []
        for figure in figures:
            figure.result = figure.result or made[figure]
            figure.answer = figure.answer or self._answer(figure.result, self._request_of(figure))
            figure.regions = made.get((figure, "regions"))
            subjects += self._by_stratum(figure)
        for figure in combined:
            assert figure.result is not None
            self.notes += [note for note in figure.result.warnings if isinstance(note, Note)]
        changes = [each for period in periods for each in self._changes(leading, period, made)]
        return Contents([*subjects, *changes], self._weights(leading.derivation), self.notes)

    def _combined(self) -> Iterator[_Figure]:
        """Yield the figures that put the strata together: standardised by age, or pooled."""
        own, strata = self._own.derivation, self._keys.strata
        if not strata or own.standard is not None or own.statistic != "mean" or own.contrasts:
            return
        finest = self._origin.figures
        people = finest.trials if finest.population is None else finest.population
        standard, definition = self.standard, None
        if standard is not None:
            over = matched(finest, Derivation.of(None, standard).standard or {}, ()).stratum
        elif people is None:
            return
        elif (over := _ages(finest, strata)) is not None:  # type: ignore[assignment]
            standard = pd.Series(people).groupby(finest.labels.get_level_values(over)).sum()
            definition = f"Standardised by {over} to the population of all these areas together."
        others = [name for name in strata if name != over]
        pooled = [name for name in others if _divides_people(finest, name, people)]
        for dropped in dict.fromkeys([tuple(pooled), ()]):
            if over is None and not dropped:
                continue
            by = [each for each in own.by if name_of(each) not in (over, *dropped)]
            derivation = Derivation.of(by, standard)
            if self.standard is not None or self._is_possible(derivation, "combined figure"):
                said = definition or " ".join(Plan.of(finest, derivation).definition)
                together = f"Every {' and '.join(dropped)} together"
                if over is None:
                    yield _Figure(derivation, together)
                else:
                    said += f" {together}." if dropped else ""
                    yield _Figure(derivation, f"Standardised by {over}", said)

    def _finer(self) -> Iterator[_Figure]:
        """Yield the strata behind an aggregate that has summed over them."""
        own, finest = self._own.derivation, self._origin.figures
        summed = [name for name in finest.keys.strata if name not in self._keys.strata]
        if not summed or own.contrasts:
            return
        derivation = Derivation((*own.by, *summed))
        if not self._is_possible(derivation, f"figures by {' and '.join(summed)}"):
            return
        self._own.is_finest = False
        self._own.name = _name_of_statistic(own, finest, summed)
        # The fit's own rows need no draws, and would need too many.
        fit = self._origin.model
        is_fit = fit is not None and finest.labels.equals(fit.areas.labels)
        is_fit &= {name_of(each) for each in derivation.by} == set(finest.keys.names)
        yield _Figure(derivation, result=fit if is_fit else None, is_finest=True)

    def _periods(self) -> list[Contrast]:
        """Return the change over all the times that have data, and that over the last step."""
        figures, time = self._figures, self._keys.time
        if time is None or figures.contrast or figures.clock is None:
            return []
        _, first = np.unique(figures.clock[figures.sampled], return_index=True)
        times = figures.labels.get_level_values(time)[figures.sampled][first]
        earlier = dict.fromkeys([*times[:-1][:1], *times[-2:-1]])
        return [Contrast(time, times[-1], each) for each in earlier]

    def _derivations(
        self, figures: Sequence[_Figure], periods: Sequence[Contrast]
    ) -> dict[Hashable, Derivation]:
        wanted: dict[Hashable, Derivation] = {
            figure: figure.derivation for figure in figures if figure.result is None
        }
        if self.regions is not None:
            region: Hashable | pd.Series = self.regions.name
            if self.regions.isna().any() and self._keys.area == self._origin.figures.keys.area:
                region = self.regions.astype(object).fillna("")
            for figure in figures:
                derivation = self._without_areas(figure.derivation, region)
                if self._is_possible(derivation, f"table by {self.regions.name}"):
                    wanted[figure, "regions"] = derivation
        leading = figures[0]
        if periods and self._keys.area:
            everywhere = self._without_areas(leading.derivation)
            if self._is_possible(everywhere, "overall change"):
                wanted["everywhere"] = everywhere
        if isinstance(leading.result, Result) and self._has_few_strata(leading):
            for period in periods:
                if self._is_possible(derivation := leading.derivation.contrasted(period), "change"):
                    wanted[period] = derivation
        return wanted

    def _without_areas(self, derivation: Derivation, *instead: Hashable | pd.Series) -> Derivation:
        kept = [each for each in derivation.by if name_of(each) not in self._keys.area]
        return replace(derivation, by=(*instead, *kept))

    def _is_possible(self, derivation: Derivation, what: str) -> bool:
        try:
            Plan.of(self._origin.figures, derivation)
        except DataError as error:
            self.notes.append(LEFT_OUT.note(what=what, reason=str(error)))
            return False
        return True

    def _has_few_strata(self, figure: _Figure) -> bool:
        assert figure.result is not None
        rows = figure.result.figures()
        strata = replace(rows.keys, time=None).peers(rows.labels)
        return bool(strata.max() < _MOST_STRATA_WITH_CHANGES)

    def _request_of(self, figure: _Figure) -> TableRequest:
        """Compare an aggregate's strata with their overall figure, whatever its own threshold."""
        return (
            replace(self.request, threshold=None, overall=True)
            if figure.is_finest
            else self.request
        )

    def _table(self, result: Estimand) -> pd.DataFrame:
        """Tabulate further figures as the report's own table was, benchmarking included."""
        own = self.answer.table
        request = TableRequest(
            level=own.attrs.get("level", self.request.level),
            reliability=own.attrs.get("reliability", self.request.reliability),
            cmse="posterior",
            seed=FIXED_SEED,
        )
        table = estimates(result, None, request)
        if "adjustment" not in own.columns:
            return table
        assert isinstance(result, Aggregated)
        fitted, per = self.rows >= 0, self._figures.display.per
        before, after = np.empty((2, len(self._figures.labels)))
        before[self.rows[fitted]] = own["unbenchmarked"].to_numpy(float)[fitted] / per
        after[self.rows[fitted]] = own["estimate"].to_numpy(float)[fitted] / per
        plan = Plan.of(self._figures, result.derivation)
        moved = table["estimate"].to_numpy() + (plan.apply(after) - plan.apply(before)) * per
        return with_adjustment(table, moved, (result.support[0] * per, result.support[1] * per))

    def _answer(self, result: Estimand, request: TableRequest) -> Answer:
        table = self._table(result)
        return answer_of(result, table, np.arange(len(table)), request, self.answer.criteria)

    def _by_stratum(self, figure: _Figure) -> list[Subject]:
        assert figure.answer is not None
        table = figure.answer.table
        regions = {} if figure.regions is None else tables_by_stratum(self._table(figure.regions))
        every = figure is self._own and len(table) <= _MOST_WITH_EVERY_COLUMN
        return [
            Subject(
                figure.answer.of_rows(rows),
                name=titled(figure.name, levels),
                definition=figure.definition,
                levels=dict(levels),
                is_stratum=figure.is_finest and bool(levels),
                every_column=every,
                regions=regions.get(levels),
            )
            for levels, rows in rows_by_stratum(table).items()
        ]

    def _changes(
        self, figure: _Figure, period: Contrast, made: dict[Hashable, Aggregated]
    ) -> list[Subject]:
        assert figure.answer is not None
        change = made.get(period)
        if isinstance(figure.result, Aggregated) and self._has_few_strata(figure):
            change = self._contrast(figure.result, period)
        if change is None:
            return []
        self.notes += [note for note in change.warnings if isinstance(note, Note)]
        answer = self._answer(change, replace(self.request, threshold=0.0, overall=False))
        answer = _as_change(answer, figure.answer, period)
        beside = [self._contrast(each, period) for each in (figure.regions, made.get("everywhere"))]
        regions, everywhere = (
            {} if each is None else tables_by_stratum(self._table(each)) for each in beside
        )
        span = f"Change from {written(period.reference)} to {written(period.level)}"
        subjects = []
        for levels, rows in rows_by_stratum(answer.table).items():
            own, limits = answer.of_rows(rows), None
            if levels in everywhere:
                overall, lower, upper = everywhere[levels][["estimate", "lower", "upper"]].iloc[0]
                own, limits = replace(own, overall=np.full(len(rows), overall)), (lower, upper)
            name = titled(span, levels)
            subjects.append(
                Subject(
                    own,
                    name,
                    figure.definition,
                    dict(levels),
                    regions=regions.get(levels),
                    overall_limits=limits,
                )
            )
        return subjects

    def _contrast(self, figures: Aggregated | None, period: Contrast) -> Aggregated | None:
        try:
            return None if figures is None else contrast(figures, period)
        except DataError as error:
            self.notes.append(LEFT_OUT.note(what="change", reason=str(error)))
            return None

    def _weights(self, derivation: Derivation) -> StandardWeights | None:
        if derivation.standard is None or self._origin is None:
            return None
        finest = self._origin.figures
        found = matched(finest, derivation.standard, [name_of(each) for each in derivation.by])
        place = places(finest.labels.get_level_values(found.stratum))
        in_order = pd.unique(found.classes[np.argsort(place, kind="stable")])
        return StandardWeights(found.stratum, {found.names[k]: found.weights[k] for k in in_order})


def _what_is_counted(result: Estimand) -> str:
    """Say what the figures are, if their units do not."""
    fit, figures = fit_behind(result), result.figures()
    if fit is None or figures.display.unit:
        return ""
    areas = fit.areas
    size = areas.declaration.exposure or areas.declaration.trials
    if not areas.family.counts:
        return f"The figures are of {areas.formula.response_name}."
    size = size if isinstance(size, str) else f"the {areas.family.size_label}"
    return f"Each figure is {areas.formula.response_name} ÷ {size}."


def _ages(rows: Figures, strata: Sequence[str]) -> str | None:
    try:
        name = age_stratum(rows, (), "")
    except DataError:
        return None
    return name if name in strata else None


def _divides_people(rows: Figures, stratum: str, people: np.ndarray | None) -> bool:
    """Tell sexes, which can be pooled, from causes, whose rows all count the same people."""
    if people is None:
        return False
    strata = tuple(name for name in rows.keys.strata if name != stratum)
    cells = replace(rows.keys, strata=strata).peers(rows.labels)
    areas = pd.factorize(rows.keys.areas(rows.labels))[0]
    return bool((pd.Series(people).groupby([areas, cells]).nunique() > 1).any())


def _name_of_statistic(derivation: Derivation, finest: Figures, summed: Sequence[str]) -> str:
    if derivation.standard is not None:
        kept = [name_of(each) for each in derivation.by]
        return f"Standardised by {matched(finest, derivation.standard, kept).stratum}"
    if derivation.statistic != "mean":
        return derivation.statistic.replace("_", " ").capitalize()
    return titled(f"every {' and '.join(summed)} together")


def _as_change(change: Answer, level: Answer, period: Contrast) -> Answer:
    """Give each change the worse grade of its two ends, so that it gives away neither."""
    names = [name for name in level.table.index.names if name != period.key]
    times = level.table.index.get_level_values(period.key)
    worst = np.zeros(len(change.table), int)
    for time in (period.level, period.reference):
        at = np.asarray(times == time)
        grades = pd.Series(pd.Index(GRADES).get_indexer(level.grades[at]))
        if names:
            own = levels_of(level.table.index[at], names)
            grades = grades.iloc[own.get_indexer(levels_of(change.table.index, names))]
        worst = np.maximum(worst, grades.to_numpy())
    return replace(change, grades=np.array(GRADES, object)[worst], is_change=True)
