"""The checks as small SVG charts, which fill a screen of any width.

They show what `plots.model_checks` does. Matplotlib would take longer over so many sets of axes
than the rest of a small run together.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eub_pm.assess.checks import Finding, Picture, examine
from eub_pm.posterior.result import Result

if TYPE_CHECKING:
    from matplotlib.ticker import Locator

    from eub_pm.plots.panels import Lettering

_ACROSS, _UP = (92, 430), (286, 64)
"""The ends of the axes, in the template's frame of 450 by 380."""
_MARGIN = 0.05
_BAR_WIDTH = 0.55
_PLAIN_NUMBERS = (1e-2, 1e4)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Label(NamedTuple):
    """Text at a place in the frame."""

    x: int
    y: int
    text: str
    anchor: str = "middle"


class Chart(NamedTuple):
    """One check. Its marks are SVG paths, by the class that styles each."""

    name: str
    ok: bool
    lettering: Lettering
    y_label: str
    marks: dict[str, str]
    x_ticks: list[Label]
    y_ticks: list[Label]
    names: list[Label]


class Charts(NamedTuple):
    """The charts of a fit, and how many passing checks have none."""

    shown: list[Chart]
    hidden: int


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    ends: tuple[int, int]
    is_log: bool

    @classmethod
    def about(cls, values: list[np.ndarray], ends: tuple[int, int], is_log: bool = False) -> _Axis:
        every = np.concatenate(values)
        every = np.log(every) if is_log else every
        every = every[np.isfinite(every)] if np.isfinite(every).any() else np.zeros(1)
        room = _MARGIN * (np.ptp(every) or abs(every[0]) or 1)
        return cls(every.min() - room, every.max() + room, ends, is_log)

    def place(self, values: np.ndarray) -> np.ndarray:
        scaled = np.log(values) if self.is_log else values
        return np.interp(scaled, (self.low, self.high), self.ends).round()

    def ticks(self, locator: Locator) -> tuple[np.ndarray, list[str], str]:
        """Return their values, their texts, and what the label must say of their unit."""
        low, high = np.exp([self.low, self.high]) if self.is_log else (self.low, self.high)
        values = np.asarray(locator.tick_values(low, high))
        values = values[(values >= low) & (values <= high)]
        largest = np.abs(values).max(initial=0)
        if self.is_log:
            return values, [_briefly(value) for value in values], ""
        if largest == 0 or _PLAIN_NUMBERS[0] <= largest < _PLAIN_NUMBERS[1]:
            return values, [_written(value) for value in values], ""
        power = math.floor(math.log10(largest))
        unit = f" (×10{str(power).translate(_RAISED)})"
        return values, [_written(value / 10.0**power) for value in values], unit


def _written(value: float) -> str:
    return f"{round(value, 10) + 0.0:.10g}".replace("-", "−")


def _briefly(value: float) -> str:
    """Write a tick of a logarithmic axis, which is a digit times a power of ten."""
    if _PLAIN_NUMBERS[0] <= value < _PLAIN_NUMBERS[1]:
        return _written(value)
    digit, power = f"{value:.0e}".split("e")
    return f"{'' if digit == '1' else digit + '×'}10{str(int(power)).translate(_RAISED)}"


def _path(step: str, *columns: np.ndarray) -> str:
    """Repeat a step for each row of places. Those that coincide are drawn once."""
    rows = np.column_stack(columns)
    rows = np.unique(rows[np.isfinite(rows).all(axis=1)].astype(int), axis=0)
    return "".join(step.format(*row) for row in rows.tolist())


def _dots(x: np.ndarray, y: np.ndarray) -> str:
    # On a grid of half a dot's width, so that a national table's page stays small.
    return _path("M{} {}h0", *(3 * np.round(each / 3) for each in (x, y)))


class _Marks(NamedTuple):
    across: _Axis
    up: _Axis
    paths: dict[str, str]
    log_ticks: Locator | None = None


def _guide(picture: Picture) -> np.ndarray:
    """Return the heights of the dashed line's two ends."""
    if picture.expected is None:
        return np.array([picture.x.min(), picture.x.max()])
    return np.full(2, picture.expected)


