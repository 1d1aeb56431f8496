"""Small multiples of areas over time."""

from __future__ import annotations

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from eub_pm._util.errors import DataError, first_few, suggest, suggests_keywords
from eub_pm.plots import canvas, palette
from eub_pm.plots.chart import Band
from eub_pm.plots.choosing import comparable_rows
from eub_pm.plots.easel import draw_mark, set_ticks
from eub_pm.plots.inputs import check_table, column, figure_name, no_change
from eub_pm.plots.timeline import Timeline
from eub_pm.posterior.display import Naming, Units
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.table import estimates
from eub_pm.tables.cells.columns import refuse
from eub_pm.tables.cells.ids import as_index, locate
from eub_pm.tables.keys import Keys

_DOZEN = 12
_MOST_PANELS = 60
_COLUMNS = 4
_PANEL = (2.5, 1.85)
_FONT = 8
_BEYOND = 0.6
"""How far past the bands, as a share of their range, a direct figure may stretch the axis."""
_SLIGHT = 0.05
"""A change against the median area, in widths of an interval, that is no news."""


class _Course(NamedTuple):
    """The figures of every row, or of one area's rows in order of time."""

    x: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    direct: np.ndarray
    sampled: np.ndarray

    def of(self, chosen: np.ndarray) -> _Course:
        rows = np.flatnonzero(chosen)
        return _Course(*(values[rows[np.argsort(self.x[rows])]] for values in self))


@suggests_keywords
def trajectories(
    table: Any,
    areas: Any = None,
    *,
    stratum: Any = None,
    forecast: pd.DataFrame | None = None,
    sharey: bool = True,
    figure: Figure | SubFigure | None = None,
) -> Figure | SubFigure:
    """Draw a panel for each of some areas: its estimates over time, and its direct figures.

    Times with no sample have an open circle, and those after the last sample are shaded. A direct
    figure too far out for the axis is an arrowhead at its edge.

    Parameters
    ----------
    table : DataFrame
        What `estimates` returns for a model with `time`, or for an aggregate that keeps the time.
        A fit or an aggregate stands for its table. With no areas, each stratum has a panel.
    areas : id, name or list of them, optional
        Which areas, up to 60. By default a dozen: those most clearly above and below the median
        area, and those that most clearly jump, rise and fall against it.
    stratum : dict or level, optional
        The stratum to draw, such as ``{"sex": "F"}``, if the table has several.
    forecast : DataFrame, optional
        What `predict` returns for further times.
    sharey : bool
        Whether the panels share one vertical scale.
    figure : Figure or SubFigure, optional
        An empty figure to draw in; by default a new one. A Figure keeps its width, and gets the
        height that its panels need.

    Returns
    -------
    Figure
    """
    if figure is not None and not isinstance(figure, Figure | SubFigure):
        raise DataError(f"figure must be a matplotlib Figure, not {type(figure).__name__}.")
    table = _whole_table(table, forecast)
    has_areas = bool(Keys.of_table(table).area)
    table, peers = comparable_rows(table, stratum)
    keys, naming = Keys.of_table(table), Naming.of(table)
    time = Timeline.of(table.index.get_level_values(keys.time))
    codes, ids = pd.factorize(naming.ids)
    names = naming.areas()[np.unique(codes, return_index=True)[1]]
    rows = _figures(table, time)
    usual = pd.Series(rows.estimate).groupby(rows.x).median()
    # Strata that stand in for areas have no typical one.
    has_median = len(ids) > 2 and has_areas
    if areas is None and not has_areas:
        areas = ids
    if areas is None:
        chosen = _most_telling(rows, codes, usual.loc[rows.x].to_numpy())
    else:
        chosen = dict.fromkeys(_find(areas, ids, names, table.get("label"), codes), "")
    panels = [rows.of(codes == k) for k in chosen]

    figure, grid = _grid(figure, len(panels))
    last = rows.x[rows.sampled].max() if rows.sampled.any() else -np.inf
    interval = f"{100 * level:g}% interval" if (level := table.attrs.get("level")) else "Interval"
    for ax, panel, (k, reason) in zip(grid, panels, chosen.items(), strict=True):
        axis = time.axis(canvas.width_in_points(ax))
        assert axis.ticks is not None
        set_ticks(ax.xaxis, axis.ticks, fontsize=_FONT)
        ax.set_xlim(axis.limits)
        limits = _limits(panels if sharey else [panel], usual if has_areas else usual[:0])
        _draw(ax, panel, limits, last, interval)
        if (neutral := no_change(table)) is not None:
            ax.axhline(neutral, color=palette.INK, linewidth=0.6, label="No difference")
        if has_median:
            ax.plot(usual, color=palette.GREY, linestyle="--", linewidth=0.9, label="Median area")
        lines = textwrap.wrap(names[k], 30, max_lines=2, placeholder="…", break_on_hyphens=False)
        title = "\n".join(lines) + (f" ({reason})" if reason else "")
        ax.set_title(title, loc="left", fontsize=_FONT + 1, **canvas.LITERAL)
        ax.tick_params(labelleft=not sharey or ax.get_subplotspec().is_first_col())
    heading = Units.of(table.attrs).heading(figure_name(table))
    _annotate(figure, grid, f"{heading}\n{peers.title}".strip(), time.name)
    return figure


