"""The figure of all the areas together, and each area's chance of lying above a figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.posterior.columns import Columns, Request, tabulate
from eub_pm.posterior.display import Units, display_attrs, written
from eub_pm.posterior.mixture import Source
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas

_FAR_RATIO = 5
_FAR_RANGES = 2
_NO_CHANCE = 1e-3


class Overall(NamedTuple):
    """The overall figure at each time, free of `per`. Without times there is one."""

    values: np.ndarray
    times: pd.Index | None

    def of_rows(self, labels: pd.Index) -> np.ndarray:
        """Return the figure with which each row is compared."""
        if self.times is None:
            return np.full(len(labels), self.values[0])
        times = labels.get_level_values(1)
        position = self.times.get_indexer(times)
        if (position < 0).any():
            raise DataError(
                f"There is no overall figure for {first_few(times[position < 0].unique())}, which "
                "the fit has no rows of. Give the threshold as a number."
            )
        return self.values[position]

    def recorded(self, per: float) -> float | dict[str, float]:
        """Return the figures in the user's units: a number, or one for each time."""
        values = (self.values * per).tolist()
        if self.times is None:
            return float(values[0])
        return dict(zip(map(written, self.times), values, strict=True))


def overall(result: Result, request: Request) -> Overall:
    """Pool the counts over their exposure, or average a survey's estimates, at each time.

    A survey's sampling variances say nothing of its areas' populations, and they often grow with
    the figure itself, so weighting by them would bias it. Its areas count equally.
    """
    areas = result.areas
    codes, times = time_codes(areas)
    figure, weight = areas.direct, np.ones(len(codes))
    unknown = np.ones(len(codes), bool)
    if areas.family.counts:
        weight, unknown = _exposures(areas, codes), np.isnan(figure)
    if (unknown & (weight > 0)).any():
        source = result.posterior(None, request.progressbar)
        figure = np.where(unknown, tabulate(_mean, source, source.shape, request)[""], figure)
    total = np.bincount(codes, weight * np.where(weight > 0, figure, 0.0))
    return Overall(total / np.bincount(codes, weight), times)


def definition(areas: Areas) -> str:
    """Say how `overall` is made for these areas."""
    when = "" if areas.structure.time is None else f", for each {areas.structure.time_column}"
    if not areas.family.counts:
        return (
            f"The overall figure is the average of the areas’ estimates{when}. Each area counts "
            "equally, whatever its population, so it can differ from a published national figure."
        )
    hidden = " The model’s estimates stand in for the hidden counts." * bool(areas.censored.any())
    return (
        f"The overall figure is the total count divided by the total {areas.family.size_label}"
        f"{when}.{hidden}"
    )


def time_codes(areas: Areas) -> tuple[np.ndarray, pd.Index | None]:
    """Return each row's position among the times, and those in order as the user gave them."""
    if areas.structure.time is None:
        return np.zeros(len(areas.z), int), None
    _, first, codes = np.unique(areas.structure.time, return_index=True, return_inverse=True)
    return codes, areas.labels.get_level_values(1)[first]


def _exposures(areas: Areas, codes: np.ndarray) -> np.ndarray:
    """Return each row's exposure; at a time with no sample at all, its area's usual one."""
    empty = (np.bincount(codes, areas.n) == 0)[codes]
    if not empty.any():
        return areas.n
    area = pd.factorize(areas.labels.get_level_values(0))[0]
    usual = np.bincount(area, areas.n) / np.maximum(np.bincount(area, areas.sampled), 1)
    return np.where(empty, np.maximum(usual[area], 1e-12 * usual.max()), areas.n)


def _mean(source: Source) -> Columns:
    return {"": source.mixture().moments[0]}


@dataclass(frozen=True, eq=False)
class _Compared:
    """Some rows' posterior, with a threshold for each."""

    source: Source
    thresholds: np.ndarray

    def part(self, rows: slice) -> _Compared:
        return _Compared(self.source.part(rows), self.thresholds[rows])


def _above(rows: _Compared) -> Columns:
    mixture = rows.source.mixture()
    return {"above": mixture.exceedance(rows.thresholds), "mean": mixture.moments[0]}


def chances_above(
    source: Source, thresholds: np.ndarray, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's probability of lying above its own threshold, and its mean."""
    found = tabulate(_above, _Compared(source, thresholds), source.shape, request, "Flags")
    return found["above"], found["mean"]


def far_threshold(areas: Areas, threshold: float, mean: np.ndarray, above: Any) -> list[str]:
    """Warn of a threshold, in the user's units, that is nowhere near any of the estimates."""
    per = areas.display.per
    low, high = mean.min() * per, mean.max() * per
    settled = above.max() < _NO_CHANCE or above.min() > 1 - _NO_CHANCE
    beyond = settled and max(threshold - high, low - threshold) > _FAR_RANGES * (high - low)
    # Rates differ by factors, so one in the wrong units can lie near them all, just above zero.
    other_scale = min(low, threshold) > 0 and max(threshold / high, low / threshold) > _FAR_RATIO
    if not (beyond or other_scale):
        return []
    span = Units.of(display_attrs(areas)).after(f"{low:.3g} to {high:.3g}")
    return [
        f"The threshold, {threshold:.6g}, is far {'above' if threshold > high else 'below'} all "
        f"the estimates, which run from {span}. Give it in the same units, or use "
        "threshold='overall' (--threshold overall)."
    ]
