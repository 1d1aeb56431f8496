"""Plots of one table of estimates, with a mark for each area."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from eub_pm.plots import canvas
from eub_pm.plots.inputs import check_table, column

_CROWD = 300  # areas, beyond which lines merge and must be paler than the dots on them
_MOST_NAMES = 110
_LONGEST_NAME = 32
_SMALLEST_FONT = 5.0


def prob_effect(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each area's probability of an effect against its direct estimate.

    Parameters
    ----------
    table : DataFrame
        What `estimates` returns. Areas with no sample are drawn at their synthetic mean.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    direct = column(check_table(table), "direct", gaps=True)
    synthetic, r = column(table, "synthetic"), column(table, "prob_effect")
    ax, absent = canvas.axes(ax), np.isnan(direct)
    if not absent.all():
        canvas.dots(ax, direct[~absent], r[~absent], len(r), label="Sampled area")
    if absent.any():
        style = {"color": canvas.ORANGE, "marker": "^", "label": "No sample: at synthetic mean"}
        canvas.dots(ax, synthetic[absent], r[absent], len(r), **style)
    low, high = synthetic.min(), synthetic.max()
    if high - low <= 1e-9 * abs(high):
        ax.axvline(low, color=canvas.GREY, linewidth=0.8, label="Synthetic mean")
    else:
        ax.axvspan(low, high, color="#EEEEEE", zorder=0, label="Range of synthetic means")
    ax.set(xlabel="Direct estimate", ylabel="Probability of an area effect", ylim=(-0.03, 1.03))
    note = "Every area has an effect (p = 1)" if (r > 1 - 1e-12).all() else None
    canvas.legend(ax, title=note if r.any() else "No area has an effect")
    return ax


def direct_to_shrunk(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Join each area's direct estimate to its model estimate, to show the shrinkage.

    Parameters
    ----------
    table : DataFrame
        What `estimates` returns. Areas with no sample have a model estimate and no line.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    direct, estimate = column(check_table(table), "direct", gaps=True), column(table, "estimate")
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
    if count := int(absent.sum()):
        rows[-0.18] = f"No sample\n({count:,})"
        canvas.dots(ax, estimate[absent], np.full(count, -0.18), m, color=canvas.ORANGE, marker="^")
    ax.set_yticks(list(rows), list(rows.values()))
    ax.set(xlabel="Area rate or mean", ylim=(min(rows) - 0.06, 1.06))
    return ax


def ranked_intervals(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the estimates with their intervals, the highest at the top.

    Parameters
    ----------
    table : DataFrame
        What `estimates` returns. Areas are named if the names fit, and numbered by rank if not.
    ax : Axes, optional
        Where to draw; by default a new figure, tall enough to name up to 110 areas.

    Returns
    -------
    Axes
    """
    order = np.argsort(-column(check_table(table), "estimate"), kind="stable")
    estimate, lower, upper = (column(table, name)[order] for name in ("estimate", "lower", "upper"))
    m, rank = len(order), np.arange(1, len(order) + 1)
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
    if row_points >= _SMALLEST_FONT:
        names = [_shortened(str(name)) for name in table.index[order]]
        ax.set_yticks(rank, names, fontsize=min(row_points, 9), **canvas.LITERAL)
    else:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.set_yticks([1, *(tick for tick in ax.get_yticks() if m / 20 + 1 < tick <= m)])
        ax.set_ylabel("Rank of area (1 is highest)")
    level, margin = table.attrs.get("level"), max(0.7, 0.01 * m)
    coverage = f"{100 * level:g}% " if level else ""
    ax.set(xlabel=f"Estimate with {coverage}interval", ylim=(m + margin, 1 - margin))
    ax.grid(axis="x", color=canvas.PALE, linewidth=0.5)
    ax.set_axisbelow(True)
    if not sampled.all():
        ax.set_ylim(bottom=m + margin + 26 / row_points)  # room for the legend
        canvas.legend(ax, loc="lower right", ncols=2)
    return ax


def _shortened(name: str) -> str:
    """Cut the middle of a long name, since names often differ only at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