def _whole_table(table: Any, forecast: Any) -> pd.DataFrame:
    """Return the rows of both tables, having checked that they are of areas at times."""
    if isinstance(result := getattr(table, "result", table), Estimand):
        table = estimates(result, None, checked_request(0.95, None))
    parts = [check_table(table)]
    if forecast is not None:
        parts.append(check_table(forecast, "fit.predict()"))
    if any(Naming.of(part).times is None for part in parts):
        raise DataError(
            "This plot needs a table indexed by (area, time). Give the model time= (--time), "
            "and keep the time in an aggregate."
        )
    if forecast is not None:
        for key in ("level", "per"):
            ours, theirs = (part.attrs.get(key) for part in parts)
            if ours and theirs and ours != theirs:
                raise DataError(
                    f"The table has {key}={ours:g} and the forecast {key}={theirs:g}. Make both "
                    "in the same way."
                )
        # The fitted row has seen its own sample, so it is the better of two.
        table = pd.concat([table, forecast[~forecast.index.isin(table.index)]])
        table.attrs = parts[0].attrs
    refuse(table.index.duplicated(), table.index, "There are several rows", "Keep one of each.")
    return table


def _figures(table: pd.DataFrame, time: Timeline) -> _Course:
    estimate, lower, upper = (column(table, name) for name in ("estimate", "lower", "upper"))
    direct = column(table, "direct", gaps=True) if "direct" in table else estimate * np.nan
    sampled = column(table, "sampled") > 0 if "sampled" in table else np.ones(len(table), bool)
    return _Course(time.x, estimate, lower, upper, direct, sampled)


def _most_telling(rows: _Course, codes: np.ndarray, usual: np.ndarray) -> dict[int, str]:
    """Choose areas by their distance from the median area, in widths of their own intervals."""
    count = codes.max() + 1
    if count <= _DOZEN:
        return dict.fromkeys(range(count), "")

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(codes, values) / np.bincount(codes)

    gap, width = rows.estimate - usual, rows.upper - rows.lower
    if (rows.estimate > 0).all():  # else a high area would seem to gain whenever all rise
        gap, width = np.log(rows.estimate / usual), width / rows.estimate
    gap = gap / np.where(mean(width) > 0, mean(width), 1)[codes]
    swing = gap - pd.Series(gap).groupby(codes).transform("median").to_numpy()
    # Clipped, so that one odd year does not pass for a trend.
    steady, x = swing.clip(-0.5, 0.5), rows.x - mean(rows.x)[codes]
    spread = np.sqrt(mean(x * x)) + 1e-300
    change = mean(steady * x) / spread
    jumps = np.abs(swing - change[codes] * x / spread[codes])
    sudden = pd.Series(jumps).groupby(codes).max().to_numpy()
    scores = {
        "high": mean(gap),
        "low": -mean(gap),
        "sudden change": np.where(sudden > 1, sudden, 0),
        "relative rise": np.where(change > _SLIGHT, change, 0),
        "relative fall": np.where(-change > _SLIGHT, -change, 0),
    }
    chosen: dict[int, str] = {}
    for reason in [*scores] * _DOZEN:
        best = next(int(k) for k in np.argsort(-scores[reason], kind="stable") if k not in chosen)
        if scores[reason][best] > 1e-9 and len(chosen) < _DOZEN:
            chosen[best] = reason
    told = sorted(chosen.items(), key=lambda pair: list(scores).index(pair[1]))
    rest = [(k, "") for k in range(_DOZEN) if k not in chosen]
    return dict([*told, *rest][:_DOZEN])


