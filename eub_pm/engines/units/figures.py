"""A fit's figures, as the same value that aggregates of an area-level fit end in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import stream
from eub_pm.engines.units.direct import direct_means
from eub_pm.engines.units.indicators import Average, Gini, Indicator, Mean
from eub_pm.engines.units.result import UnitResult
from eub_pm.engines.units.simulation import GroupDraws, draw_figures
from eub_pm.engines.units.streams import UnitStream
from eub_pm.families import ops
from eub_pm.posterior import aggregates
from eub_pm.posterior.aggregates import Aggregated, Derivation, DrawnRows, Origin
from eub_pm.posterior.aggregates.grouping import Grouping
from eub_pm.posterior.aggregates.plan import figures_of_groups
from eub_pm.posterior.aggregates.steps import Direct
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.overall import Overall
from eub_pm.spec.areas import Display
from eub_pm.spec.units.columns import counted_areas
from eub_pm.spec.units.linking import FEWEST_SHOWN
from eub_pm.spec.units.matched import SurveyAndCensus
from eub_pm.tables.keys import Keys

_SOURCES = "It comes from a model of a survey's records, applied to a census."
_SIDE_DRAWS = 50
"""For the synthetic and the overall figures, which need no interval."""
_VEIL = 0.01
"""The noise, in posterior SDs, that keeps a draw from being a respondent's own value."""

DIRECT_WITHHELD = Topic(
    "units.direct_withheld",
    "No direct figure is given for {areas}, where one or two records would be given away by it.",
    "The survey's own figure is not shown where it rests on one or two records.",
)
OWN_VALUE = Topic(
    "units.own_value",
    "The figure for {areas} is exactly one respondent's own value. Do not publish it.",
)
NEGATIVE_GINI = Topic(
    "units.negative_gini",
    "{response} is negative in {share:.1%} of the survey's records. The Gini coefficient is "
    "divided by the mean of the absolute values, which keeps it from 0 to 1.",
)


def describe_areas(units: SurveyAndCensus, indicator: Indicator) -> Figures:
    """Return what is known of the census's areas before any fit."""
    if units.declared.means and not isinstance(indicator, Mean):
        raise DataError(
            "A census of area means gives only means. For other figures the model needs a row for "
            "each person, or for each cell with its count= (--count)."
        )
    declared, areas = units.declared, len(units.people)
    direct = Direct(np.full(areas, np.nan), np.full(areas, np.nan))
    if isinstance(indicator, Average):
        direct = direct_means(units, indicator.of_person(units.survey.y), np.arange(areas))
    regions, display = units.regions.iloc[:areas], Display()
    if declared.label is not None:
        names = pd.Index(regions[declared.label].astype(str), dtype=object)
        display = Display(names, label_column=declared.label)
    return Figures(
        labels=units.census_ids,
        keys=Keys((declared.area,)),
        display=display,
        measure=indicator.measure,
        direct=direct.value,
        direct_se=direct.error,
        sampled=units.sample_size[:areas] > 0,
        population=units.people if units.has_sizes else None,
        groups=regions,
        is_average_area=not units.has_sizes,
    )


def figures_of_areas(
    result: UnitResult,
    indicator: Indicator,
    draws: int | None,
    progressbar: bool,
    doubts: Callable[[UnitResult, Average, np.ndarray], list[Note]],
) -> Aggregated:
    """Return an indicator for every area, with any `doubts` of an average's estimates."""
    people = People(result, indicator, draws)
    (figures,) = people.derive([Derivation.of(result.units.declared.area)], progressbar)
    if not isinstance(indicator, Average):
        return figures
    # A region's average is that of its areas', so the people are needed no further.
    alone = replace(
        figures,
        origin=None,
        warnings=(*figures.warnings, *doubts(result, indicator, figures.point)),
    )
    return replace(alone, origin=DrawnRows(alone, people.boundaries))