def _trend(picture: Picture) -> _Marks:
    from eub_pm.plots.panels import Trend

    trend = Trend.of(picture)
    x, y = (each if trend.has_dots else each[:0] for each in (picture.x, picture.y))
    ends = trend.mean - trend.error, trend.mean + trend.error
    across = _Axis.about([x, trend.middle], _ACROSS, trend.log_ticks is not None)
    up = _Axis.about([y, *ends, _guide(picture)], _UP)
    middle = across.place(trend.middle)
    paths = {
        "rows": _dots(across.place(x), up.place(y)),
        "errors": _path("M{} {}V{}", middle, *map(up.place, ends)),
        "means": _path("M{} {}h0", middle, up.place(trend.mean)),
    }
    return _Marks(across, up, paths, trend.log_ticks)


def _bars(picture: Picture) -> _Marks:
    assert picture.band is not None
    x, (low, high) = picture.x, picture.band.clip(min=0)
    half, ground = (x[1] - x[0]) / 2, np.zeros(len(x))
    across = _Axis.about([x - half, x + half], _ACROSS)
    up = _Axis.about([ground, picture.y, np.ravel(high), _guide(picture)], _UP)

    def boxes(reach: float, bottom: np.ndarray, top: np.ndarray) -> str:
        sides = across.place(x - reach), across.place(x + reach)
        return _path("M{0} {2}H{1}V{3}H{0}z", *sides, up.place(bottom), up.place(top))

    band = boxes(half, ground + low, ground + high)
    return _Marks(across, up, {"band": band, "bars": boxes(_BAR_WIDTH * half, ground, picture.y)})


def _points(picture: Picture) -> _Marks:
    x, y = picture.x, picture.y
    across, up = _Axis.about([x], _ACROSS), _Axis.about([y, _guide(picture)], _UP)
    return _Marks(across, up, {"points": _dots(across.place(x), up.place(y))})


_DRAWERS: dict[str, Callable[[Picture], _Marks]] = {
    "trend": _trend,
    "bars": _bars,
    "points": _points,
}


def _chart(finding: Finding) -> Chart:
    from eub_pm.plots.panels import Lettering, linear_ticks

    picture, lettering = finding.picture, Lettering.of(finding)
    across, up, marks, log_ticks = _DRAWERS[picture.kind](picture)
    guide = _guide(picture)
    ends = across.place(guide) if picture.expected is None else np.array(_ACROSS)
    marks["guide"] = _path("M{} {}L{} {}", *np.c_[ends, up.place(guide)].reshape(4, 1))

    along_x, along_y = linear_ticks(picture)
    x, x_texts, x_unit = across.ticks(log_ticks or along_x)
    if lettering.ticks:
        x, x_texts = np.arange(len(lettering.ticks)), lettering.ticks
    y, y_texts, y_unit = up.ticks(along_y)
    x, y = across.place(x), up.place(y)
    marks["axes"] = f"M{_ACROSS[0]} {_UP[1]}V{_UP[0]}H{_ACROSS[1]}"
    marks["axes"] += _path(f"M{{}} {_UP[0]}v7", x) + _path(f"M{_ACROSS[0]} {{}}h-7", y)

    places = list(lettering.marked)
    spots = across.place(picture.x[places]), up.place(picture.y[places])
    marks["rings"] = _path("M{} {}m-8 0a8 8 0 1 0 16 0a8 8 0 1 0-16 0", *spots)
    names = [
        Label(int(left), int(top), name, "end" if left > np.mean(_ACROSS) else "start")
        for left, top, name in zip(*spots, lettering.marked.values(), strict=True)
    ]
    return Chart(
        finding.name,
        finding.ok,
        lettering._replace(x_label=lettering.x_label + x_unit),
        picture.y_label + y_unit,
        {kind: path for kind, path in marks.items() if path},
        [Label(int(at), _UP[0], text) for at, text in zip(x, x_texts, strict=True)],
        [Label(_ACROSS[0], int(at), text) for at, text in zip(y, y_texts, strict=True)],
        names,
    )


def check_charts(fit: Result) -> Charts:
    """Lay out a chart for each check, with the failures first."""
    from eub_pm.plots.panels import most_telling

    findings = examine(fit)
    shown = most_telling(findings)
    return Charts([_chart(finding) for finding in shown], len(findings) - len(shown))
