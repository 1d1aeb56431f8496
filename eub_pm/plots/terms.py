"""The values of a Gaussian term, drawn in the way that suits its kind."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from eub_pm._util.errors import DataError, check_probability, suggests_keywords
from eub_pm.engines.stack.result import Stacked
from eub_pm.families.transforms import IDENTITY
from eub_pm.plots import canvas
from eub_pm.plots.areas import ranked_intervals
from eub_pm.plots.inputs import check_result
from eub_pm.plots.maps import choropleth
from eub_pm.plots.timeline import Timeline, band
from eub_pm.posterior.display import Naming
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas
from eub_pm.spec.terms import Term

_NAMED_SERIES = 4
_MOST_DOTS = 40
_MOST_RUG_MARKS = 2000


class _Effects(NamedTuple):
    """A term's table, with the input of the model that it is from."""

    table: pd.DataFrame
    term: Term
    areas: Areas
    boundaries: Any
    id_column: Hashable | None

    @property
    def heading(self) -> str:
        """What the values are."""
        areas = self.areas
        if areas.transform is not IDENTITY:
            return f"Effect on the {areas.transform.name} scale"
        if not areas.family.counts:
            return "Effect on the mean"
        return f"Effect on the log {'odds' if areas.family.support == (0, 1) else 'rate'}"

    @property
    def interval(self) -> str:
        """What the limits are."""
        return f"{100 * self.table.attrs['level']:g}% interval"

    def columns(self) -> list[np.ndarray]:
        """Return the estimates and their limits."""
        return [self.table[name].to_numpy(float) for name in ("estimate", "lower", "upper")]

    def names(self, ids: pd.Index) -> np.ndarray:
        """Name ids as the tables do, if they are those of the model's areas."""
        own, labels = Naming.of_areas(self.areas), None
        column = self.areas.structure.inputs.get(ids.name)
        if own.labels is not None and column is not None and pd.Index(column).equals(own.ids):
            first = ~own.ids.duplicated()
            labels = pd.Series(np.asarray(own.labels)[first], own.ids[first]).reindex(ids)
        return Naming(ids.to_flat_index(), None, labels).areas()


@suggests_keywords
def term_effects(
    fit: Any,
    term: str,
    boundaries: Any = None,
    ax: Axes | None = None,
    *,
    level: float = 0.95,
    id_column: Hashable | None = None,
) -> Axes:
    """Draw what one Gaussian term adds to the areas' means, on the scale of the link.

    ``spatial()`` is a map, or sorted intervals if there are no boundaries. ``trend()`` and ``s()``
    are lines in a band, ``(1 | group)`` is sorted intervals, and ``ar1()`` is a line for each id,
    with the four that stray furthest named.

    Parameters
    ----------
    fit : Fit, Posterior or Stack
        The fitted model. A stack shows the weightiest member that has the term.
    term : str
        As written in the formula, such as ``"trend(year)"``.
    boundaries : GeoDataFrame or path, optional
        For a spatial term; by default the model's `neighbours`, if they are boundaries.
    ax : Axes, optional
        Where to draw; by default a new figure.
    level : float
        The probability of the intervals.
    id_column : str, optional
        The boundaries' column of ids; by default the one that holds most of the term's.

    Returns
    -------
    Axes
    """
    result = check_result(fit)
    table = result.effects(term, check_probability("level", level))
    text = table.attrs["term"]
    areas = _holder(result, text).areas
    (found,) = [each for each in areas.structure.terms if each.text == text]
    if boundaries is None and id_column is not None:
        raise DataError("id_column names a column of the boundaries. Pass boundaries= too.")
    ax = _PLOTS[found.kind](_Effects(table, found, areas, boundaries, id_column), ax)
    sigma = result.scales[text]
    ax.set_title(f"{text}, σ = {sigma:.3g}", loc="left", fontsize="medium", **canvas.LITERAL)
    return ax


def _holder(result: Result, text: str) -> Result:
    """Return the model, or the member of a stack, whose term the effects are of."""
    if not isinstance(result, Stacked):
        return result
    members = list(result.members.values())
    ordered = (members[k] for k in np.argsort(-result.weights, kind="stable"))
    return _holder(next(each for each in ordered if text in each.scales), text)


def _map(effects: _Effects, ax: Axes | None) -> Axes:
    graph, shapes = effects.areas.structure.graph, effects.boundaries
    if shapes is None and graph is not None:
        shapes = graph.boundaries
    if shapes is None:
        return _intervals(effects, ax)
    reach = float(np.abs(effects.columns()[0]).max()) or 1.0
    ax = choropleth(
        effects.table[["estimate"]],
        shapes,
        id_column=effects.id_column,
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        label=effects.heading,
        ax=ax,
    )
    # White borders would vanish among values near zero.
    coloured = [each for each in ax.collections if each.get_array() is not None]
    coloured[-1].set_edgecolor(canvas.GREY)
    return ax


