"""A chart's marks as SVG elements, kept few and short however many rows there are."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eub_pm.plots.chart import Band, Bars, Dots, Line, Mark, Rule, Strokes

PER_POINT = 3
"""The page's coordinates are whole numbers, so many to a point."""
_FAR_OFF = 20_000
_DASHES = {"-": (), "--": (3.7, 1.6), ":": (1, 1.65), "-.": (6.4, 1.6, 1, 1.6)}
_CORNERS = {
    "s": ((-1, -1), (1, -1), (1, 1), (-1, 1)),
    "D": ((0, -1.4), (1.4, 0), (0, 1.4), (-1.4, 0)),
    "^": ((0, -1), (1, 1), (-1, 1)),
    "v": ((0, 1), (1, -1), (-1, -1)),
}
"""Of each marker but the circle, in half widths."""
_FEW_DOTS = 4000
_DEEPEST_PILE = 4
_PATHS_OF_DOTS, _PATHS_OF_STROKES = 3, 12
"""A path does not darken where it overlaps itself, so faint marks are dealt into several."""
_MOST_POINTS = 30_000


class Element(NamedTuple):
    """One element. The template escapes its attributes and its text."""

    tag: str
    attributes: dict[str, Any]
    text: str = ""
    children: tuple[Element, ...] = ()


def element(tag: str, text: str = "", /, **attributes: Any) -> Element:
    """Return an element; an underscore in an attribute's name stands for a hyphen."""
    written = {
        name.replace("_", "-"): f"{value:.4g}" if isinstance(value, float) else value
        for name, value in attributes.items()
    }
    return Element(tag, written, text)


def lettering(text: str, x: float, y: float, font: float, turn: int = 0, **style: Any) -> Element:
    """Return a line of text whose middle height is at a place, given in points."""
    size = round(PER_POINT * font)
    move = f"translate({PER_POINT * x:.0f} {PER_POINT * y:.0f})" + f"rotate({turn})" * bool(turn)
    return element("text", text, transform=move, y=round(0.35 * size), font_size=size, **style)


def box_at(left: float, top: float, width: float, height: float) -> dict[str, int]:
    """Return the attributes that place an element, given its box in points."""
    sizes = {"x": left, "y": top, "width": width, "height": height}
    return {name: round(PER_POINT * size) for name, size in sizes.items()}


@dataclass(frozen=True)
class Scale:
    """From an axis's `limits` to its `ends` on the page, in points."""

    limits: tuple[float, float]
    ends: tuple[float, float]
    is_log: bool = False

    def points(self, values: Any) -> np.ndarray:
        """Return where some values lie."""
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = np.log if self.is_log else np.asarray
            (low, high), (start, stop) = scaled(self.limits), self.ends
            return start + (scaled(values) - low) / (high - low) * (stop - start)

    def places(self, values: Any) -> np.ndarray:
        """Return the same in the page's coordinates."""
        return (PER_POINT * self.points(values)).clip(-_FAR_OFF, _FAR_OFF).round()


def _whole(*columns: np.ndarray) -> np.ndarray:
    rows = np.column_stack(columns)
    return rows[np.isfinite(rows).all(axis=1)].astype(int)


def _numbers(values: np.ndarray) -> str:
    # A minus sign separates two numbers as well as a space does.
    return "".join(f"{each: d}" for each in values.ravel().tolist()).strip()


def path_through(points: np.ndarray) -> str:
    """Return a line through (count, 2) whole coordinates."""
    if not len(points):
        return ""
    steps = _numbers(points[1:] - points[:-1]) or "0 0"
    return f"M{_numbers(points[0])}l{steps}"


def _pen(mark: Line | Strokes | Rule) -> dict[str, Any]:
    width, dash = PER_POINT * float(mark.width), getattr(mark, "dash", "-")
    dashes = " ".join(f"{width * each:.3g}" for each in _DASHES[dash]) or None
    return {
        "fill": "none",
        "stroke": mark.colour,
        "stroke_width": width,
        "stroke_dasharray": dashes,
    }


def _opacity(alpha: float) -> float | None:
    return float(alpha) if alpha < 1 else None


