"""Plots of how two sets of estimates for the same areas differ."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from eub_pm._util.errors import warn
from eub_pm.plots import canvas, palette
from eub_pm.plots.inputs import aligned, check_table, column, defined

_ROUNDING = 1e-9
_TALLEST_LINEAR_BAR = 300


def relative_difference(
    table: pd.DataFrame, reference: pd.DataFrame, *, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of 100 (estimate − reference estimate) / |reference estimate|.

    Parameters
    ----------
    table, reference : DataFrame
        What `estimates` returns for two fits to the same areas, in any order; in the paper, the
        uncertain and the classical fit.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    table, reference = aligned(table, reference)
    ours, theirs = column(table, "estimate"), column(reference, "estimate")
    kept = defined(theirs != 0, table.index, "the reference estimate is 0")
    percent = 100 * _difference(ours, theirs)[kept] / np.abs(theirs[kept])
    ax = canvas.axes(ax)
    _histogram(ax, percent, "Lower than the reference", "Higher than the reference")
    ax.set_xlabel("Difference from the reference estimate (%)")
    canvas.legend(ax, title=f"Median size of difference: {np.median(np.abs(percent)):.2g}%")
    return ax


def cmse_improvement(
    table: pd.DataFrame, reference: pd.DataFrame, *, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of reference CMSE − CMSE, which is positive where `table` is more precise.

    Parameters
    ----------
    table, reference : DataFrame
        What `estimates` returns for two fits to the same areas, in any order; in the paper, the
        uncertain and the classical fit.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    table, reference = aligned(table, reference)
    ours, theirs = column(table, "cmse"), column(reference, "cmse")
    if (table.attrs.get("cmse") == "naive") != (reference.attrs.get("cmse") == "naive"):
        warn(
            "Only one of the tables has the naive CMSE, which leaves out the error in the "
            "parameters and so flatters that fit. Make both with the same cmse option."
        )
    ax = canvas.axes(ax)
    _histogram(ax, _difference(theirs, ours), "Less precise", "More precise")
    canvas.label_axis(ax.xaxis, "Fall in conditional MSE from the reference", table.attrs, 2)
    canvas.legend(ax, title=f"Mean CMSE: {ours.mean():.3g}\nReference: {theirs.mean():.3g}")
    return ax


def inference_comparison(differences: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw how empirical Bayes estimates and their errors differ from hierarchical Bayes ones.

    Across is the move from the empirical to the hierarchical estimate, in hierarchical posterior
    standard deviations. Up is the empirical root CMSE, and interval width, as a percentage of the
    hierarchical one. Where the two agree, an area's marks lie where the lines cross.

    Parameters
    ----------
    differences : DataFrame
        One row for each area, with `estimate_diff` (hierarchical − empirical), `cmse_eb`,
        `cmse_hb`, `width_eb` and `width_hb`.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    check_table(differences, "the comparison of empirical and hierarchical Bayes")
    names = ("estimate_diff", "cmse_eb", "cmse_hb", "width_eb", "width_hb")
    values = np.array([column(differences, name) for name in names])
    # The hierarchical error is the yardstick because the empirical one can be 0 on a boundary.
    usable = (values[2] > 0) & (values[4] > 0) & (values[1] >= 0)
    kept = defined(usable, differences.index, "the CMSE or interval width is not positive")
    move, cmse_eb, cmse_hb, width_eb, width_hb = values[:, kept]
    move = move / np.sqrt(cmse_hb)
    ax = canvas.axes(ax)
    for ratio, label, color, marker in (
        (np.sqrt(cmse_eb / cmse_hb), "Error (root CMSE)", palette.BLUE, "o"),
        (width_eb / width_hb, "Interval width", palette.ORANGE, "^"),
    ):
        label = f"{label}: median {np.median(ratio):.0%}"
        canvas.dots(ax, move, 100 * ratio, len(move), color=color, marker=marker, label=label)
    ax.axhline(100, color=palette.GREY, linewidth=0.8, zorder=1)
    ax.axvline(0, color=palette.GREY, linewidth=0.8, zorder=1)
    # A least extent keeps differences that do not matter from filling the plot.
    reach, (low, high) = max(1.1 * np.abs(move).max(), 0.25), ax.get_ylim()
    ax.set(
        xlim=(-reach, reach),
        ylim=(min(low, 85), max(high, 115)),
        xlabel="Hierarchical − empirical estimate (posterior SDs)",
        ylabel="Empirical as % of hierarchical",
    )
    canvas.legend_above(ax, f"Largest move: {np.abs(move).max():.2f} SD", ncols=1)
    return ax


def _difference(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a − b, and 0 where two fits are the same but for rounding."""
    return np.where(np.isclose(a, b, rtol=_ROUNDING, atol=0), 0.0, a - b)


def _histogram(ax: Axes, values: np.ndarray, negative: str, positive: str) -> None:
    """Draw bars that never straddle zero, coloured by sign, and one centred on it for ties."""
    low, high = min(values.min(), 0), max(values.max(), 0)
    width = (high - low or 1.0) / np.clip(2 * np.sqrt(len(values)), 10, 50)
    tallest = 0
    for sign, label, color in ((-1, negative, palette.ORANGE), (1, positive, palette.BLUE)):
        side = np.abs(values[np.sign(values) == sign])
        if len(side):
            bins, counts = np.unique(np.ceil(side / width), return_counts=True)
            label, tallest = f"{label} ({len(side):,})", max(tallest, int(counts.max()))
            ax.bar(sign * (bins - 0.5) * width, counts, 0.92 * width, color=color, label=label)
    if ties := int((values == 0).sum()):
        ax.bar(0, ties, width / 3, color=palette.GREY, label=f"The same ({ties:,})")
    ax.axvline(0, color=palette.INK, linewidth=0.8)
    if low == high:
        ax.set_xlim(-1, 1)
    ax.ticklabel_format(axis="x", scilimits=(-3, 5))
    ax.locator_params(axis="x", nbins=7)
    if tallest > _TALLEST_LINEAR_BAR:
        # Otherwise the few areas that change most would have bars too low to see.
        ax.set(yscale="log", ylim=(0.6, 2 * max(tallest, ties)), ylabel="Areas (log scale)")
        canvas.plain_log_ticks(ax.yaxis)
    else:
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.set_ylabel("Areas")