@dataclass(frozen=True, eq=False)
class People(Origin):
    """The census's people, from whom any region's median or Gini coefficient is made afresh."""

    result: UnitResult
    indicator: Indicator
    draws: int | None
    n_jobs: int | None = None

    @cached_property
    def figures(self) -> Figures:
        """The census's areas."""
        return describe_areas(self.result.units, self.indicator)

    @property
    def boundaries(self) -> object | None:
        """The outlines of the areas, if the model's map has them."""
        graph = self.result.units.graph
        return None if graph is None else graph.boundaries

    def derive(
        self,
        derivations: Sequence[Derivation],
        progressbar: bool = False,
        n_jobs: int | None = None,
    ) -> list[Aggregated]:
        """Simulate each derivation's groups under the same draws of the parameters.

        The workers are by default those of the fit.
        """
        if n_jobs not in (None, self.n_jobs):
            return replace(self, n_jobs=n_jobs).derive(derivations, progressbar)
        return [self._derived(derivation, progressbar) for derivation in derivations]

    def _derived(self, derivation: Derivation, progressbar: bool) -> Aggregated:
        if derivation.standard is not None or derivation.statistic != "mean":
            raise DataError(
                "Only a mean, a share or a gap can be totalled or standardised. Leave out "
                "statistic= and standard=."
            )
        result, rows = self.result, self.figures
        grouping = Grouping.of(rows, derivation.by)
        direct = Direct(*np.full((2, len(grouping.labels)), np.nan))
        if len(grouping.labels) == len(rows.labels):
            direct = Direct(rows.direct[grouping.first], rows.direct_se[grouping.first])
        point, draws = self._drawn(grouping.codes, self.draws, progressbar)
        warnings = result.warnings
        if not isinstance(self.indicator, Average):
            draws, is_bare = _veiled(draws, result.units.survey.y, result.random_seed)
            if is_bare.any():
                warnings += (OWN_VALUE.note(areas=first_few(grouping.labels[is_bare])),)
        figures = Aggregated(
            rows=figures_of_groups(rows, grouping, direct, rows.measure),
            point=point,
            synthetic=self._drawn(grouping.codes, _SIDE_DRAWS, progressbar, synthetic=True).point,
            draws=draws,
            size=point,
            everywhere=self._overall(grouping, point) if grouping.keys.area else None,
            derivation=replace(derivation, contrasts=()),
            definition=(self.indicator.definition(result.units.formula.response_name), _SOURCES),
            heading=tuple(result.heading()),
            family="normal",
            bounds=self.indicator.bounds,
            random_seed=result.random_seed,
            warnings=warnings,
            notes=(*(note for note in result.notes if isinstance(note, Note)), *self._notes()),
            origin=self,
        )
        for contrast in derivation.contrasts:
            figures = aggregates.contrast(figures, contrast)
        return figures

    def _drawn(
        self, codes: np.ndarray, draws: int | None, progressbar: bool, synthetic: bool = False
    ) -> GroupDraws:
        result = self.result
        areas = result.people(draws, synthetic=synthetic)
        members = pd.Series(codes).groupby(codes).indices
        groups = [[areas[area] for area in members[code]] for code in range(len(members))]
        n_jobs = self.n_jobs or result.n_jobs
        return draw_figures(self.indicator, groups, result.random_seed, n_jobs, progressbar)

    def _overall(self, grouping: Grouping, point: np.ndarray) -> Overall:
        if isinstance(self.indicator, Average):
            people = grouping.total(self.result.units.people)
            return Overall(np.array([np.average(point, weights=people)]), None)
        return Overall(self._of_everyone, None)

    @cached_property
    def _of_everyone(self) -> np.ndarray:
        return self._drawn(np.zeros(len(self.figures.labels), int), _SIDE_DRAWS, False).point

    def _notes(self) -> list[Note]:
        units, notes = self.result.units, []
        records = units.sample_size[: len(units.people)]
        few = (records > 0) & (records < FEWEST_SHOWN)
        if isinstance(self.indicator, Average) and few.any():
            notes.append(DIRECT_WITHHELD.note(areas=counted_areas(units.census_ids[few])))
        if isinstance(self.indicator, Gini) and (share := float(np.mean(units.survey.y < 0))):
            notes.append(NEGATIVE_GINI.note(response=units.formula.response_name, share=share))
        return notes


def _veiled(draws: np.ndarray, y: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Move the draws that are one respondent's value, as a median can be, a little way off it.

    Also mark the groups where every draw is that value, which nothing can hide.
    """
    values, counts = np.unique(y, return_counts=True)
    exposed = np.isin(draws, values[counts < FEWEST_SHOWN])
    noise = stream(seed, UnitStream.VEILING).standard_normal(draws.shape)
    veiled = np.where(exposed, draws + _VEIL * draws.std(axis=0) * noise, draws)
    return veiled, exposed[0] & (np.ptp(draws, axis=0) == 0)


def with_prasad_rao(result: UnitResult, means: Aggregated) -> Aggregated:
    """Return the linear model's means with normal errors of the Prasad-Rao size."""
    setup, units, regression = result.setup, result.units, result.regression
    if result.method != "REML" or not setup.scale.is_linear:
        raise DataError(
            "cmse='analytic' (--cmse analytic) is the Prasad-Rao MSE of the textbook model. It "
            "needs fit() with p=1 (--p 1), no transform, and no spatial() or (1 | group)."
        )
    areas, cells = len(units.people), result.cells.sums
    area = result.cells.keys[:, 0].astype(int)
    totals = np.column_stack([np.bincount(area, each, len(units.ids)) for each in cells[:, 1:].T])
    unknown = totals[:, 0]
    of_people = totals[:, 1:] / np.where(unknown > 0, unknown, 1.0)[:, None]
    of_mean = regression.prasad_rao(np.hstack([setup.regressors.areas(units.means), of_people]))
    of_errors = regression.unit_variance * np.bincount(area, cells[:, 1] ** 2 / cells[:, 0], areas)
    mse = ((unknown**2 * of_mean)[:areas] + of_errors) / units.people**2
    scores = ops.special().ndtri((np.arange(len(means.draws)) + 0.5) / len(means.draws))
    return replace(means, draws=means.point + np.outer(scores / scores.std(ddof=1), np.sqrt(mse)))
