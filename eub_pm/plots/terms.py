"""The values of a Gaussian term, drawn in the way that suits its kind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from eub_pm._util.errors import DataError, check_probability, suggests_keywords, warn
from eub_pm.engines.stack.result import Stacked
from eub_pm.families.transforms import IDENTITY
from eub_pm.plots import canvas, drawing
from eub_pm.plots.areas import ranked_intervals
from eub_pm.plots.choosing import of_stratum
from eub_pm.plots.inputs import check_result
from eub_pm.plots.maps import choropleth
from eub_pm.plots.sheet import sheet_of
from eub_pm.plots.timeline import Timeline, band
from eub_pm.posterior.display import Naming, display_attrs, written
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas
from eub_pm.spec.terms import Term
from eub_pm.spec.terms.base import ids_in
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.geography.matching import by_area
from eub_pm.tables.keys import Keys

_NAMED_SERIES = 4
_MOST_LINES = 24
"""With more copies than this, only those that stray furthest are named."""
_MOST_MAPS = 24
_MAP_COLOURS = "RdBu_r"
_MOST_DOTS = 40
_MOST_RUG_MARKS = 2000


class _Effects(NamedTuple):
    """A term's table, with the input of the model that it is from."""

    table: pd.DataFrame
    term: Term
    areas: Areas
    boundaries: Any
    id_column: IdColumn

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

    def level(self, name: str) -> pd.Index:
        """Return one level of the table's index."""
        return self.table.index.get_level_values(name)

    def copies(self) -> dict[str, np.ndarray]:
        """Return the rows of each copy that `by` makes, by its name; without `by` there is one."""
        codes = Keys((), None, self.term.by).peers(self.table.index)
        rows = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        levels = [self.level(name) for name in self.term.by]
        return {written(tuple(level[each[0]] for level in levels)): each for each in rows}

    def names(self, columns: tuple[str, ...]) -> np.ndarray:
        """Name each row by its id in some columns, as the tables do, and by its copy."""
        index, own = self.table.index, Naming.of_areas(self.areas)
        ids = index.droplevel([name for name in index.names if name not in columns])
        ids = ids.to_flat_index()
        labels = None
        inputs = self.areas.structure.inputs
        if own.labels is not None and ids_in(inputs, columns).to_flat_index().equals(own.ids):
            first = ~own.ids.duplicated()
            position = own.ids[first].get_indexer(ids)
            labels = pd.Series(np.r_[np.asarray(own.labels, object)[first], None][position])
        return Naming(ids, None, labels, tuple(map(self.level, self.term.by))).rows()


