"""The figure of all the areas together, with which each area is compared."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.posterior.display import written
from eub_pm.posterior.figures import Figures, is_average_area
from eub_pm.spec.areas import Areas

_TINY_SHARE = 1e-12
"""The weight of an area that never has a sample, beside the largest: enough to avoid 0 / 0."""


class Overall(NamedTuple):
    """The overall figure of each set of rows that can be compared, free of `per`."""

    values: np.ndarray
    peers: pd.Index | None
    """The time and strata of each value, by name; None if there is only one value."""

    def of_rows(self, labels: pd.Index) -> np.ndarray:
        """Return the figure with which each row is compared."""
        if self.peers is None:
            return np.full(len(labels), self.values[0])
        wanted = levels_of(labels, list(self.peers.names))
        position = self.peers.get_indexer(wanted)
        if (position < 0).any():
            absent = [written(each) for each in wanted[position < 0].unique()]
            raise DataError(
                f"There is no overall figure for {first_few(absent)}, which the fit has no rows "
                "of. Give the threshold as a number."
            )
        return self.values[position]

    def recorded(self, per: float) -> float | dict[str, float]:
        """Return the figures in the user's units: a number, or one for each time and stratum."""
        values = (self.values * per).tolist()
        if self.peers is None:
            return float(values[0])
        return dict(zip(map(written, self.peers), values, strict=True))


def levels_of(labels: pd.Index, names: list) -> pd.Index:
    """Return some levels of an index, by name."""
    levels = [labels.get_level_values(name) for name in names]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def overall_of(areas: Areas, figures: Figures, estimates: Callable[[], np.ndarray]) -> Overall:
    """Pool the rows of each time and stratum. `estimates` is called only if it is needed."""
    codes, peers = _peer_sets(figures)
    weight = _weights(areas, figures, codes)
    known = figures.direct if areas.family.counts else np.full(len(codes), np.nan)
    if (np.isnan(known) & (weight > 0)).any():
        known = np.where(np.isnan(known), estimates(), known)
    total = np.bincount(codes, weight * np.where(weight > 0, known, 0.0))
    return Overall(total / np.bincount(codes, weight), peers)


def definition(areas: Areas) -> str:
    """Say how `overall_of` is made for these areas."""
    within = " and ".join(areas.keys.within)
    when = f", for each {within}" if within else ""
    if is_average_area(areas):
        return (
            f"The average area is the plain average of the areas’ estimates{when}. Each counts "
            "equally, whatever its population, so it can differ from a published national figure."
        )
    if not areas.family.counts:
        return (
            "The overall figure is the average of the areas’ estimates, weighted by their "
            f"populations{when}."
        )
    made = f"the total count divided by the total {areas.family.size_label}"
    if areas.population is not None and areas.sample_size is not None:
        made = "the average of the areas’ figures, weighted by their populations"
    sentence = f"The overall figure is {made}{when}."
    if areas.censored.any():
        sentence += " The model’s estimates stand in for the hidden counts."
    return sentence


def _peer_sets(figures: Figures) -> tuple[np.ndarray, pd.Index | None]:
    """Return each row's set of peers, and the time and strata of each set, in order of time."""
    codes = figures.keys.peers(figures.labels)
    if not figures.keys.within:
        return codes, None
    first = np.unique(codes, return_index=True)[1]
    order = np.arange(len(first))
    if figures.clock is not None:
        order = np.argsort(figures.clock[first], kind="stable")
    peers = levels_of(figures.labels[first[order]], list(figures.keys.within))
    return order.argsort()[codes], peers


def _weights(areas: Areas, figures: Figures, codes: np.ndarray) -> np.ndarray:
    """Return each row's people or sample; in a set that has none at all, its area's usual ones."""
    if is_average_area(areas):
        return np.ones(len(codes))
    weight = areas.n if areas.population is None else np.nan_to_num(areas.population)
    empty = (np.bincount(codes, weight) == 0)[codes]
    if not empty.any():
        return weight
    area = pd.factorize(figures.keys.areas(figures.labels))[0]
    usual = np.bincount(area, weight) / np.maximum(np.bincount(area, weight > 0), 1)
    return np.where(empty, np.maximum(usual[area], _TINY_SHARE * usual.max()), weight)
