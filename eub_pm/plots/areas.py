"""Plots of one table of estimates, with a mark for each area."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from eub_pm._util.errors import DataError
from eub_pm._util.options import OVERALL
from eub_pm.plots import canvas
from eub_pm.plots.choosing import at_time, comparable_rows, some_rows
from eub_pm.plots.inputs import check_table, column, figure_name, no_change, overall_of
from eub_pm.plots.naming import legible_names, name_standing_out
from eub_pm.posterior.display import Naming
from eub_pm.tables.keys import Keys

_CROWD = 300  # areas, beyond which lines merge and must be paler than the dots on them
_MOST_NAMES = 110
_SMALLEST_FONT = 5.0


def prob_effect(table: pd.DataFrame, *, stratum: Any = None, ax: Axes | None = None) -> Axes:
    """Draw each area's probability of an effect against its direct estimate.

    Parameters
    ----------
    table : DataFrame
        What `estimates` returns. Areas with no sample, or a hidden count, are drawn at their
        synthetic mean. Those that stand out in their own stratum are named.
    stratum : dict or level, optional
        For a table with strata, the rows to draw, such as ``{"sex": "F"}``; by default all.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    table, title = some_rows(check_table(table), stratum)
    if "definition" in table.attrs and "prob_effect" not in table:
        raise DataError(
            "An aggregate has no area effects of its own. Draw the table of the fit's own rows, or "
            "use ranked_intervals."
        )
    direct = column(table, "direct", gaps=True)
    synthetic, r = column(table, "synthetic"), column(table, "prob_effect")
    ax, absent = canvas.axes(ax), np.isnan(direct)
    if not absent.all():
        canvas.dots(ax, direct[~absent], r[~absent], len(r), label="Sampled area")
    for why, (chosen, style) in _without_direct(table, absent).items():
        label = f"{why}: at synthetic mean"
        canvas.dots(ax, synthetic[chosen], r[chosen], len(r), label=label, **style)
    low, high = synthetic.min(), synthetic.max()
    if high - low <= 1e-9 * abs(high):
        ax.axvline(low, color=canvas.GREY, linewidth=0.8, label="Synthetic mean")
    else:
        ax.axvspan(low, high, color="#EEEEEE", zorder=0, label="Range of synthetic means")
    canvas.label_axis(ax.xaxis, "Direct estimate", table.attrs)
    ax.set(ylabel="Probability of an area effect", ylim=(-0.03, 1.03))
    note = "Every area has an effect (p = 1)" if (r > 1 - 1e-12).all() else None
    canvas.legend(ax, title=note if r.any() else "No area has an effect")
    canvas.title(ax, title)
    name_standing_out(ax, table, np.where(absent, synthetic, direct), r)
    return ax


def _without_direct(
    table: pd.DataFrame, absent: np.ndarray
) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """Return the rows with no direct estimate by the reason, each with its style."""
    hidden = absent & (column(table, "censored") > 0 if "censored" in table else False)
    kinds = {
        "Hidden count": (hidden, {"color": canvas.GREEN, "marker": "s"}),
        "No sample": (absent & ~hidden, {"color": canvas.ORANGE, "marker": "^"}),
    }
    return {why: kind for why, kind in kinds.items() if kind[0].any()}


