"""From a derivation to its steps and its labelled rows. It needs no posterior."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggest
from eub_pm._util.notes import Note, Topic
from eub_pm.posterior.aggregates.derivation import Contrast, Derivation
from eub_pm.posterior.aggregates.grouping import Grouping, groupable, resolved, values_of
from eub_pm.posterior.aggregates.pooling import pooled
from eub_pm.posterior.aggregates.steps import Comparison, Direct, Reduction
from eub_pm.posterior.display import written
from eub_pm.posterior.figures import Figures, Measure
from eub_pm.spec.areas import Display
from eub_pm.tables.cells.ids import as_index, locate

ONE_SIDE_ONLY = Topic(
    "one_side_only",
    "Left out of the contrast, for want of a row with {key} {level} or {reference}: {rows}.",
    "There is no comparison for {rows}, which lack a figure for {level} or for {reference}.",
    blind=True,
)
_OWN_UNITS: dict[Measure, str | None] = {"total": None, "life_expectancy": "years"}
"""The measures to which the model's `per` and `unit` do not apply."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The steps from some rows to other figures, and what is known of those beforehand."""

    figures: Figures
    steps: tuple[Reduction, ...] = ()
    definition: tuple[str, ...] = ()
    """Sentences that tell a reader what the figure is."""
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, rows: Figures, derivation: Derivation) -> Plan:
        """Plan a derivation, or raise a `DataError` that says why the rows cannot give it."""
        grouping = Grouping.of(rows, derivation.by)
        statistic = pooled(rows, grouping, derivation)
        first, *later = statistic.steps
        direct = first.apply_to_direct(Direct(rows.direct, rows.direct_se))
        if later and rows.measure == "rate" and rows.population is not None:
            direct = _with_empty_bands_as_zero(direct, first.apply(rows.population) == 0)
        for step in later:
            direct = step.apply_to_direct(direct)
        figures = figures_of_groups(rows, grouping, direct, statistic.measure)
        definition = (statistic.description,) if statistic.description else ()
        plan = cls(figures, statistic.steps, definition, (*grouping.notes, *statistic.notes))
        for contrast in derivation.contrasts:
            plan = plan.contrasted(contrast)
        return plan

    def contrasted(self, contrast: Contrast) -> Plan:
        """Return this plan, followed by a contrast."""
        rows = self.figures
        key = _key(rows, contrast.key)
        level, is_level = _rows_at(rows, key, contrast.level)
        reference, is_reference = _rows_at(rows, key, contrast.reference)
        if (is_level & is_reference).any():
            raise DataError(f"A contrast needs two levels of {key!r}, not {level!r} twice.")
        if contrast.kind == "ratio" and rows.contrast == "difference":
            raise DataError(
                "A ratio of differences has no useful interval, since a difference can be near "
                "zero. Use kind='difference', or make both contrasts ratios."
            )
        others = Grouping.of(rows, [name for name in rows.keys.names if name != key])
        sides = np.full((2, len(others.labels)), -1)
        sides[0, others.codes[is_level]] = np.flatnonzero(is_level)
        sides[1, others.codes[is_reference]] = np.flatnonzero(is_reference)
        is_paired = (sides[0] >= 0) & (sides[1] >= 0)
        if not is_paired.any():
            raise DataError(f"Nothing has a row for both {key} {level} and {key} {reference}.")
        notes = self.notes
        if not is_paired.all():
            lone = first_few([written(each) for each in others.labels[~is_paired]])
            note = ONE_SIDE_ONLY.note(key=str(key), level=level, reference=reference, rows=lone)
            notes = (*notes, note)
        step = Comparison(sides[0, is_paired], sides[1, is_paired], contrast.kind)
        figures = _figures_of_pairs(rows, others, is_paired, step)
        operation = "minus" if contrast.kind == "difference" else "divided by"
        sentence = f"The figure for {key} {level} {operation} that for {reference}."
        return Plan(figures, (*self.steps, step), (*self.definition, sentence), notes)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Take the rows' estimates, or their (draws, rows) draws, through every step."""
        for step in self.steps:
            values = step.apply(values)
        return values

    def apply_to_size(self, size: np.ndarray) -> np.ndarray:
        """Return the sizes beside which the figures' errors are large or small."""
        for step in self.steps:
            size = step.apply_to_size(size)
        return size


