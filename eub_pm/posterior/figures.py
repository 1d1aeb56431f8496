"""What is known of each row of a table before any posterior is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from eub_pm.spec.areas import Areas, Display
from eub_pm.tables.geography.matching import map_attrs
from eub_pm.tables.keys import Keys

Measure: TypeAlias = Literal["share", "rate", "mean", "total", "life_expectancy"]
ContrastKind: TypeAlias = Literal["difference", "ratio"]

FEWEST_FOR_A_RANGE = 10
"""Fewer figures than this can all be positive, or all lie from 0 to 1, by chance."""
_ARRAYS = ("direct", "direct_se", "sampled", "censored", "population", "trials", "clock")


@dataclass(frozen=True, eq=False)
class Figures:
    """The rows of a fit or of an aggregate. Nothing here is scaled by `per`."""

    labels: pd.Index
    keys: Keys
    display: Display
    measure: Measure
    direct: np.ndarray
    direct_se: np.ndarray
    sampled: np.ndarray
    censored: np.ndarray | None = None
    """Which rows are, or hold, a hidden count; None if the model hides none."""
    population: np.ndarray | None = None
    shows_population: bool = True
    """A plain table of rates does not: users join it to their own, which may have that name."""
    trials: np.ndarray | None = None
    """What weights a binomial row if its population is not known."""
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The columns by which the rows can be grouped, beside their keys."""
    clock: np.ndarray | None = None
    """Each row's time as a number, which gives the times their order."""
    contrast: ContrastKind | None = None
    """Set if each figure compares two values of the measure."""
    is_average_area: bool = False
    """Whether the areas count equally in the overall figure, for want of their populations."""
    map_attrs: Mapping[str, Any] = field(default_factory=dict)
    """What a table's `attrs` must hold for its rows to be joined to shapes."""


def are_shares(areas: Areas) -> bool:
    """Tell whether the figures are proportions: by the model, or since all lie from 0 to 1."""
    if areas.family.support == (0, 1) or areas.transform.shares:
        return True
    if areas.family.counts:
        return False
    direct = areas.only_sampled(areas.direct)
    return len(direct) >= FEWEST_FOR_A_RANGE and bool(direct.min() >= 0 and direct.max() <= 1)


def measure_of(areas: Areas) -> Measure:
    """Say what kind of figure a model estimates."""
    if are_shares(areas):
        return "share"
    return "rate" if areas.family.counts else "mean"


def is_average_area(areas: Areas) -> bool:
    """Tell whether the areas count equally, for want of their populations.

    A survey's sampling variances say nothing of its areas' populations, and they often grow with
    the figure itself, so weighting by them would bias it.
    """
    return not areas.family.counts and areas.population is None


def figures_of(fitted: Areas, new: Areas | None = None) -> Figures:
    """Describe the fitted rows, or `new` ones."""
    areas = fitted if new is None else new
    is_plain_rate = fitted.family.counts and fitted.sample_size is None and not fitted.strata
    changes = None if fitted.declaration is None else fitted.declaration.code_changes
    return Figures(
        labels=areas.labels,
        keys=areas.keys,
        display=areas.display,
        measure=measure_of(fitted),
        direct=areas.direct,
        direct_se=_direct_se(areas),
        sampled=areas.sampled,
        censored=None if fitted.censoring is None else areas.censored,
        population=areas.population,
        shows_population=not is_plain_rate,
        trials=areas.sample_size if areas.family.counts else None,
        groups=areas.groups,
        clock=areas.structure.time,
        is_average_area=is_average_area(fitted),
        map_attrs=map_attrs(fitted.structure.graph, changes or ()),
    )


def joined(first: Figures, second: Figures) -> Figures:
    """Return one set of rows followed by another with the same keys."""

    def both(name: str) -> Any:
        own, other = getattr(first, name), getattr(second, name)
        if own is None:
            return None
        unknown = np.full(len(second.labels), np.nan)
        return np.concatenate([own, unknown if other is None else other])

    labels = first.labels.append(second.labels)
    ids = first.keys.areas(labels)
    groups = {
        name: _by_area(ids, own, second.groups.get(name)) for name, own in first.groups.items()
    }
    display = first.display
    if display.names is not None:
        names = _by_area(ids, display.names, second.display.names)
        display = replace(display, names=pd.Index(names.where(names.notna(), ids.map(str))))
    return replace(
        first,
        labels=labels,
        display=display,
        groups=pd.DataFrame(groups, pd.RangeIndex(len(labels))),
        **{name: both(name) for name in _ARRAYS},
    )


def _by_area(
    ids: pd.Index, own: pd.Series | pd.Index, further: pd.Series | pd.Index | None
) -> pd.Series:
    """Join two columns. Further rows of a known area need not repeat its name or its region."""
    values = np.full(len(ids), None, object)
    values[: len(own)] = own
    if further is not None:
        values[len(own) :] = further
    column = pd.Series(values)
    usual = column.groupby(pd.factorize(ids)[0]).transform("first")
    return column.where(column.notna(), usual).infer_objects()


def _direct_se(areas: Areas) -> np.ndarray:
    """Return the direct estimates' errors, less what the sample has settled."""
    if not areas.family.counts or areas.population is None or areas.sample_size is None:
        # A survey's variance is taken to have the finite population correction in it already.
        return areas.direct_se
    with np.errstate(divide="ignore", invalid="ignore"):
        unseen = 1 - areas.sample_size / areas.population
    return areas.direct_se * np.sqrt(unseen.clip(0))
