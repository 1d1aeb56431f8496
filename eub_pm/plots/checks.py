"""The one figure that shows all the checks of a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.assess.checks import Finding, Picture, examine
from eub_pm.plots import canvas
from eub_pm.plots.inputs import check_result
from eub_pm.plots.panels import MOST_DOTS, Lettering, Trend, linear_ticks, most_telling

_COLUMNS = 4
_PANEL = (2.6, 2.15)
_SMALL: dict[str, Any] = {"fontsize": 8, **canvas.LITERAL}


@suggests_keywords
def model_checks(
    result: Any, *, random_seed: Seed = 0, figure: Figure | SubFigure | None = None
) -> Figure | SubFigure:
    """Draw a panel for each row of `check()`, with the failures first and in red.

    Residuals are leave-one-out, and standard normal if the model is true. Each bar about a mean of
    them spans two standard errors each way, and should mostly cross the dashed line. Of more than
    24 checks, the passing covariates that show the least are left out, and the title counts them.

    Parameters
    ----------
    result : Fit, Posterior or Stack
        The fitted model.
    random_seed : int or Generator, default 0
        As in `check`.
    figure : Figure or SubFigure, optional
        An empty figure to draw in; by default a new one. A Figure keeps its width, and gets the
        height that its panels need.

    Returns
    -------
    Figure
    """
    if figure is not None and not isinstance(figure, Figure | SubFigure):
        raise DataError(f"figure must be a matplotlib Figure, not {type(figure).__name__}.")
    findings = examine(check_result(result), resolve_seed(random_seed))
    shown = most_telling(findings)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(_COLUMNS * _PANEL[0], 1))
    width = max(figure.bbox.width / figure.dpi, 1.0)
    columns = int(np.clip(width // 2.1, 1, _COLUMNS))
    lines = -(-len(shown) // columns)
    if isinstance(figure, Figure):
        figure.set_size_inches(width, lines * _PANEL[1] + 0.4)
        figure.set_layout_engine("none")
    # Fixed margins, in inches: an automatic layout of so many panels takes seconds.
    height = figure.bbox.height / figure.dpi
    margins = {"left": 0.65 / width, "right": 1 - 0.15 / width, "wspace": 0.36, "hspace": 0.62}
    grid = figure.add_gridspec(
        lines, columns, bottom=min(0.6 / height, 0.3), top=max(1 - 0.7 / height, 0.7), **margins
    )
    for place, finding in enumerate(shown):
        _panel(figure.add_subplot(grid[place]), finding)
    failed, hidden = sum(not each.ok for each in findings), len(findings) - len(shown)
    title = f"{failed} of {len(findings)} checks failed" if failed else "All checks pass"
    if hidden:
        title += f" ({hidden} that pass are not shown)"
    figure.suptitle(title, y=1 - 0.1 / height, fontsize=11)
    return figure


def _panel(ax: Axes, finding: Finding) -> None:
    picture, colour = finding.picture, canvas.BLUE if finding.ok else canvas.RED
    lettering, (along_x, along_y) = Lettering.of(finding), linear_ticks(picture)
    _DRAWERS[picture.kind](ax, picture, colour)
    _name_points(ax, picture, lettering.marked)
    guide: dict[str, Any] = {"color": canvas.INK, "linewidth": 0.8, "linestyle": "--"}
    if picture.expected is None:
        ends = [picture.x.min(), picture.x.max()]
        ax.plot(ends, ends, **guide)
    else:
        ax.axhline(picture.expected, **guide)
    if picture.ticks:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if lettering.is_slanted else {}
        ax.set_xticks(range(len(lettering.ticks)), lettering.ticks, **canvas.LITERAL, **slant)
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(along_x)
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.yaxis.set_major_locator(along_y)
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    title = "\n".join(lettering.title)
    ink, weight = (canvas.INK, "normal") if finding.ok else (canvas.RED, "bold")
    ax.set_title(title, loc="left", y=1.04, fontsize=9, color=ink, weight=weight, **canvas.LITERAL)
    ax.set_xlabel(lettering.x_label, **_SMALL)
    ax.set_ylabel(picture.y_label, **_SMALL)
    ax.tick_params(labelsize=7)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(7)
    ax.spines[["top", "right"]].set_visible(False)


def _trend(ax: Axes, picture: Picture, colour: str) -> None:
    x, y = picture.x, picture.y
    middle, mean, error, has_dots, log_ticks = Trend.of(picture)
    if has_dots:
        canvas.dots(ax, x, y, len(x), color=canvas.GREY, s=7, alpha=0.45)
    ax.errorbar(middle, mean, error, fmt="o", color=colour, markersize=3.5, linewidth=1.2, zorder=3)
    if log_ticks is not None:
        ax.set_xscale("log")
        ax.minorticks_off()
        ax.xaxis.set_major_locator(log_ticks)
        shown = x if has_dots else middle
        if shown.max() < 1e5 and shown.min() > 1e-4:
            ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def _bars(ax: Axes, picture: Picture, colour: str) -> None:
    assert picture.band is not None
    step, (low, high) = picture.x[1] - picture.x[0], picture.band.clip(min=0)
    ax.bar(picture.x, high - low, step, low, color=canvas.PALE)
    ax.bar(picture.x, picture.y, 0.55 * step, color=colour)


def _points(ax: Axes, picture: Picture, colour: str) -> None:
    canvas.dots(ax, picture.x, picture.y, max(len(picture.x), MOST_DOTS), color=colour)


def _name_points(ax: Axes, picture: Picture, names: dict[int, str]) -> None:
    x, y = picture.x, picture.y
    for place, name in names.items():
        right = x[place] > (x.min() + x.max()) / 2
        ax.plot(x[place], y[place], "o", color=canvas.INK, fillstyle="none", markersize=6)
        ax.annotate(
            name,
            (x[place], y[place]),
            (-6 if right else 6, 0),
            textcoords="offset points",
            ha="right" if right else "left",
            va="center",
            **_SMALL,
        )


_DRAWERS: dict[str, Callable[[Axes, Picture, str], None]] = {
    "trend": _trend,
    "bars": _bars,
    "points": _points,
}