def figures_of_groups(
    rows: Figures, grouping: Grouping, direct: Direct, measure: Measure
) -> Figures:
    """Describe groups of rows, keeping whatever is the same throughout each."""
    first, display = grouping.first, rows.display
    is_area = grouping.is_constant(rows.keys.areas(rows.labels))
    keeps_area = is_area and set(rows.keys.area) <= set(grouping.keys.area)
    if display.names is not None:
        display = replace(display, names=display.names[first])
    if not keeps_area:
        display = replace(display, names=None, label_column=None)
    if measure in _OWN_UNITS and measure != rows.measure:
        display = replace(display, per=1, unit=_OWN_UNITS[measure])
    groups = {}
    for name in groupable(rows):
        if name not in (*grouping.keys.names, *rows.keys.within):
            values = rows.groups[name] if name in rows.groups else values_of(rows, name)
            if grouping.keys.area and grouping.is_constant(values):
                groups[name] = np.asarray(values)[first]
    return Figures(
        labels=grouping.labels,
        keys=grouping.keys,
        display=display,
        measure=measure,
        direct=direct.value,
        direct_se=direct.error,
        sampled=grouping.total(rows.sampled) > 0,
        censored=None if rows.censored is None else grouping.total(rows.censored) > 0,
        population=_totals(grouping, rows.population),
        trials=_totals(grouping, rows.trials),
        groups=pd.DataFrame(groups, pd.RangeIndex(len(first))),
        clock=None if grouping.keys.time is None or rows.clock is None else rows.clock[first],
        is_average_area=rows.is_average_area,
        map_attrs=rows.map_attrs if keeps_area else {},
    )


def _totals(grouping: Grouping, people: np.ndarray | None) -> np.ndarray | None:
    if people is None:
        return None
    is_known = grouping.total(~np.isnan(people)) > 0
    return np.where(is_known, grouping.total(np.nan_to_num(people)), np.nan)


def _with_empty_bands_as_zero(direct: Direct, is_empty: np.ndarray) -> Direct:
    """Count no events where there are no people, as offices do in a direct standardised rate."""
    return Direct(*(np.where(is_empty, 0.0, each) for each in direct))


def _key(rows: Figures, name: Hashable) -> Hashable:
    keys = [each for each in rows.keys.names if each is not None]
    try:
        key = resolved(replace(rows, groups=pd.DataFrame()), name)
    except DataError:
        advice = suggest(name, keys) if keys else "They have none left."
        raise DataError(
            f"A contrast compares two levels of a key, and these figures have no key {name!r}. "
            f"{advice} To compare groups, aggregate by them first."
        ) from None
    return key


def _rows_at(rows: Figures, key: Hashable, level: Hashable) -> tuple[str, np.ndarray]:
    """Return a level of a key as the table writes it, and mark its rows."""
    codes, levels = pd.factorize(rows.labels.get_level_values(key))
    texts = [written(each) for each in levels]
    place = int(locate(as_index(pd.Series([level])), as_index(levels))[0])
    if place < 0 and written(level) in texts:
        place = texts.index(written(level))
    if place < 0:
        raise DataError(
            f"There is no {key} {written(level)!r}. Choose from {first_few(texts, 12)}."
        )
    return texts[place], codes == place


def _figures_of_pairs(
    rows: Figures, others: Grouping, is_paired: np.ndarray, step: Comparison
) -> Figures:
    blank = np.full(len(others.labels), np.nan)
    groups = figures_of_groups(rows, others, Direct(blank, blank), rows.measure)
    direct = step.apply_to_direct(Direct(rows.direct, rows.direct_se))
    display: Display = groups.display
    if display.names is not None:
        display = replace(display, names=display.names[is_paired])
    if step.kind == "ratio":
        display = replace(display, per=1, unit=None)
    censored = None
    if rows.censored is not None:
        censored = rows.censored[step.level] | rows.censored[step.reference]
    return replace(
        groups,
        labels=groups.labels[is_paired],
        display=display,
        # A difference between two ratios is a plain number, whatever they were ratios of.
        measure="mean" if rows.contrast == "ratio" else rows.measure,
        direct=direct.value,
        direct_se=direct.error,
        sampled=rows.sampled[step.level] & rows.sampled[step.reference],
        censored=censored,
        population=None,
        trials=None,
        groups=groups.groups[is_paired].reset_index(drop=True),
        clock=None if groups.clock is None else groups.clock[is_paired],
        contrast=step.kind,
    )