@suggests_keywords
def term_effects(
    fit: Any,
    term: str,
    boundaries: Any = None,
    ax: Axes | None = None,
    *,
    level: float = 0.95,
    id_column: IdColumn = None,
    stratum: Any = None,
) -> Axes:
    """Draw what one Gaussian term adds to the areas' means, on the scale of the link.

    ``spatial()`` is a map, or sorted intervals if there are no boundaries. ``trend()`` and ``s()``
    are lines in a band, ``(1 | group)`` is sorted intervals, and ``ar1()`` is a line for each id,
    with the four that stray furthest named. With ``by=`` there is a line, or a map, for each level.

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
    stratum : dict or level, optional
        For a term with ``by=``, the level to draw; by default all.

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
    if stratum is not None and not found.by:
        raise DataError(f"{text} is the same in every stratum. Leave out stratum=.")
    chosen = of_stratum(table.index, found.by, stratum, whole=False)
    ax = _PLOTS[found.kind](_Effects(table[chosen.rows], found, areas, boundaries, id_column), ax)
    title = ", ".join([text, *chosen.words, f"σ = {result.scales[text]:.3g}"])
    ax.set_title(title, loc="left", fontsize="medium", **canvas.LITERAL)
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
    table = effects.table[["estimate"]]
    keys = Keys(effects.term.columns, None, effects.term.by)
    table.attrs = display_attrs(effects.areas) | keys.recorded()
    if len(effects.copies()) > 1:
        return _small_maps(effects._replace(table=table, boundaries=shapes), reach, ax)
    ax = choropleth(
        table,
        shapes,
        id_column=effects.id_column,
        cmap=_MAP_COLOURS,
        vmin=-reach,
        vmax=reach,
        label=effects.heading,
        ax=ax,
    )
    # White borders would vanish among values near zero.
    coloured = [each for each in ax.collections if each.get_array() is not None]
    coloured[-1].set_edgecolor(canvas.GREY)
    return ax


def _small_maps(effects: _Effects, reach: float, ax: Axes | None) -> Axes:
    """Draw a map for each copy inside the axes, all on one scale."""
    copies = effects.copies()
    if len(copies) > _MOST_MAPS:
        raise DataError(
            f"{effects.term.text} has {len(copies)} maps, and there is room for {_MOST_MAPS}. "
            f"Choose with stratum=, as in stratum={next(iter(copies))!r}."
        )
    areas, area_of_row = by_area(effects.table)
    sheet = sheet_of(areas, effects.boundaries, effects.id_column)
    for note in sheet.notes:
        warn(note)
    ax = canvas.axes(ax, (8.0, 5.5))
    scale = ScalarMappable(Normalize(-reach, reach), _MAP_COLOURS)
    panels = drawing.panels(ax, sheet, len(copies))
    for panel, (name, rows) in zip(panels, copies.items(), strict=True):
        values = np.full(len(areas), np.nan)
        values[area_of_row[rows]] = effects.table["estimate"].to_numpy(float)[rows]
        style = {"cmap": scale.cmap, "norm": scale.norm, "edgecolor": canvas.GREY, "linewidth": 0.1}
        patches = drawing.fill(panel, sheet.outlines[sheet.order], len(effects.table), **style)
        patches.set_array(values[sheet.order])
        panel.set_title(name, fontsize="small", pad=2, **canvas.LITERAL)
        drawing.finish(panel, sheet)
    ax.figure.colorbar(scale, ax=ax, shrink=0.7, aspect=30, pad=0.03, label=effects.heading)
    return ax


def _intervals(effects: _Effects, ax: Axes | None) -> Axes:
    table = effects.table.set_axis(pd.Index(effects.names(effects.term.columns)))
    ax = ranked_intervals(table, ax=ax)
    ax.axvline(0, color=canvas.INK, linewidth=0.8, zorder=1)
    ax.set_xlabel(f"{effects.heading}, with {effects.interval}")
    if ax.get_ylabel():
        ax.set_ylabel(f"{':'.join(effects.term.columns)}, by rank", **canvas.LITERAL)
    return ax


def _lines_in_bands(effects: _Effects, x: np.ndarray, ax: Axes, marker: str = "") -> None:
    """Draw a line for each copy."""
    estimate, lower, upper = effects.columns()
    copies = effects.copies()
    style: dict[str, Any] = {"marker": marker, "markersize": 4 if len(copies) == 1 else 3}
    if len(copies) == 1:
        ax.plot(x, estimate, color=canvas.BLUE, label="Estimate", **style)
        band(ax, x, lower, upper, label=effects.interval)
        return
    # A few levels get distinct colours. Many are usually in order, as ages are, and get a ramp.
    ramp = colormaps["viridis"](np.linspace(0, 0.9, len(copies)))
    colours = canvas.PALETTE if len(copies) <= _NAMED_SERIES else ramp
    for rows, colour in zip(copies.values(), colours, strict=False):
        ax.plot(x[rows], estimate[rows], color=colour, zorder=3, **style)
        band(ax, x[rows], lower[rows], upper[rows], color=colour, alpha=min(0.5 / len(copies), 0.2))


def _legend(effects: _Effects, ax: Axes) -> None:
    """Name the copies, whose lines come just before that at zero, and then whatever has a label."""
    copies = effects.copies()
    if len(copies) == 1:
        canvas.legend_above(ax, None, ncols=3)
        return
    handles, labels = ax.get_legend_handles_labels()
    title = f"{', '.join(effects.term.by)}, with {effects.interval}s"
    keys = [*ax.lines[-len(copies) - 1 : -1], *handles]
    canvas.legend_above(ax, title, 4, keys, [*copies, *labels])


def _frame(effects: _Effects, ax: Axes) -> None:
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    ax.set_xlabel(effects.term.columns[0], **canvas.LITERAL)
    ax.set_ylabel(effects.heading)


def _timeline(effects: _Effects) -> Timeline:
    name = effects.term.columns[0]
    return Timeline.of(effects.level(name), effects.areas.structure.clocks[name])


def _trend(effects: _Effects, ax: Axes | None) -> Axes:
    if len(effects.copies()) > _MOST_LINES:
        return _series(effects, ax)
    ax, time, areas = canvas.axes(ax), _timeline(effects), effects.areas
    _lines_in_bands(effects, time.x, ax, "o" if len(time.ticks) <= _MOST_DOTS else "")
    _frame(effects, ax)
    columns = (*effects.term.columns, *effects.term.by)
    seen = ids_in(areas.structure.inputs[areas.sampled], columns)
    if (unseen := ~effects.table.index.isin(seen)).any():
        style = {"color": "white", "edgecolors": canvas.RED, "linewidths": 1.2, "alpha": 1}
        estimate = effects.columns()[0][unseen]
        canvas.dots(ax, time.x[unseen], estimate, 1, zorder=4, label="No sample", **style)
    time.frame(ax)
    _legend(effects, ax)
    return ax


def _curve(effects: _Effects, ax: Axes | None) -> Axes:
    if len(effects.copies()) > _MOST_LINES:
        return _series(effects, ax)
    ax, areas = canvas.axes(ax), effects.areas
    _lines_in_bands(effects, effects.level(effects.term.columns[0]).to_numpy(float), ax)
    _frame(effects, ax)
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
    _legend(effects, ax)
    return ax


def _series(effects: _Effects, ax: Axes | None) -> Axes:
    """Draw many lines, and name those that stray furthest."""
    ax, term = canvas.axes(ax), effects.term
    estimate, lower, upper = effects.columns()
    time = None if term.kind == "spline" else _timeline(effects)
    x = effects.level(term.columns[0]).to_numpy(float) if time is None else time.x
    codes = Keys((), None, (*term.columns[1:], *term.by)).peers(effects.table.index)
    series = np.split(np.lexsort((x, codes)), np.cumsum(np.bincount(codes))[:-1])
    series.sort(key=lambda rows: -np.abs(estimate[rows]).max())
    named = series[:_NAMED_SERIES] if estimate.any() else []
    if term.columns[1:]:
        names = effects.names(term.columns[1:])
    else:
        names = effects._replace(term=replace(term, by=())).names(term.by)

    handles: list[Artist] = []
    for rows, colour, dashes in zip(named, canvas.PALETTE, canvas.DASHES, strict=False):
        band(ax, x[rows], lower[rows], upper[rows], color=colour, alpha=0.12)
        style: dict[str, Any] = {"linestyle": dashes, "marker": "o" if len(rows) == 1 else ""}
        handles += ax.plot(x[rows], estimate[rows], color=colour, zorder=3, **style)
    labels = [names[rows[0]] for rows in named]
    if others := series[len(named) :]:
        lines = LineCollection(
            [np.c_[x[rows], estimate[rows]] for rows in others],
            color=canvas.GREY,
            linewidth=0.5,
            alpha=float(np.clip(4 / np.sqrt(len(others)), 0.08, 0.7)),
            rasterized=canvas.rasterized(len(estimate)),
        )
        ax.add_collection(lines)
        handles.append(lines)
        labels.append(plural(len(others), "other") if named else "All")
    _frame(effects, ax)
    ax.autoscale_view()
    if time is not None:
        time.frame(ax)
    title = f"Furthest from zero, with {effects.interval}s" if named else None
    canvas.legend_above(ax, title, 3, handles, labels)
    return ax


_PLOTS: dict[str, Callable[[_Effects, Axes | None], Axes]] = {
    "spatial": _map,
    "trend": _trend,
    "spline": _curve,
    "groups": _intervals,
    "ar1": _series,
}
