"""Laying a chart out on the page, as SVG: its title, legend, axes and names.

Matplotlib would take longer over a report's charts than the rest of a small run does.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from eub_pm.plots import palette
from eub_pm.plots.chart import USUAL_INCHES, Axis, Band, Chart, Dots, Line, Mark, Names, Rule
from eub_pm.plots.naming import NAME_FONT, offsets, text_width
from eub_pm.plots.ticks import labelled
from eub_pm.publish.report.svg import (
    PER_POINT,
    Element,
    Scale,
    box_at,
    element,
    elements_of,
    lettering,
    path_through,
    thinning,
)

_LINE = 1.25
"""The height of a line of text, in the size of its font."""
_TICK, _GAP, _KEY = 3.5, 3, 16
_SLANT = 30
_KEY_FONT = 0.85
_USUAL_SHARE = 0.85
"""Of a chart's width, for its axes."""
_ALARM = {"fill": "#b84a00", "font_weight": 700}


class Svg(NamedTuple):
    """A picture's elements, and its size in the page's coordinates."""

    elements: list[Element]
    width: int
    height: int

    @classmethod
    def of(cls, elements: list[Element], width: float, height: float) -> Svg:
        """Take the size in points."""
        return cls(elements, round(PER_POINT * width), round(PER_POINT * height))


@dataclass(frozen=True)
class Page:
    """The width of a chart, the height of its axes, and the size of its letters, in points."""

    width: float
    height: float
    font: float
    ticks: int

    def room(self, inches: tuple[float, float] = USUAL_INCHES) -> tuple[float, float]:
        """Return about how wide and high the axes are, whatever the chart would like."""
        return _USUAL_SHARE * self.width, self.height

    def can_write(self, text: str) -> bool:
        """Tell whether it has all these letters, as a browser does."""
        return True

    def lines(self, text: str, room: float) -> list[str]:
        """Break a text where it says to, and where it would not fit."""
        found = []
        for line in text.splitlines():
            share = room / max(text_width(line, self.font), room)
            found += textwrap.wrap(line, max(int(len(line) * share), 1))
        return found

    def paragraph(self, lines: list[str], x: float, top: float, **style: Any) -> list[Element]:
        """Write some lines, one below another."""
        middles = top + _LINE * self.font * (0.5 + np.arange(len(lines)))
        return [
            lettering(text, x, y, self.font, **style)
            for text, y in zip(lines, middles, strict=True)
        ]

    def depth(self, lines: int) -> float:
        """Return how high so many lines are."""
        return _LINE * self.font * lines


# Small in points, so that lettering is still legible when a phone shrinks it.
LARGE = Page(width=346, height=215, font=10, ticks=7)
SMALL = Page(width=190, height=98, font=8, ticks=4)


def svg_of(chart: Chart, page: Page, title_lines: int = 0) -> Svg:
    """Lay out a chart, with room for at least so many lines of title."""
    along, upward = chart.limits()
    y = labelled(chart.y, upward, page.ticks)
    y_label = page.lines(y.label, page.height + page.depth(2))
    left = page.depth(len(y_label)) + _widest(y, page) + _TICK + 2 * _GAP
    right = page.width - page.depth(1)
    x = _uncrowded(chart.x, along, right - left, page)

    title = page.lines(chart.title, page.width)
    top = page.depth(max(len(title), title_lines))
    is_short = all(left + text_width(line, page.font) < page.width for line in title)
    start = left if is_short and not chart.keyed() else 0
    words = page.paragraph(
        title, start, top - page.depth(len(title)), **_ALARM if chart.is_alarm else {}
    )
    keys, top = _legend(chart, page, top)
    top += 2 * _GAP
    across = Scale(along, (left, right), x.is_log)
    up = Scale(upward, (top + page.height, top), y.is_log)

    middle = top + page.height / 2
    for k, line in enumerate(y_label):
        at = page.depth(1) * (k + 0.5)
        words.append(lettering(line, at, middle, page.font, -90, text_anchor="middle"))
    assert x.ticks is not None
    drop = _widest(x, page) / 2 if x.ticks.is_slanted else 0
    foot = top + page.height + _TICK + _GAP + page.depth(1) + drop
    x_label = page.lines(x.label, right - left + page.depth(2))
    words += page.paragraph(x_label, (left + right) / 2, foot, text_anchor="middle")
    parts = [_marks(chart, x, across, up), *_axes(x, y, across, up, page), *keys, *words]
    parts += _names(chart.names, across, up)
    return Svg.of(parts, page.width, foot + page.depth(len(x_label)) + _GAP)


def _tick_font(axis: Axis, page: Page) -> float:
    assert axis.ticks is not None
    return min(_KEY_FONT * page.font, axis.ticks.largest_font)


def _widest(axis: Axis, page: Page) -> float:
    assert axis.ticks is not None
    lines = (line for text in axis.ticks.texts for line in text.splitlines())
    return max((text_width(line, _tick_font(axis, page)) for line in lines), default=0)


