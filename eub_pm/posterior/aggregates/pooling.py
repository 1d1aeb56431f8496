"""The first steps of a plan: from rows to each group's mean, total or life expectancy."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.posterior.aggregates.derivation import Derivation
from eub_pm.posterior.aggregates.grouping import Grouping
from eub_pm.posterior.aggregates.life_table import LifeTable
from eub_pm.posterior.aggregates.standards import age_stratum, matched
from eub_pm.posterior.aggregates.steps import LifeExpectancy, Reduction, WeightedSum, weight_matrix
from eub_pm.posterior.display import Naming, written
from eub_pm.posterior.figures import Figures, Measure
from eub_pm.tables.cells.ages import read_bands

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

EQUAL_WEIGHTS = Topic(
    "equal_weights",
    "The model has no population= (--population), so each row counts equally: these figures are "
    "of the average area, not of the people.",
    "Each area counts equally in these figures, whatever its population.",
    blind=True,
)
SAMPLE_WEIGHTS = Topic(
    "sample_weights",
    "The model has no population= (--population), so rows are weighted by their trials. That is "
    "right if the trials are everybody, and not if they are a sample.",
    blind=True,
)
NO_POPULATION = Topic(
    "no_population",
    "The population of {rows} is not known, so the figures of their groups leave them out.",
    "The population of {rows} is not known, so the figures of their groups leave them out.",
)
_MOST_DEATHS_A_YEAR = 0.5
"""If more of the youngest band than this die in a year, the figures are not death rates."""


class Pooled(NamedTuple):
    """How a statistic is made, and what it is."""

    steps: tuple[Reduction, ...]
    measure: Measure
    description: str
    """For readers, as in "The total"."""
    notes: tuple[Note, ...] = ()


def pooled(rows: Figures, grouping: Grouping, derivation: Derivation) -> Pooled:
    """Return the steps from `rows` to the statistic of each group."""
    return STATISTICS[derivation.statistic](rows, grouping, derivation)


def _mean(rows: Figures, grouping: Grouping, derivation: Derivation) -> Pooled:
    if derivation.standard is None:
        pool, notes = _means(rows, grouping.codes, len(grouping.labels))
        return Pooled((pool,), rows.measure, "", notes)
    standard = matched(rows, derivation.standard, grouping.keys.names)
    count = len(standard.weights)
    cells = _cells(grouping, standard.stratum, standard.classes, standard.names)
    pool, notes = _means(rows, cells, len(grouping.labels) * count)
    groups = np.repeat(np.arange(len(grouping.labels)), count)
    weights = np.tile(standard.weights, len(grouping.labels))
    matrix = weight_matrix(groups, weights, len(grouping.labels))
    description = f"Standardised by {standard.stratum} to {standard.title}."
    for note in standard.notes:
        description += f" It is for {standard.stratum} {note.facts['covered']} only."
    return Pooled(
        (pool, WeightedSum(matrix, matrix)), rows.measure, description, (*standard.notes, *notes)
    )


def _total(rows: Figures, grouping: Grouping, derivation: Derivation) -> Pooled:
    weights, notes = _weights(rows)
    if rows.population is None and rows.trials is None:
        raise DataError(
            "A total needs the number of people in each row. Give the model population= "
            "(--population)."
        )
    if (unknown := np.isnan(weights)).any():
        raise DataError(
            f"A total needs every row's population, but that of {_named(rows, unknown)} is missing."
        )
    count = len(grouping.labels)
    matrix = weight_matrix(grouping.codes, weights, count)
    description = "The total over everybody, and not a figure for each person."
    return Pooled((WeightedSum(matrix, matrix),), "total", description, notes)


def _life_expectancy(rows: Figures, grouping: Grouping, derivation: Derivation) -> Pooled:
    purpose = "statistic='life_expectancy'"
    if rows.measure != "rate":
        raise DataError(f"{purpose} needs death rates: a Poisson model, with person-years at risk.")
    stratum = age_stratum(rows, grouping.keys.names, purpose)
    codes, levels = pd.factorize(rows.labels.get_level_values(stratum))
    bands = read_bands(levels)
    assert bands is not None
    table = LifeTable.of(bands)
    order = bands.order()
    youngest = rows.direct[(codes == order[0]) & ~np.isnan(rows.direct)]
    if len(levels) > 1 and len(youngest) and youngest.mean() > _MOST_DEATHS_A_YEAR:
        raise DataError(
            f"{purpose} needs deaths for each person-year, but the rate at {stratum} "
            f"{levels[order[0]]} is {youngest.mean():.3g}. Give the population as the exposure, "
            "in people: not expected counts, and not thousands."
        )
    cells = _cells(grouping, stratum, order.argsort()[codes], list(map(str, levels[order])))
    pool, notes = _means(rows, cells, len(grouping.labels) * len(levels))
    age = "birth" if table.first_age == 0 else f"age {table.first_age:g}"
    description = f"Life expectancy at {age}, if each age's death rate stayed as it is."
    return Pooled((pool, LifeExpectancy(table)), "life_expectancy", description, notes)


STATISTICS: dict[str, Callable[[Figures, Grouping, Derivation], Pooled]] = {
    "mean": _mean,
    "total": _total,
    "life_expectancy": _life_expectancy,
}


def _weights(rows: Figures) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Return the people behind each row, or the best that stands in for them."""
    if rows.population is not None:
        return rows.population, ()
    if rows.trials is not None:
        return rows.trials, (SAMPLE_WEIGHTS.note(),)
    return np.ones(len(rows.labels)), (EQUAL_WEIGHTS.note(),)


