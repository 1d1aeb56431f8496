"""What a chart shows. Matplotlib draws it for `plots`, and a report's page draws it as SVG.

Sizes are in points, and markers and dashes are written as in Matplotlib.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from eub_pm.plots import palette

USUAL_INCHES = (6.4, 4.4)
_MARGIN = 0.05


class Paper(Protocol):
    """What a chart is to be drawn on."""

    def room(self, inches: tuple[float, float] = USUAL_INCHES) -> tuple[float, float]:
        """Return about how wide and high the axes are, in a figure that would like this size."""

    def can_write(self, text: str) -> bool:
        """Tell whether its font has all these letters."""


@dataclass(frozen=True, eq=False)
class Mark:
    """Something drawn at the places `x` and `y`. One with a `label` is in the legend."""

    x: np.ndarray
    y: np.ndarray
    _: KW_ONLY
    colour: str = palette.BLUE
    alpha: float = 1.0
    label: str | None = None
    layer: float = 2
    """Those in higher layers cover the rest."""
    at_foot: bool = False
    """Whether `y` is a share of the axes' height."""

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that each axis must hold."""
        return np.ravel(self.x), np.empty(0) if self.at_foot else np.ravel(self.y)


def crowded(among: int) -> dict[str, Any]:
    """Return the size and alpha of a dot, which are less the more areas it is `among`."""
    crowding = np.sqrt(max(among, 100) / 100)
    return {"size": max(24 / crowding, 5), "alpha": max(0.85 / np.sqrt(crowding), 0.3)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Dots(Mark):
    """A marker at each place."""

    size: float = 24
    """The square of its width."""
    marker: str = "o"
    edge: str | None = None
    """The colour of a ring about each."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Line(Mark):
    """One line through the places."""

    width: float = 1.5
    dash: str = "-"
    marker_width: float = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Strokes(Mark):
    """Many lines, whose places follow one another."""

    lengths: np.ndarray | int = 2
    """How many places each has."""
    width: float = 0.8

    def each(self) -> Sequence[np.ndarray] | np.ndarray:
        """Return each line's (places, 2) points."""
        points = np.column_stack([np.ravel(self.x), np.ravel(self.y)])
        if isinstance(self.lengths, int):
            return points.reshape(-1, self.lengths, 2)
        return np.split(points, np.cumsum(self.lengths)[:-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Band(Mark):
    """Shading between the two rows of `y`."""

    colour: str = palette.SKY
    alpha: float = 0.35
    layer: float = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Bars(Mark):
    """Bars between the two rows of `y`."""

    width: float
    """In the units of `x`."""
    layer: float = 1

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that each axis must hold."""
        return np.r_[self.x - self.width / 2, self.x + self.width / 2], self.y.ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class Rule(Mark):
    """A line right across the axes at one `x` or one `y`, or shading between two `x`."""

    colour: str = palette.INK
    dash: str = "-"
    width: float = 0.8


def upright(*x: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of a rule that runs from bottom to top."""
    return np.array(x, float), np.empty(0)


def flat(y: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of a rule that runs from side to side."""
    return np.empty(0), np.array([y], float)


class Ticks(NamedTuple):
    """The places that are labelled on an axis."""

    values: np.ndarray
    texts: Sequence[str]
    largest_font: float = np.inf
    is_slanted: bool = False


class Axis(NamedTuple):
    """One axis. Its limits and ticks suit the marks, unless they are given."""

    label: str = ""
    limits: tuple[float, float] | None = None
    ticks: Ticks | None = None
    is_log: bool = False
    is_whole: bool = False
    has_grid: bool = False
    margin: float = _MARGIN


class Legend(NamedTuple):
    """Where the key goes, if it must share the axes. Room is made for one "above" or "below"."""

    title: str | None = None
    place: Literal["best", "upper right", "above", "below"] = "best"
    columns: int = 1
    unlisted: tuple[str, ...] = ()
    """The labels that need no key."""


class Names(NamedTuple):
    """Texts to write near some places, as far as there is room, and the first ones first."""

    x: np.ndarray = np.empty(0)
    y: np.ndarray = np.empty(0)
    texts: Sequence[str] = ()


class Chart(NamedTuple):
    """Marks on a pair of axes."""

    marks: Sequence[Mark]
    x: Axis
    y: Axis
    title: str = ""
    legend: Legend = Legend()
    names: Names = Names()
    title_is_left: bool = False
    is_alarm: bool = False
    """Whether its title should catch the eye."""

    def keyed(self) -> list[Mark]:
        """Return the marks that the legend lists."""
        return [mark for mark in self.marks if mark.label not in (None, *self.legend.unlisted)]

    def limits(self) -> list[tuple[float, float]]:
        """Return the ends of each axis."""
        reaches = zip(*(mark.reach() for mark in self.marks), strict=True)
        pairs = zip((self.x, self.y), reaches, strict=True)
        return [axis.limits or _about(np.concatenate(own), axis) for axis, own in pairs]


def _about(values: np.ndarray, axis: Axis) -> tuple[float, float]:
    values = np.log(values[values > 0]) if axis.is_log else values
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    room = axis.margin * (np.ptp(values) or abs(values[0]) or 1)
    ends = np.array([values.min() - room, values.max() + room])
    low, high = (np.exp(ends) if axis.is_log else ends).tolist()
    return low, high
