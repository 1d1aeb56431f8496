"""The Matplotlib axes and legends that the plots share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm.plots.chart import USUAL_INCHES, crowded
from eub_pm.plots.palette import BLUE, PALE
from eub_pm.posterior.display import Units

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.collections import PathCollection

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties for whatever the user wrote."""

LEGEND_LINE = 14
"""The height of a line of a legend, in points."""

_MANY = 1000


def axes(ax: Axes | None, size: tuple[float, float] = USUAL_INCHES) -> Axes:
    """Return the user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        # Importing pyplot picks a backend, which callers with their own figure must be spared.
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def dots(ax: Axes, x: Any, y: Any, among: int, **style: Any) -> PathCollection:
    """Scatter some of `among` areas, smaller and fainter the more there are."""
    look = crowded(among)
    defaults = {
        "s": look["size"],
        "alpha": look["alpha"],
        "color": BLUE,
        "linewidths": 0,
        "zorder": 2,
        "rasterized": rasterized(among),
    }
    return ax.scatter(x, y, **(defaults | style))


def rasterized(count: int) -> bool:
    """Say whether so many marks would make a vector file slow to open."""
    return count > _MANY


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis, whose limits are set, with ordinary numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

    decades = np.ptp(np.log10(axis.get_view_interval()))
    # Side by side, long numbers run into each other.
    is_tight = axis is axis.axes.xaxis and max(axis.get_view_interval()) >= 50_000
    if decades < 1:
        axis.set_major_locator(MaxNLocator(4 if is_tight else 6, steps=[1, 2, 5, 10]))
    elif decades < (2 if is_tight else 3):
        axis.set_major_locator(LogLocator(subs=(1, 3) if is_tight else (1, 2, 5)))
    elif is_tight:
        axis.set_major_locator(LogLocator(numticks=4))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def label_axis(axis: Axis, text: str, attrs: Mapping[Any, Any], power: int = 1) -> None:
    """Label an axis of figures with the units that a table's `attrs` record."""
    axis.set_label_text(Units.of(attrs).heading(text, power), **LITERAL)


def legend_above(
    ax: Axes,
    title: str | None,
    ncols: int = 2,
    handles: Sequence[Artist] | None = None,
    labels: Sequence[str] | None = None,
) -> None:
    """Extend the vertical axis to hold a legend, so that it hides no area."""
    count = len(ax.get_legend_handles_labels()[1] if labels is None else labels)
    rows = math.ceil(count / ncols) + (1 if title else 0)
    share = min((LEGEND_LINE * rows + 10) / height_in_points(ax), 0.5)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / (1 - share))
    legend(ax, handles, labels, loc="upper right", ncols=ncols, title=title, framealpha=1)


def width_in_points(ax: Axes) -> float:
    """Return the width of the axes before any automatic layout."""
    return float(ax.bbox.width * 72 / ax.figure.dpi)


def height_in_points(ax: Axes) -> float:
    """Return the height of the axes before any automatic layout."""
    return float(ax.bbox.height * 72 / ax.figure.dpi)


def legend(
    ax: Axes,
    handles: Sequence[Artist] | None = None,
    labels: Sequence[str] | None = None,
    **options: Any,
) -> None:
    """Add a legend whose text is literal and whose keys stay legible when the marks are faint."""
    from matplotlib.collections import Collection, PathCollection

    if handles is None or labels is None:
        handles, labels = ax.get_legend_handles_labels()
    # The frame keeps the keys from being taken for areas.
    defaults: dict[str, Any] = {
        "loc": "best",
        "fontsize": "small",
        "title_fontsize": "small",
        "edgecolor": PALE,
    }
    # Labels go in afterwards, because matplotlib may skip one that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(labels), **(defaults | options))
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)
    box.get_title().set(**LITERAL)
    for key in box.legend_handles:
        if isinstance(key, Collection):
            key.set_alpha(1)
        if isinstance(key, PathCollection):
            key.set_sizes([24])
