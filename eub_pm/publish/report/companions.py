"""Which further figures go with a report's own. Choosing them needs no posterior."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.posterior.aggregates import Contrast, Derivation
from eub_pm.posterior.aggregates.derivation import Standard, name_of
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.aggregates.standards import age_stratum, matched
from eub_pm.posterior.figures import Figures
from eub_pm.publish.report.strata import places, titled
from eub_pm.tables.keys import Keys


@dataclass(frozen=True, eq=False)
class Statistic:
    """One kind of figure for every area and time, and perhaps for each of some strata."""

    derivation: Derivation
    name: str = ""
    definition: str = ""
    is_finest: bool = False
    """Whether its strata are those that a chosen area lists."""


@dataclass(frozen=True)
class StandardWeights:
    """The share of a standard population in each level of a stratum."""

    stratum: str
    shares: dict[str, float]


def combined(
    finest: Figures, own: Derivation, strata: Sequence[str], standard: Standard | None
) -> list[Statistic]:
    """Return the figures that put the `strata` of plain means together.

    Ages are standardised, by default to the whole population, which favours no one country's
    standard. Other strata are pooled if they divide the people, and are also shown one by one.
    """
    if not strata or own.standard is not None or own.statistic != "mean" or own.contrasts:
        return []
    people = finest.trials if finest.population is None else finest.population
    over, definition = None, ""
    if standard is not None:
        over = matched(finest, Derivation.of(None, standard).standard or {}, ()).stratum
        definition = " ".join(Plan.of(finest, Derivation.of(None, standard)).definition)
    elif people is not None and (over := _ages(finest, strata)) is not None:
        standard = pd.Series(people).groupby(finest.labels.get_level_values(over)).sum()
        definition = f"Standardised by {over} to the population of all these areas together."
    pooled = [name for name in strata if name != over and _divides_people(finest, name, people)]

    def without(*names: str | None) -> Derivation:
        summed = [name for name in names if name is not None]
        return Derivation.of([each for each in own.by if name_of(each) not in summed], standard)

    if over is None:
        return [Statistic(without(*pooled), _together(pooled))] if pooled else []
    apart = Statistic(without(over), f"Standardised by {over}", definition)
    if not pooled:
        return [apart]
    everybody = Statistic(without(over, *pooled), apart.name, f"{definition} {_together(pooled)}.")
    return [everybody, apart]


def summed_strata(finest: Figures, keys: Keys, own: Derivation) -> list[str]:
    """Return the strata that an aggregate has summed over, and that could be shown beside it."""
    return [] if own.contrasts else [name for name in finest.keys.strata if name not in keys.strata]


def name_beside_strata(finest: Figures, own: Derivation, summed: Sequence[str]) -> str:
    """Name an aggregate, to tell it from the strata that it has summed over."""
    if (weights := standard_weights(finest, own)) is not None:
        return f"Standardised by {weights.stratum}"
    if own.statistic != "mean":
        return titled(own.statistic.replace("_", " "))
    return _together(summed)


def periods(figures: Figures) -> list[Contrast]:
    """Return the change over all the times that have data, and that over the last step."""
    time = figures.keys.time
    if time is None or figures.contrast or figures.clock is None:
        return []
    _, first = np.unique(figures.clock[figures.sampled], return_index=True)
    times = figures.labels.get_level_values(time)[figures.sampled][first]
    if len(times) < 2:
        return []
    return [Contrast(time, times[-1], each) for each in dict.fromkeys([times[0], times[-2]])]


def over_areas(derivation: Derivation, keys: Keys, *groups: Hashable | pd.Series) -> Derivation:
    """Return the same figure for `groups` of the areas; with none, for all of them together."""
    kept = [each for each in derivation.by if name_of(each) not in keys.area]
    return replace(derivation, by=(*groups, *kept))


def standard_weights(finest: Figures, derivation: Derivation) -> StandardWeights | None:
    """Return the weights of a derivation's standard, if it has one."""
    if derivation.standard is None:
        return None
    found = matched(finest, derivation.standard, [name_of(each) for each in derivation.by])
    place = places(finest.labels.get_level_values(found.stratum))
    in_order = pd.unique(found.classes[np.argsort(place, kind="stable")])
    return StandardWeights(found.stratum, {found.names[k]: found.weights[k] for k in in_order})


def _together(strata: Sequence[str]) -> str:
    return f"Every {' and '.join(strata)} together"


def _ages(rows: Figures, strata: Sequence[str]) -> str | None:
    try:
        name = age_stratum(rows, (), "Standardising")
    except DataError:
        return None
    return name if name in strata else None


def _divides_people(rows: Figures, stratum: str, people: np.ndarray | None) -> bool:
    """Tell sexes, which can be pooled, from causes, whose rows all count the same people."""
    if people is None:
        return False
    others = tuple(name for name in rows.keys.strata if name != stratum)
    cells = replace(rows.keys, strata=others).peers(rows.labels)
    areas = pd.factorize(rows.keys.areas(rows.labels))[0]
    return bool((pd.Series(people).groupby([areas, cells]).nunique() > 1).any())