def _marker(dots: Dots) -> tuple[str, dict[str, Any]]:
    """Return what follows a move to each place, and how that is painted."""
    half = PER_POINT * math.sqrt(dots.size) / 2
    if dots.marker == "o" and dots.edge is None:
        return "h0", {"stroke": dots.colour, "stroke_width": 2 * half, "stroke_linecap": "round"}
    style = {"fill": dots.colour, "stroke": dots.edge, "stroke_width": PER_POINT}
    if dots.marker == "o":
        r = round(half)
        return f"m-{r} 0a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0-{2 * r} 0", style
    corners = (half * np.array(_CORNERS[dots.marker])).round().astype(int)
    return f"m{path_through(corners)[1:]}z", style


def _dots(dots: Dots, x: np.ndarray, y: np.ndarray) -> Iterator[Element]:
    points, (shape, style) = _whole(x, y), _marker(dots)
    piles = np.ones(len(points), int)
    if len(points) > _FEW_DOTS:
        # Those that all but coincide are drawn once, as dark as they would be together.
        grid = math.ceil(PER_POINT * math.sqrt(dots.size) / 2)
        cells, piles = np.unique((points / grid).round() @ [1, 1j], return_counts=True)
        points, piles = grid * _whole(cells.real, cells.imag), piles.clip(max=_DEEPEST_PILE)
    paths = 1 if dots.alpha == 1 else _PATHS_OF_DOTS
    for pile in np.unique(piles):
        own, opacity = points[piles == pile].tolist(), _opacity(1 - (1 - dots.alpha) ** pile)
        for first in range(min(paths, len(own))):
            path = "".join(f"M{x} {y}{shape}" for x, y in own[first::paths])
            yield element("path", d=path, opacity=opacity, **style)


def thinning(mark: Mark) -> int:
    """Return k, if only one in every k of a mark's lines is drawn."""
    return max(math.ceil(mark.x.size / _MOST_POINTS), 1) if isinstance(mark, Strokes) else 1


def _strokes(strokes: Strokes, x: np.ndarray, y: np.ndarray) -> Iterator[Element]:
    placed = Strokes(x, y, lengths=strokes.lengths).each()[:: thinning(strokes)]
    lines = [path_through(each.astype(int)) for each in placed if np.isfinite(each).all()]
    paths = 1 if strokes.alpha == 1 else _PATHS_OF_STROKES
    for first in range(min(paths, len(lines))):
        path = "".join(lines[first::paths])
        yield element("path", d=path, opacity=_opacity(strokes.alpha), **_pen(strokes))


def elements_of(mark: Mark, across: Scale, up: Scale) -> Iterator[Element]:
    """Yield what draws a mark."""
    sides, heights = (np.round(PER_POINT * np.array(each.ends)) for each in (across, up))
    x, y = across.places(mark.x), (Scale((0, 1), up.ends) if mark.at_foot else up).places(mark.y)
    shade = {"fill": mark.colour, "opacity": _opacity(mark.alpha)}
    match mark:
        case Dots():
            yield from _dots(mark, x, y)
        case Strokes():
            yield from _strokes(mark, x, y)
        case Line():
            yield element("path", d=path_through(_whole(x, y)), **_pen(mark))
            if mark.marker_width:
                yield from _dots(Dots(x, y, colour=mark.colour, size=mark.marker_width**2), x, y)
        case Band():
            x = x + PER_POINT * np.array([-2.5, 2.5]) if len(x) == 1 else x
            low, high = np.broadcast_to(y, (2, len(x)))
            outline = _whole(np.r_[x, x[::-1]], np.r_[low, high[::-1]])
            yield element("path", d=path_through(outline), **shade)
        case Bars():
            left, right = (across.places(mark.x + by * mark.width) for by in (-0.5, 0.5))
            yield element("path", d=_boxes(left, right, *y), **shade)
        case Rule() if len(x) == 2:
            yield element("path", d=_boxes(x[:1], x[1:], heights[:1], heights[1:]), **shade)
        case Rule():
            ends = _whole(x.repeat(2), heights) if len(x) else _whole(sides, y.repeat(2))
            yield element("path", d=path_through(ends), **_pen(mark))


def _boxes(*sides: np.ndarray) -> str:
    return "".join("M{0} {2}H{1}V{3}H{0}z".format(*box) for box in _whole(*sides).tolist())
