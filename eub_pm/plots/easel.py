"""Drawing a chart with Matplotlib, which is imported only then."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eub_pm.plots import canvas, palette
from eub_pm.plots.chart import (
    USUAL_INCHES,
    Axis,
    Band,
    Bars,
    Chart,
    Dots,
    Line,
    Mark,
    Names,
    Rule,
    Strokes,
    Ticks,
)
from eub_pm.plots.naming import NAME_FONT, offsets

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_ROOM_BELOW = 26
"""For a legend of one line, in points."""


class Easel:
    """The user's axes, or new ones, which are made only once there is something to draw."""

    def __init__(self, ax: Axes | None) -> None:
        self._ax = ax

    def axes(self, inches: tuple[float, float] = USUAL_INCHES) -> Axes:
        """Return the axes."""
        self._ax = canvas.axes(self._ax, inches)
        return self._ax

    def room(self, inches: tuple[float, float] = USUAL_INCHES) -> tuple[float, float]:
        """Return their width and height, before any automatic layout."""
        ax = self.axes(inches)
        return canvas.width_in_points(ax), canvas.height_in_points(ax)

    @cached_property
    def _fonts(self) -> list[Any]:
        from matplotlib.font_manager import FontProperties, findfont, get_font

        families = FontProperties().get_family()
        return [get_font(findfont(FontProperties(family=[family]))) for family in families]

    def can_write(self, text: str) -> bool:
        """Tell whether the fonts have all these letters."""
        return all(any(font.get_char_index(ord(letter)) for font in self._fonts) for letter in text)

    def draw(self, chart: Chart) -> Axes:
        """Draw a chart, and return its axes."""
        ax = self.axes()
        if chart.x.is_log:
            ax.set_xscale("log")
        if chart.y.is_log:
            ax.set_yscale("log")
        artists = {mark: draw_mark(ax, mark) for mark in chart.marks}
        ax.margins(chart.x.margin, chart.y.margin)
        ax.autoscale_view()
        _frame(ax, "x", chart.x)
        _frame(ax, "y", chart.y)
        if chart.title:
            side: Any = "left" if chart.title_is_left else "center"
            ax.set_title(chart.title, loc=side, fontsize="medium", **canvas.LITERAL)
        _legend(ax, chart, artists)
        _name(ax, chart.names)
        return ax


def draw_mark(ax: Axes, mark: Mark) -> Artist:
    """Draw one mark, and return what stands for it in a legend."""
    from matplotlib.collections import LineCollection

    x, y = mark.x, mark.y
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha, "zorder": mark.layer}
    style["label"] = mark.label
    if mark.at_foot:
        style["transform"] = ax.get_xaxis_transform()
    match mark:
        case Dots():
            ring = {"edgecolors": mark.edge, "linewidths": 1} if mark.edge else {}
            return canvas.dots(ax, x, y, len(x), s=mark.size, marker=mark.marker, **style, **ring)
        case Line():
            style |= {"marker": "o" if mark.marker_width else "", "markersize": mark.marker_width}
            return ax.plot(x, y, linewidth=mark.width, linestyle=mark.dash, **style)[0]
        case Strokes():
            style["rasterized"] = canvas.rasterized(x.size // 2)
            lines = LineCollection(list(mark.each()), linewidth=mark.width, **style)
            ax.add_collection(lines, autolim=False)
            if not mark.at_foot:
                ax.update_datalim(np.column_stack(mark.reach()))
            return lines
        case Band() if len(x) == 1:
            return ax.vlines(x, *y, linewidth=5, **style)
        case Band():
            return ax.fill_between(x, *y, linewidth=0, **style)
        case Bars():
            return ax.bar(x, y[1] - y[0], mark.width, y[0], **style)[0]
        case Rule() if len(x) == 2:
            return ax.axvspan(*x, **style)
        case Rule():
            across = ax.axvline if len(x) else ax.axhline
            return across(*x, *y, linewidth=mark.width, linestyle=mark.dash, **style)
    raise TypeError(mark)


def set_ticks(axis: Any, ticks: Ticks, **style: Any) -> None:
    """Label these places on a Matplotlib axis, and no others."""
    if np.isfinite(ticks.largest_font):
        style["fontsize"] = ticks.largest_font
    if ticks.is_slanted:
        style |= {"rotation": 30, "ha": "right"}
    axis.set_ticks(ticks.values, ticks.texts, **style, **canvas.LITERAL)
    axis.set_ticks([], minor=True)


def _frame(ax: Axes, side: str, axis: Axis) -> None:
    own = getattr(ax, f"{side}axis")
    own.set_label_text(axis.label, **canvas.LITERAL)
    if axis.ticks is not None:
        set_ticks(own, axis.ticks)
    if axis.limits is not None:
        ax.set(**{f"{side}lim": axis.limits})
    if axis.ticks is None and axis.is_log and side == "x":
        canvas.plain_log_ticks(own)
    if axis.has_grid:
        own.grid(color=palette.PALE, linewidth=0.5)
        ax.set_axisbelow(True)


def _legend(ax: Axes, chart: Chart, artists: dict[Mark, Artist]) -> None:
    if not (keyed := chart.keyed()):
        return
    handles, labels = [artists[mark] for mark in keyed], [str(mark.label) for mark in keyed]
    title, place, columns, _ = chart.legend
    if place == "above":
        canvas.legend_above(ax, title, columns, handles, labels)
        return
    if place == "below":
        low, high = ax.get_ylim()
        ax.set_ylim(bottom=low - (high - low) * _ROOM_BELOW / canvas.height_in_points(ax))
    where = "lower right" if place == "below" else place
    canvas.legend(ax, handles, labels, loc=where, ncols=columns, title=title)


def _name(ax: Axes, names: Names) -> None:
    if not len(names.texts):
        return
    to_points, places = 72 / ax.figure.dpi, np.column_stack([names.x, names.y])
    points, legend = ax.transData.transform(places) * to_points, ax.get_legend()
    taken = [] if legend is None else [to_points * np.array(legend.get_window_extent().extents)]
    moves = offsets(points, names.texts, to_points * np.array(ax.bbox.extents), taken)
    line = {"arrowstyle": "-", "color": palette.GREY, "linewidth": 0.5, "shrinkA": 0}
    # Clipping the line to the text and to the point would double the time to draw.
    line |= {"patchA": None, "shrinkB": 0}
    for k, move in moves.items():
        ax.annotate(
            names.texts[k],
            tuple(places[k]),
            tuple(move),
            textcoords="offset points",
            ha="left" if move[0] > 0 else "right",
            va="center",
            fontsize=NAME_FONT,
            color=palette.INK,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6},
            arrowprops=line | {"relpos": (float(move[0] < 0), 0.5)},
            in_layout=False,
            **canvas.LITERAL,
        )