def _intervals(effects: _Effects, ax: Axes | None) -> Axes:
    table = effects.table.set_axis(pd.Index(effects.names(effects.table.index)))
    ax = ranked_intervals(table, ax=ax)
    ax.axvline(0, color=canvas.INK, linewidth=0.8, zorder=1)
    ax.set_xlabel(f"{effects.heading}, with {effects.interval}")
    if ax.get_ylabel():
        ax.set_ylabel(f"{':'.join(effects.term.columns)}, by rank", **canvas.LITERAL)
    return ax


def _line_in_band(effects: _Effects, x: np.ndarray, ax: Axes | None, marker: str = "") -> Axes:
    estimate, lower, upper = effects.columns()
    ax = canvas.axes(ax)
    ax.plot(x, estimate, color=canvas.BLUE, marker=marker, markersize=4, label="Estimate")
    band(ax, x, lower, upper, label=effects.interval)
    _frame(effects, ax)
    return ax


def _frame(effects: _Effects, ax: Axes) -> None:
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    ax.set_xlabel(effects.term.columns[0], **canvas.LITERAL)
    ax.set_ylabel(effects.heading)


def _timeline(effects: _Effects) -> Timeline:
    clock = effects.areas.structure.clocks[effects.term.columns[0]]
    return Timeline.of(effects.table.index.get_level_values(-1), clock)


def _trend(effects: _Effects, ax: Axes | None) -> Axes:
    time, areas = _timeline(effects), effects.areas
    ax = _line_in_band(effects, time.x, ax, "o" * (len(time.x) <= _MOST_DOTS))
    seen = areas.structure.inputs[effects.term.columns[0]][areas.sampled]
    if (unseen := ~effects.table.index.isin(seen)).any():
        style = {"color": "white", "edgecolors": canvas.RED, "linewidths": 1.2, "alpha": 1}
        estimate = effects.columns()[0][unseen]
        canvas.dots(ax, time.x[unseen], estimate, 1, zorder=3, label="No sample", **style)
    time.frame(ax)
    canvas.legend_above(ax, None, ncols=3)
    return ax


def _curve(effects: _Effects, ax: Axes | None) -> Axes:
    ax, areas = _line_in_band(effects, effects.table.index.to_numpy(float), ax), effects.areas
    x = np.sort(areas.structure.inputs[effects.term.columns[0]].to_numpy(float)[areas.sampled])
    x = x[np.linspace(0, len(x) - 1, min(len(x), _MOST_RUG_MARKS)).round().astype(int)]
    ax.margins(y=0.08)
    ax.vlines(
        x,
        0,
        0.03,
        transform=ax.get_xaxis_transform(),
        color=canvas.INK,
        linewidth=0.6,
        alpha=float(np.clip(8 / np.sqrt(len(x)), 0.15, 0.8)),
        rasterized=canvas.rasterized(len(x)),
    )
    canvas.legend_above(ax, None)
    return ax


def _series(effects: _Effects, ax: Axes | None) -> Axes:
    ax, time, (estimate, lower, upper) = canvas.axes(ax), _timeline(effects), effects.columns()
    codes, ids = pd.factorize(effects.table.index.get_level_values(0))
    rows = np.split(np.lexsort((time.x, codes)), np.cumsum(np.bincount(codes))[:-1])
    names = effects.names(ids.rename(effects.term.columns[1]))
    order = np.argsort([-np.abs(estimate[each]).max() for each in rows], kind="stable")
    named = _NAMED_SERIES if estimate.any() else 0
    handles: list[Any] = []
    for k, colour, dashes in zip(order[:named], canvas.PALETTE, canvas.DASHES, strict=False):
        x, own = time.x[rows[k]], rows[k]
        band(ax, x, lower[own], upper[own], color=colour, alpha=0.12)
        marker = "o" * (len(own) == 1)
        handles += ax.plot(
            x, estimate[own], color=colour, linestyle=dashes, marker=marker, zorder=3
        )
    labels = list(names[order[:named]])
    if len(others := order[named:]):
        lines = LineCollection(
            [np.c_[time.x[rows[k]], estimate[rows[k]]] for k in others],
            color=canvas.GREY,
            linewidth=0.5,
            alpha=float(np.clip(4 / np.sqrt(len(others)), 0.08, 0.7)),
            rasterized=canvas.rasterized(len(estimate)),
        )
        ax.add_collection(lines)
        handles.append(lines)
        labels.append(f"{len(others):,} other{'s' * (len(others) > 1)}" if named else "All")
    _frame(effects, ax)
    time.frame(ax)
    ax.autoscale_view(scalex=False)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / (1 - min(52 / canvas.height_in_points(ax), 0.5)))
    title = f"Furthest from zero, with {effects.interval}s" if named else None
    canvas.legend(ax, handles, labels, loc="upper right", ncols=3, title=title, framealpha=1)
    return ax


_PLOTS: dict[str, Callable[[_Effects, Axes | None], Axes]] = {
    "spatial": _map,
    "trend": _trend,
    "spline": _curve,
    "groups": _intervals,
    "ar1": _series,
}