def _find(
    areas: Any, ids: pd.Index, names: np.ndarray, labels: pd.Series | None, codes: np.ndarray
) -> list[int]:
    """Return the areas that ids or names stand for. A shared name stands for all who share it."""
    wanted = list(areas) if pd.api.types.is_list_like(areas) else [areas]
    if not wanted:
        raise DataError("areas is empty. Name at least one area, or leave it out.")
    found: list[int] = []
    for each in wanted:
        own = [k for k in locate(as_index([each]), as_index(ids)) if k >= 0]
        own = own or list(np.flatnonzero(names == str(each)))
        if not own and labels is not None:
            own = list(np.unique(codes[labels.astype(str).to_numpy() == str(each)]))
        if not own:
            raise DataError(f"The table has no area {each!r}. {suggest(each, names)}")
        found += own
    if len(set(found)) > _MOST_PANELS:
        raise DataError(
            f"There is room for {_MOST_PANELS} areas, not {len(set(found)):,} "
            f"({first_few(wanted, 3)}). Draw them in several figures."
        )
    return found


def _grid(figure: Figure | SubFigure | None, count: int) -> tuple[Figure | SubFigure, list[Any]]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(max(min(count, _COLUMNS) * _PANEL[0], 6.4), 1))
    width = figure.bbox.width / figure.dpi
    columns = min(int(np.clip(width // 2, 1, _COLUMNS)), count)
    lines = -(-count // columns)
    if isinstance(figure, Figure):
        figure.set_size_inches(width, max(lines * _PANEL[1], 2.6) + 0.8)
        figure.set_layout_engine("constrained")
    return figure, [figure.add_subplot(lines, columns, k + 1) for k in range(count)]


def _limits(panels: list[_Course], usual: pd.Series) -> tuple[float, float]:
    """Hold every band, and the direct figures as far as they leave the bands legible."""
    ends = np.concatenate([usual, *(np.r_[each.lower, each.upper] for each in panels)])
    direct = np.concatenate([each.direct for each in panels])
    reach = _BEYOND * np.ptp(ends)
    near = direct[(direct >= ends.min() - reach) & (direct <= ends.max() + reach)]
    low, high = np.r_[ends, near].min(), np.r_[ends, near].max()
    margin = 0.06 * ((high - low) or abs(high) or 1)
    return low - margin, high + margin


def _draw(
    ax: Axes, panel: _Course, limits: tuple[float, float], last: float, interval: str
) -> None:
    x, estimate, direct = panel.x, panel.estimate, panel.direct
    marker = "_" if len(x) == 1 else ""
    ax.plot(x, estimate, color=palette.BLUE, marker=marker, zorder=3, label="Estimate")
    draw_mark(ax, Band(x, np.array([panel.lower, panel.upper]), label=interval))
    size = float(np.clip(160 / len(x), 3, 10))
    for chosen, y, marker, label in (
        ((direct >= limits[0]) & (direct <= limits[1]), direct, "o", "Direct figure"),
        (direct > limits[1], np.full(len(x), limits[1]), "^", "Direct, above the axis"),
        (direct < limits[0], np.full(len(x), limits[0]), "v", "Direct, below the axis"),
    ):
        if chosen.any():
            style = {"marker": marker, "label": label, "s": size * (1 if marker == "o" else 2)}
            canvas.dots(ax, x[chosen], y[chosen], 1, color=palette.INK, clip_on=False, **style)
    if (unseen := ~panel.sampled).any():
        style = {"color": "white", "edgecolors": palette.RED, "linewidths": 1, "alpha": 1}
        canvas.dots(
            ax, x[unseen], estimate[unseen], 1, s=size + 6, zorder=4, label="No sample", **style
        )
    if x[-1] > last:
        left, right = ax.get_xlim()
        start = max((last + x[x > last][0]) / 2, left)
        ax.axvspan(start, right, color="#EEEEEE", linewidth=0, zorder=0, label="Forecast")
    ax.set_ylim(limits)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    ax.ticklabel_format(axis="y", style="plain", useOffset=False)
    ax.tick_params(labelsize=_FONT)
    ax.spines[["top", "right"]].set_visible(False)


def _annotate(figure: Figure | SubFigure, grid: list[Axes], heading: str, time: str) -> None:
    keys = {
        label: handle
        for ax in grid
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    fitting = max(int(figure.bbox.width / figure.dpi // 1.4), 2)
    figure.legend(
        keys.values(),
        keys,
        loc="outside upper center" if figure.figure.get_constrained_layout() else "upper center",
        ncols=min(len(keys), fitting),
        fontsize=_FONT + 1,
        frameon=False,
    )
    figure.supylabel(heading, fontsize=_FONT + 2, **canvas.LITERAL)
    figure.supxlabel(time, fontsize=_FONT + 2, **canvas.LITERAL)