def _means(rows: Figures, cells: np.ndarray, count: int) -> tuple[WeightedSum, tuple[Note, ...]]:
    """Average the rows of each cell over its people."""
    weights, notes = _weights(rows)
    is_pooled = (np.bincount(cells, minlength=count) > 1)[cells]
    if not is_pooled.any():
        notes = ()
    unknown = np.isnan(weights)
    weights = np.nan_to_num(weights)
    has_people = (np.bincount(cells, weights, count) > 0)[cells]
    if (lost := unknown & is_pooled & ~has_people).any():
        raise DataError(
            f"Pooling rows needs their populations, but those of {_named(rows, lost)} are missing. "
            "For a forecast, give the projected populations."
        )
    if (left_out := unknown & has_people).any():
        notes = (*notes, NO_POPULATION.note(rows=_named(rows, left_out)))
    # A cell with nobody in it still has a rate in the model.
    weights = np.where(has_people, weights, 1.0)
    # Areas with no sample are left out of a direct mean. Hidden counts are not: they are small
    # ones, so the rest would overstate it, and it would help to give them away.
    is_shown = ~np.isnan(rows.direct)
    hidden = np.zeros(len(cells), bool) if rows.censored is None else rows.censored
    direct_weights = np.where(hidden, 1.0, weights * is_shown)
    step = WeightedSum(_averaging(cells, weights, count), _averaging(cells, direct_weights, count))
    return step, notes


def _averaging(cells: np.ndarray, weights: np.ndarray, count: int) -> csr_matrix:
    totals = np.bincount(cells, weights, count)[cells]
    shares = np.divide(weights, totals, out=np.zeros(len(cells)), where=totals > 0)
    return weight_matrix(cells, shares, count)


def _cells(grouping: Grouping, stratum: str, classes: np.ndarray, names: list[str]) -> np.ndarray:
    """Cross the groups with the classes of a stratum, refusing a group that lacks a class."""
    cells = grouping.codes * len(names) + classes
    absent = np.flatnonzero(np.bincount(cells, minlength=len(grouping.labels) * len(names)) == 0)
    if len(absent):
        groups, places = np.divmod(absent, len(names))
        named = [
            f"{written(grouping.labels[group])}: {names[place]}"
            for group, place in zip(groups[:5], places, strict=False)
        ]
        more = f" and {len(absent) - 5:,} more" if len(absent) > 5 else ""
        raise DataError(
            f"Every group needs every {stratum}, but there is no row for {first_few(named)}{more}. "
            "Add those rows, with a count of 0 if there were none or an empty one if it is unknown."
        )
    return cells


def _named(rows: Figures, marked: np.ndarray) -> str:
    return first_few(Naming.of_figures(rows).rows()[marked])
