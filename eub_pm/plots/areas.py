"""Plots of one table of estimates, with a mark for each area."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.options import OVERALL
from eub_pm.plots import palette
from eub_pm.plots.chart import (
    Axis,
    Chart,
    Dots,
    Legend,
    Mark,
    Names,
    Paper,
    Rule,
    Strokes,
    Ticks,
    crowded,
    upright,
)
from eub_pm.plots.choosing import at_time, comparable_rows, some_rows
from eub_pm.plots.easel import Easel
from eub_pm.plots.inputs import check_table, column, figure_name, no_change, overall_of
from eub_pm.plots.naming import legible_names, names_standing_out
from eub_pm.plots.ticks import round_numbers
from eub_pm.posterior.display import Naming, Units
from eub_pm.tables.keys import Keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    easel = Easel(ax)
    return easel.draw(effects_chart(table, easel, stratum))


def effects_chart(table: pd.DataFrame, paper: Paper, stratum: Any = None) -> Chart:
    """Describe `prob_effect`."""
    table, title = some_rows(check_table(table), stratum)
    if "definition" in table.attrs and "prob_effect" not in table:
        raise DataError(
            "An aggregate has no area effects of its own. Draw the table of the fit's own rows, or "
            "use ranked_intervals."
        )
    direct = column(table, "direct", gaps=True)
    synthetic, r = column(table, "synthetic"), column(table, "prob_effect")
    absent, look = np.isnan(direct), crowded(len(r))
    marks: list[Mark] = []
    if not absent.all():
        marks.append(Dots(direct[~absent], r[~absent], label="Sampled area", **look))
    for why, (chosen, style) in _without_direct(table, absent).items():
        label = f"{why}: at synthetic mean"
        marks.append(Dots(synthetic[chosen], r[chosen], label=label, **look, **style))
    low, high = synthetic.min(), synthetic.max()
    if high - low <= 1e-9 * abs(high):
        marks.append(Rule(*upright(low), colour=palette.GREY, label="Synthetic mean"))
    else:
        label = "Range of synthetic means"
        marks.append(Rule(*upright(low, high), colour="#EEEEEE", layer=0, label=label))
    note = "Every area has an effect (p = 1)" if (r > 1 - 1e-12).all() else None
    return Chart(
        marks,
        Axis(Units.of(table.attrs).heading("Direct estimate")),
        Axis("Probability of an area effect", (-0.03, 1.03)),
        title,
        Legend(note if r.any() else "No area has an effect"),
        names_standing_out(table, np.where(absent, synthetic, direct), r, paper),
    )


def _without_direct(
    table: pd.DataFrame, absent: np.ndarray
) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """Return the rows with no direct estimate by the reason, each with its style."""
    hidden = absent & (column(table, "censored") > 0 if "censored" in table else False)
    kinds = {
        "Hidden count": (hidden, {"colour": palette.GREEN, "marker": "s"}),
        "No sample": (absent & ~hidden, {"colour": palette.ORANGE, "marker": "^"}),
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
    easel = Easel(ax)
    return easel.draw(shrinkage_chart(table, easel, stratum))


def shrinkage_chart(table: pd.DataFrame, paper: Paper, stratum: Any = None) -> Chart:
    """Describe `direct_to_shrunk`."""
    table, title = some_rows(check_table(table), stratum)
    direct, estimate = column(table, "direct", gaps=True), column(table, "estimate")
    absent, m, look = np.isnan(direct), len(table), crowded(len(table))
    start, end = direct[~absent], estimate[~absent]
    top, bottom = np.ones(len(start)), np.zeros(len(start))
    lines = Strokes(
        np.c_[start, end],
        np.c_[top, bottom],
        colour=palette.BLUE if m <= _CROWD else palette.SKY,
        width=0.8 if m <= _CROWD else 0.5,
        alpha=float(np.clip(5 / np.sqrt(m), 0.2, 0.6)),
    )
    marks = [lines, Dots(start, top, colour=palette.INK, **look), Dots(end, bottom, **look)]
    rows = {1.0: "Direct\nestimate", 0.0: "Model\nestimate"}
    height = np.zeros(m)
    for why, (chosen, style) in _without_direct(table, absent).items():
        height[chosen] = min(rows) - 0.18
        rows[min(rows) - 0.18] = f"{why}\n({chosen.sum():,})"
        marks.append(Dots(estimate[chosen], height[chosen], **look, **style))
    name = figure_name(table).removeprefix("Estimated ").capitalize()
    return Chart(
        marks,
        Axis(Units.of(table.attrs).heading("Area rate or mean" if name == "Estimate" else name)),
        Axis(limits=(min(rows) - 0.06, 1.06), ticks=Ticks(np.array([*rows]), [*rows.values()])),
        title,
        names=names_standing_out(table, estimate, height, paper),
    )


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
    easel = Easel(ax)
    return easel.draw(ranked_chart(table, easel, time, stratum))


def ranked_chart(table: pd.DataFrame, paper: Paper, time: Any = None, stratum: Any = None) -> Chart:
    """Describe `ranked_intervals`."""
    table, title = _to_rank(check_table(table), time, stratum)
    order = np.argsort(-column(table, "estimate"), kind="stable")
    estimate, lower, upper = (column(table, name)[order] for name in ("estimate", "lower", "upper"))
    m, rank = len(order), np.arange(len(order), 0, -1)
    sampled = column(table, "sampled")[order] > 0 if "sampled" in table else np.ones(m, bool)
    inches = 6.4, max(3.0, 0.9 + 0.135 * m) if m <= _MOST_NAMES else 5.0
    row_points = paper.room(inches)[1] / m
    width = float(np.clip(0.6 * row_points, 0.3, 1.5))
    size = float(np.clip(row_points**2 / 2, 5, 24))
    marks: list[Mark] = []
    for chosen, label, colour, pale, marker in (
        (sampled, "Sampled", palette.BLUE, palette.SKY, "o"),
        (~sampled, "No sample", palette.RED, palette.ORANGE, "^"),
    ):
        if chosen.any():
            ends = np.c_[lower, upper][chosen], np.c_[rank, rank][chosen]
            marks.append(Strokes(*ends, colour=pale, width=width, alpha=1 if m <= _CROWD else 0.35))
            places = estimate[chosen], rank[chosen]
            marks.append(Dots(*places, colour=colour, size=size, marker=marker, label=label))

    level, margin = table.attrs.get("level"), max(0.7, 0.01 * m)
    coverage = f"{100 * level:g}% " if level else ""
    heading = Units.of(table.attrs).heading(f"{figure_name(table)} with {coverage}interval")
    texts = legible_names(Naming.of(table), order, paper) if row_points >= _SMALLEST_FONT else [""]
    limits, names = (1 - margin, m + margin), Names()
    if all(texts):
        y = Axis("", limits, Ticks(rank, texts, min(row_points, 9)))
    else:
        ticks = np.r_[1, round_numbers(m / 20 + 2, m, 8, is_whole=True) if m > 2 else []]
        y = Axis("Rank of area (1 is lowest)", limits, Ticks(ticks, [f"{k:,.0f}" for k in ticks]))
        names = names_standing_out(table.iloc[order], upper, rank, paper)
    legend = Legend(None, "below", 3, unlisted=("Sampled",) if sampled.all() else ())
    return Chart(
        [*marks, *_threshold(table)], Axis(heading, has_grid=True), y, title, legend, names
    )


def _to_rank(table: pd.DataFrame, time: Any, stratum: Any) -> tuple[pd.DataFrame, str]:
    """Return the rows to rank against each other, and a title."""
    table, peers = comparable_rows(table, stratum)
    keys = Keys.of_table(table)
    if not keys.area and time is None:
        table.attrs = table.attrs | Keys().recorded()
        return table, peers.title
    chosen = at_time(table.index, keys, time) & peers
    return table[chosen.rows], chosen.title


def _threshold(table: pd.DataFrame) -> list[Rule]:
    """Mark the figure that the table's areas were compared with, if it records one."""
    attrs, overall = table.attrs, overall_of(table)
    value = attrs.get("flag_threshold", attrs.get("threshold"))
    if value is None and no_change(table) is not None:
        value = no_change(table)
    elif value in (None, OVERALL):
        value = overall
    if value is None:
        return []
    label = "No difference" if value == no_change(table) else "Threshold"
    if value == overall:
        label = attrs.get("overall_name", "overall figure").removeprefix("the ").capitalize()
    return [Rule(*upright(value), dash="--", label=label)]