def direct_to_shrunk(table: pd.DataFrame, *, stratum: Any = None, ax: Axes | None = None) -> Axes:
    """Join each area's direct estimate to its model estimate, to show the shrinkage.

    Parameters
    ----------
    table : DataFrame
        What `estimates` returns. Areas with no sample, or a hidden count, have a model estimate
        and no line. Those that stand out in their own stratum are named.
    stratum : dict or level, optional
        For a table with strata, the rows to draw, such as ``{"sex": "F"}``; by default all.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    table, title = some_rows(check_table(table), stratum)
    direct, estimate = column(table, "direct", gaps=True), column(table, "estimate")
    ax, absent, m = canvas.axes(ax), np.isnan(direct), len(table)
    start, end = direct[~absent], estimate[~absent]
    top, bottom = np.ones(len(start)), np.zeros(len(start))
    lines = LineCollection(
        list(np.stack([np.c_[start, top], np.c_[end, bottom]], axis=1)),
        color=canvas.BLUE if m <= _CROWD else canvas.SKY,
        linewidth=0.8 if m <= _CROWD else 0.5,
        alpha=float(np.clip(5 / np.sqrt(m), 0.2, 0.6)),
        rasterized=canvas.rasterized(m),
    )
    ax.add_collection(lines)
    canvas.dots(ax, start, top, m, color=canvas.INK)
    canvas.dots(ax, end, bottom, m)
    rows = {1.0: "Direct\nestimate", 0.0: "Model\nestimate"}
    height = np.zeros(m)
    for why, (chosen, style) in _without_direct(table, absent).items():
        height[chosen] = min(rows) - 0.18
        rows[min(rows) - 0.18] = f"{why}\n({chosen.sum():,})"
        canvas.dots(ax, estimate[chosen], height[chosen], m, **style)
    ax.set_yticks(list(rows), list(rows.values()))
    ax.set_ylim(min(rows) - 0.06, 1.06)
    name = figure_name(table).removeprefix("Estimated ").capitalize()
    canvas.label_axis(ax.xaxis, "Area rate or mean" if name == "Estimate" else name, table.attrs)
    canvas.title(ax, title)
    name_standing_out(ax, table, estimate, height)
    return ax


def ranked_intervals(
    table: pd.DataFrame, *, time: Any = None, stratum: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the estimates with their intervals, the highest at the top.

    Parameters
    ----------
    table : DataFrame
        What `estimates` returns. Areas are named if the names fit. If not, they are numbered by
        rank, 1 being the lowest as in `ranks`, and only those that stand out are named.
    time : optional
        For a table with times, the time to draw; by default the latest.
    stratum : dict or level, optional
        The stratum whose areas to rank, such as ``{"sex": "F"}``, if the table has several. An
        aggregate with no areas has its strata ranked, or else its times.
    ax : Axes, optional
        Where to draw; by default a new figure, tall enough to name up to 110 areas.

    Returns
    -------
    Axes
    """
    table, title = _to_rank(check_table(table), time, stratum)
    order = np.argsort(-column(table, "estimate"), kind="stable")
    estimate, lower, upper = (column(table, name)[order] for name in ("estimate", "lower", "upper"))
    m, rank = len(order), np.arange(len(order), 0, -1)
    sampled = column(table, "sampled")[order] > 0 if "sampled" in table else np.ones(m, bool)
    ax = canvas.axes(ax, (6.4, max(3.0, 0.9 + 0.135 * m) if m <= _MOST_NAMES else 5.0))
    row_points = canvas.height_in_points(ax) / m
    for chosen, label, color, pale, marker in (
        (sampled, "Sampled", canvas.BLUE, canvas.SKY, "o"),
        (~sampled, "No sample", canvas.RED, canvas.ORANGE, "^"),
    ):
        if chosen.any():
            ax.hlines(
                rank[chosen],
                lower[chosen],
                upper[chosen],
                color=pale,
                linewidth=float(np.clip(0.6 * row_points, 0.3, 1.5)),
                alpha=1 if m <= _CROWD else 0.35,
                rasterized=canvas.rasterized(m),
            )
            style = {"color": color, "marker": marker, "label": label, "alpha": 1}
            size = np.clip(row_points**2 / 2, 5, 24)
            canvas.dots(ax, estimate[chosen], rank[chosen], m, s=size, **style)
    names = legible_names(Naming.of(table), order) if row_points >= _SMALLEST_FONT else [""]
    if all(names):
        ax.set_yticks(rank, names, fontsize=min(row_points, 9), **canvas.LITERAL)
    else:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.set_yticks([1, *(tick for tick in ax.get_yticks() if m / 20 + 1 < tick <= m)])
        ax.set_ylabel("Rank of area (1 is lowest)")
    level, margin = table.attrs.get("level"), max(0.7, 0.01 * m)
    coverage = f"{100 * level:g}% " if level else ""
    canvas.label_axis(ax.xaxis, f"{figure_name(table)} with {coverage}interval", table.attrs)
    ax.set_ylim(1 - margin, m + margin)
    canvas.title(ax, title)
    _mark_threshold(ax, table)
    ax.grid(axis="x", color=canvas.PALE, linewidth=0.5)
    ax.set_axisbelow(True)
    handles, labels = ax.get_legend_handles_labels()
    if sampled.all():  # then the dots need no key
        handles, labels = handles[1:], labels[1:]
    if labels:
        ax.set_ylim(bottom=1 - margin - 26 / row_points)  # room for the legend
        canvas.legend(ax, handles, labels, loc="lower right", ncols=3)
    if not all(names):
        name_standing_out(ax, table.iloc[order], upper, rank)
    return ax


def _to_rank(table: pd.DataFrame, time: Any, stratum: Any) -> tuple[pd.DataFrame, str]:
    """Return the rows to rank against each other, and a title."""
    table, peers = comparable_rows(table, stratum)
    keys = Keys.of_table(table)
    if not keys.area and time is None:
        table.attrs = table.attrs | Keys().recorded()
        return table, peers.title
    chosen = at_time(table.index, keys, time) & peers
    return table[chosen.rows], chosen.title


def _mark_threshold(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the figure that the table's areas were compared with, if it records one."""
    attrs, overall = table.attrs, overall_of(table)
    value = attrs.get("flag_threshold", attrs.get("threshold"))
    if value is None and no_change(table) is not None:
        value = no_change(table)
    elif value in (None, OVERALL):
        value = overall
    if value is None:
        return
    label = "No difference" if value == no_change(table) else "Threshold"
    if value == overall:
        label = attrs.get("overall_name", "overall figure").removeprefix("the ").capitalize()
    ax.axvline(value, color=canvas.INK, linewidth=0.8, linestyle="--", label=label)
