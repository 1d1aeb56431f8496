"""The one figure that shows all the checks of a model."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.assess.checks import Finding, examine
from eub_pm.plots import canvas, palette
from eub_pm.plots.easel import Easel
from eub_pm.plots.inputs import check_result
from eub_pm.plots.panels import check_chart, most_telling
from eub_pm.plots.ticks import labelled

_COLUMNS = 4
_PANEL = (2.6, 2.15)
_TICKS = 4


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
    chart = check_chart(finding)
    across, up = chart.limits()
    x, y = labelled(chart.x, across, _TICKS), labelled(chart.y, up, _TICKS)
    Easel(ax).draw(chart._replace(x=x, y=y))
    ink, weight = (palette.RED, "bold") if chart.is_alarm else (palette.INK, "normal")
    style: dict[str, Any] = {"fontsize": 9, "color": ink, "weight": weight, **canvas.LITERAL}
    ax.set_title(chart.title, loc="left", y=1.04, **style)
    ax.tick_params(labelsize=7)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(8)
    ax.spines[["top", "right"]].set_visible(False)
