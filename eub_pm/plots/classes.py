"""Classes of colour for a map: round breaks that suit skewed rates, or diverge from a centre."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm.plots import palette

# One ramp darkens steadily and the other runs from blue to orange, so neither needs red or green.
SEQUENTIAL = ("#fff6cf", "#fde293", "#fbbd52", "#f09326", "#d2680f", "#a04307", "#5e2605")
DIVERGING = ("#1f63a8", "#5f9fd1", "#b9d7ec", "#f0f0f0", "#fdd692", "#f09326", "#a04307")

_MOST_BREAKS = len(SEQUENTIAL) - 1
_TAIL = 0.02
"""About this share of the values falls in each open class at the ends."""
_STEPS = (1, 2, 2.5, 5, 10)
_SKEWED = 1.8
"""Values are skewed if their upper tail is so many times as long as their lower tail."""
_NUDGE = 0.3
"""How far a break may move to reach a round number, as a share of the way to the next."""
_SIDE_BREAKS = np.array([-5, -3, -1, 1, 3, 5])
"""A diverging scale's breaks, in half widths of its middle class."""
_WIDEST_MIDDLE = np.log(1.25)
"""However far the risks spread, one a quarter above the centre is not shown as ordinary."""
_RISK_LIKE = (0.5, 2.0)
_LUMA = np.array([0.299, 0.587, 0.114])
"""How bright red, green and blue look."""
_DARK = 0.45


class Centre(NamedTuple):
    """The figure from which a scale diverges, and whether by factors or by differences."""

    value: float
    is_ratio: bool


class Classes(NamedTuple):
    """Ascending breaks, and a colour for each class. A class includes its lower break."""

    breaks: np.ndarray
    colours: tuple[str, ...]

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return each value's class, or −1 if it is missing."""
        return np.where(np.isnan(values), -1, np.searchsorted(self.breaks, values, side="right"))

    def labels(self, write: Callable[[float], str]) -> list[str]:
        """Name each class, given how to write a number."""
        ends = [write(each) for each in self.breaks.tolist()]
        dash = " to " if self.breaks[0] < 0 else "–"
        return [f"<{ends[0]}", *(f"{a}{dash}{b}" for a, b in pairwise(ends)), f"≥{ends[-1]}"]


CHANCES = Classes(np.array([0.05, 0.2, 0.8, 0.95]), tuple(DIVERGING[k] for k in (0, 2, 3, 4, 6)))
"""For the probability of lying above a figure."""


def centre_of(table: pd.DataFrame, overall: float | None = None) -> Centre | None:
    """Return what a table's estimates diverge from, if they are contrasts or relative risks.

    Relative risks diverge from `overall`, or else from the table's overall figure, or else from 1.
    """
    attrs = table.attrs
    if contrast := attrs.get("contrast"):
        return Centre(1.0, True) if contrast == "ratio" else Centre(0.0, False)
    is_bare_rate = attrs.get("measure") == "rate" and attrs.get("per", 1) == 1
    if not is_bare_rate or attrs.get("unit") or "estimate" not in table:
        return None
    if not _RISK_LIKE[0] < table["estimate"].median() < _RISK_LIKE[1]:
        return None
    figure = attrs.get("overall") if overall is None else overall
    return Centre(figure if isinstance(figure, float) and figure > 0 else 1.0, True)


def classify(
    values: np.ndarray, decimals: int | None = None, centre: Centre | None = None
) -> Classes:
    """Cut at round numbers, of at most `decimals` places.

    The classes are equally wide, or grow by a constant factor if the values are skewed. Equal
    counts in each class would make a pattern of mere noise.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        values = np.array([0.0 if centre is None else centre.value])
    if decimals is None:  # three or four significant digits
        decimals = 3 - int(np.floor(np.log10(np.median(np.abs(values)) or np.ptp(values) or 1)))
    least = 10.0**-decimals
    if centre is not None:
        return Classes(_diverging(values, centre, least).round(decimals) + 0.0, DIVERGING)
    breaks = np.unique(_sequential(values, least).round(decimals)) + 0.0
    spread = np.linspace(0, _MOST_BREAKS, len(breaks) + 1).round().astype(int)
    return Classes(breaks, tuple(SEQUENTIAL[k] for k in spread))


def mark_colour(fill: str | tuple[float, ...]) -> str:
    """Return the colour of a mark that shows on a fill, given as #rrggbb or by its channels."""
    luma = _LUMA @ (np.array(palette.channels(fill)) / 255 if isinstance(fill, str) else fill[:3])
    return "#ffffff" if luma < _DARK else "#333333"


def _sequential(values: np.ndarray, least: float) -> np.ndarray:
    low, middle, high = np.quantile(values, [_TAIL, 0.5, 1 - _TAIL])
    if low >= 0 and high - middle > _SKEWED * (middle - low) and high > 2 * middle > 0:
        # Zeros, and values next to zero, must not use up the classes.
        start = max(np.quantile(values, 1 / (2 * _MOST_BREAKS)), middle**2 / high, least)
        if high > 2 * start:
            return _rounded(np.geomspace(start, high, _MOST_BREAKS), least)
    step = _round_step((high - low) / _MOST_BREAKS, least)
    cuts = step * np.arange(np.floor(low / step) + 1, np.floor(high / step) + 1)
    cuts = cuts[max(len(cuts) - _MOST_BREAKS, 0) // 2 :][:_MOST_BREAKS]
    return cuts if len(cuts) > 1 else step * (np.round(middle / step) + np.array([0, 1]))


def _diverging(values: np.ndarray, centre: Centre, least: float) -> np.ndarray:
    """Return breaks that are symmetric about the centre, which lies in the middle class."""
    outermost = _SIDE_BREAKS[-1]
    if centre.is_ratio and centre.value > least * 10 * outermost and (values > 0).any():
        reach = np.quantile(np.abs(np.log(values[values > 0] / centre.value)), 1 - 2 * _TAIL)
        half = max(min(reach / outermost, _WIDEST_MIDDLE), 2 * least / centre.value)
        cuts = _rounded(centre.value * np.exp(half * _SIDE_BREAKS), least)
        if cuts[0] > 0 and (np.diff(cuts) > least / 2).all():
            return cuts
    reach = np.quantile(np.abs(values - centre.value), 1 - 2 * _TAIL)
    half = _round_step(reach / outermost, least)
    return np.round(centre.value / least) * least + half * _SIDE_BREAKS


def _round_step(rough: float, least: float) -> float:
    """Return the round step nearest to `rough` that is a whole number of `least`."""
    rough = max(rough, least)
    steps = np.array(_STEPS) * 10 ** np.floor(np.log10(rough))
    whole = np.isclose(steps / least, (steps / least).round())
    return float(steps[whole][np.abs(np.log(steps[whole] / rough)).argmin()])


def _rounded(cuts: np.ndarray, least: float) -> np.ndarray:
    """Move each cut to the roundest number near it."""
    gaps = np.diff(cuts)
    room = _NUDGE * np.minimum(np.r_[cuts[0], gaps], np.r_[gaps, gaps[-1]])
    rounded = np.round(cuts / least) * least
    for k, cut in enumerate(cuts):
        units = 10 ** np.ceil(np.log10(cut)) * np.outer(10.0 ** -np.arange(8), (1, 0.5)).ravel()
        units = units[units > 0.999 * least]
        near = np.round(cut / units) * units
        if (fits := np.abs(near - cut) <= room[k]).any():
            rounded[k] = near[fits][0]
    return rounded
