"""The axes, colours and legends that the plots share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection, PathCollection
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from eub_pm._util.errors import DataError
from eub_pm.posterior.display import Units

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY = "#56B4E9"
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, "#CC79A7", "#F0E442", "#000000")
INK, GREY, PALE = "#333333", "#888888", "#DDDDDD"
DASHES = ("-", "--", ":", "-.")

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties for whatever the user wrote."""

LEGEND_LINE = 14
"""The height of a line of a legend, in points."""

_MANY = 1000


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """Return the user's axes, or those of a new figure."""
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
    crowding = np.sqrt(max(among, 100) / 100)
    defaults = {
        "s": max(24 / crowding, 5),
        "alpha": max(0.85 / np.sqrt(crowding), 0.3),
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
    decades = np.ptp(np.log10(axis.get_view_interval()))
    # Side by side, long numbers run into each other.
    crowded = axis is axis.axes.xaxis and max(axis.get_view_interval()) >= 50_000
    if decades < 1:
        axis.set_major_locator(MaxNLocator(4 if crowded else 6, steps=[1, 2, 5, 10]))
    elif decades < (2 if crowded else 3):
        axis.set_major_locator(LogLocator(subs=(1, 3) if crowded else (1, 2, 5)))
    elif crowded:
        axis.set_major_locator(LogLocator(numticks=4))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def label_axis(axis: Axis, text: str, attrs: Mapping[Any, Any], power: int = 1) -> None:
    """Label an axis of figures with the units that a table's `attrs` record."""
    axis.set_label_text(Units.of(attrs).heading(text, power), **LITERAL)


def title(ax: Axes, text: str) -> None:
    """Say which time or stratum is drawn, if one was chosen."""
    if text:
        ax.set_title(text, fontsize="medium", **LITERAL)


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


def height_in_points(ax: Axes) -> float:
    """Return the height of the axes before any automatic layout."""
    return float(ax.bbox.height * 72 / ax.figure.dpi)


def not_shown(unsampled: int, hidden: int = 0) -> str | None:
    """Return a legend title that owns up to the areas with no direct estimate to draw."""
    counts = {"with no sample": unsampled, "with a hidden count": hidden}
    parts = [f"{count:,} {why}" for why, count in counts.items() if count]
    return f"Not shown: {', '.join(parts)}" if parts else None


def legend(
    ax: Axes,
    handles: Sequence[Artist] | None = None,
    labels: Sequence[str] | None = None,
    **options: Any,
) -> None:
    """Add a legend whose text is literal and whose keys stay legible when the marks are faint."""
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