def _uncrowded(axis: Axis, limits: tuple[float, float], room: float, page: Page) -> Axis:
    """Give a horizontal axis as many ticks as can stand side by side."""
    for most in range(page.ticks, 1, -1):
        found = labelled(axis, limits, most)
        assert found.ticks is not None
        gaps = np.diff(Scale(limits, (0, room), axis.is_log).points(found.ticks.values))
        if (gaps > _widest(found, page) + _GAP).all():
            break
    return found


def _segments(*ends: Any) -> str:
    """Return lines from the points x0, y0 to x1, y1."""
    rows = (PER_POINT * np.column_stack(np.broadcast_arrays(*ends))).round().astype(int)
    return "".join(path_through(row.reshape(2, 2)) for row in rows)


def _marks(chart: Chart, x: Axis, across: Scale, up: Scale) -> Element:
    """Return the grid and the marks, in a window that cuts off what lies beyond the axes."""
    (left, right), (bottom, top), drawn = across.ends, up.ends, []
    if x.has_grid and x.ticks is not None:
        at = across.points(x.ticks.values)
        drawn.append(element("path", d=_segments(at, top, at, bottom), stroke=palette.PALE))
    for mark in sorted(chart.marks, key=lambda mark: mark.layer):
        drawn += elements_of(mark, across, up)
    box = box_at(left, top, right - left, bottom - top)
    view = " ".join(map(str, box.values()))
    return Element("svg", {**box, "viewBox": view}, children=tuple(drawn))


def _axes(x: Axis, y: Axis, across: Scale, up: Scale, page: Page) -> Iterator[Element]:
    assert x.ticks is not None
    assert y.ticks is not None
    (left, right), (bottom, top) = across.ends, up.ends
    along, upward = across.points(x.ticks.values), up.points(y.ticks.values)
    path = _segments(left, [top, bottom], [left, right], bottom)
    path += _segments(along, bottom, along, bottom + _TICK)
    path += _segments(left, upward, left - _TICK, upward)
    yield element("path", d=path, stroke=palette.INK, stroke_width=0.8 * PER_POINT)
    turn, anchor = (-_SLANT, "end") if x.ticks.is_slanted else (0, "middle")
    below = bottom + _TICK + page.depth(1) / 2
    for at, text in zip(along, x.ticks.texts, strict=True):
        yield lettering(text, at, below, _tick_font(x, page), turn, text_anchor=anchor)
    small = replace(page, font=_tick_font(y, page))
    for at, text in zip(upward, y.ticks.texts, strict=True):
        lines = text.splitlines()
        first = at - small.depth(len(lines)) / 2
        yield from small.paragraph(lines, left - _TICK - _GAP, first, text_anchor="end")


def _sample(mark: Mark) -> Mark:
    """Return what stands for a mark in a legend, in a box from 0 to 1 each way."""
    ends, middle = np.array([0.0, 1.0]), np.full(2, 0.5)
    if isinstance(mark, Dots):
        return replace(mark, x=middle[:1], y=middle[:1], size=24, alpha=1, at_foot=False)
    if isinstance(mark, Band) or (isinstance(mark, Rule) and len(mark.x) == 2):
        return Band(ends, np.c_[ends, ends], colour=mark.colour, alpha=mark.alpha)
    width, dash = getattr(mark, "width", 1), getattr(mark, "dash", "-")
    return Line(ends, middle, colour=mark.colour, width=max(width, 0.8), dash=dash)


def _legend(chart: Chart, page: Page, top: float) -> tuple[list[Element], float]:
    """Write the keys in lines above the axes, and return where they end."""
    page = replace(page, font=_KEY_FONT * page.font)
    lines = page.lines(chart.legend.title or "", page.width)
    if any((step := thinning(mark)) > 1 for mark in chart.marks):
        lines.append(f"One in every {step} of the thin lines is drawn")
    found, at = page.paragraph(lines, 0, top), np.inf
    top += page.depth(len(lines))
    for mark in chart.keyed():
        width = _KEY + text_width(str(mark.label), page.font) + 4 * _GAP
        if at + width > page.width:
            at, top = 0.0, top + page.depth(1)
        middle, half = top - page.depth(1) / 2, 0.4 * page.font
        box = Scale((0, 1), (at, at + _KEY)), Scale((0, 1), (middle + half, middle - half))
        found += elements_of(_sample(mark), *box)
        found.append(lettering(str(mark.label), at + _KEY + _GAP, middle, page.font))
        at += width
    return found, top


def _names(names: Names, across: Scale, up: Scale) -> Iterator[Element]:
    points = np.column_stack([across.points(names.x), up.points(names.y)])
    (left, right), (bottom, top) = across.ends, up.ends
    frame = np.array([left, top - 2 * _GAP, right, bottom])
    for k, move in offsets(points, names.texts, frame).items():
        (x, y), anchor = points[k] + move, "start" if move[0] > 0 else "end"
        yield element("path", d=_segments(*points[k], x, y), stroke=palette.GREY, stroke_width=1.5)
        halo: dict[str, Any] = {
            "stroke": "white",
            "stroke_width": 3 * PER_POINT,
            "paint_order": "stroke",
        }
        yield lettering(
            names.texts[k], x, y, NAME_FONT, text_anchor=anchor, stroke_linejoin="round", **halo
        )
