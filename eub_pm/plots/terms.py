"""The values of a Gaussian term, drawn in the way that suits its kind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_probability, suggests_keywords
from eub_pm.engines.stack.result import Stacked
from eub_pm.families.transforms import IDENTITY
from eub_pm.plots import palette
from eub_pm.plots.areas import ranked_chart
from eub_pm.plots.chart import (
    Axis,
    Band,
    Chart,
    Dots,
    Legend,
    Line,
    Mark,
    Paper,
    Rule,
    Strokes,
    flat,
    upright,
)
from eub_pm.plots.choosing import of_stratum
from eub_pm.plots.easel import Easel
from eub_pm.plots.inputs import check_result
from eub_pm.plots.term_maps import TermMaps, draw_maps
from eub_pm.plots.timeline import Timeline
from eub_pm.posterior.display import Naming, display_attrs, written
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas
from eub_pm.spec.terms import Term
from eub_pm.spec.terms.base import ids_in
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.keys import Keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_SERIES = 4
_MOST_LINES = 24
"""With more copies than this, only those that stray furthest are named."""
_MOST_DOTS = 40
_MOST_RUG_MARKS = 2000
_ZERO = Rule(*flat(0), colour=palette.GREY, layer=1)


class _Effects(NamedTuple):
    """A term's table, with the input of the model that it is from."""

    table: pd.DataFrame
    term: Term
    areas: Areas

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
    easel = Easel(ax)
    chart = term_chart(fit, term, easel, boundaries, id_column, level, stratum)
    return draw_maps(chart, ax) if isinstance(chart, TermMaps) else easel.draw(chart)


def term_chart(
    fit: Any,
    term: str,
    paper: Paper,
    boundaries: Any = None,
    id_column: IdColumn = None,
    level: float = 0.95,
    stratum: Any = None,
) -> Chart | TermMaps:
    """Describe `term_effects`."""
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
    effects = _Effects(table[chosen.rows], found, areas)
    title = ", ".join([text, *chosen.words, f"σ = {result.scales[text]:.3g}"])
    if boundaries is None and areas.structure.graph is not None:
        boundaries = areas.structure.graph.boundaries
    if found.kind == "spatial" and boundaries is not None:
        own = effects.table[["estimate"]]
        own.attrs = display_attrs(areas) | Keys(found.columns, None, found.by).recorded()
        own.attrs["term"] = text
        return TermMaps(own, effects.copies(), boundaries, id_column, effects.heading, title)
    return _CHARTS[found.kind](effects, paper)._replace(title=title, title_is_left=True)


def _holder(result: Result, text: str) -> Result:
    """Return the model, or the member of a stack, whose term the effects are of."""
    if not isinstance(result, Stacked):
        return result
    members = list(result.members.values())
    ordered = (members[k] for k in np.argsort(-result.weights, kind="stable"))
    return _holder(next(each for each in ordered if text in each.scales), text)


def _intervals(effects: _Effects, paper: Paper) -> Chart:
    columns = effects.term.columns
    chart = ranked_chart(effects.table.set_axis(pd.Index(effects.names(columns))), paper)
    return chart._replace(
        marks=[*chart.marks, Rule(*upright(0), layer=1)],
        x=chart.x._replace(label=f"{effects.heading}, with {effects.interval}"),
        y=chart.y._replace(label=chart.y.label and f"{':'.join(columns)}, by rank"),
    )


def _lines_in_bands(effects: _Effects, x: np.ndarray, has_dots: bool = False) -> list[Mark]:
    """Return a line for each copy."""
    (estimate, *ends), copies = effects.columns(), effects.copies()
    if len(copies) == 1:
        line = Line(x, estimate, label="Estimate", marker_width=4 * has_dots)
        return [line, Band(x, np.array(ends), label=effects.interval), _ZERO]
    # A few levels get distinct colours. Many are usually in order, as ages are, and get a ramp.
    is_few = len(copies) <= _NAMED_SERIES
    colours = palette.PALETTE if is_few else palette.ramp(palette.ORDERED, len(copies))
    marks: list[Mark] = []
    for (name, rows), colour in zip(copies.items(), colours, strict=False):
        own, alpha = x[rows], min(0.5 / len(copies), 0.2)
        style: dict[str, Any] = {"layer": 3, "marker_width": 3 * has_dots}
        marks.append(Line(own, estimate[rows], colour=colour, label=name, **style))
        marks.append(Band(own, np.array(ends)[:, rows], colour=colour, alpha=alpha))
    return [*marks, _ZERO]


def _legend(effects: _Effects) -> Legend:
    if len(effects.copies()) == 1:
        return Legend(None, "above", 3)
    return Legend(f"{', '.join(effects.term.by)}, with {effects.interval}s", "above", 4)


def _timeline(effects: _Effects) -> Timeline:
    name = effects.term.columns[0]
    return Timeline.of(effects.level(name), effects.areas.structure.clocks[name])


def _trend(effects: _Effects, paper: Paper) -> Chart:
    if len(effects.copies()) > _MOST_LINES:
        return _series(effects, paper)
    time, areas = _timeline(effects), effects.areas
    marks = _lines_in_bands(effects, time.x, has_dots=len(time.ticks) <= _MOST_DOTS)
    columns = (*effects.term.columns, *effects.term.by)
    seen = ids_in(areas.structure.inputs[areas.sampled], columns)
    if (unseen := ~effects.table.index.isin(seen)).any():
        places = time.x[unseen], effects.columns()[0][unseen]
        marks.append(Dots(*places, colour="white", edge=palette.RED, layer=4, label="No sample"))
    return Chart(marks, time.axis(paper.room()[0]), Axis(effects.heading), legend=_legend(effects))


def _curve(effects: _Effects, paper: Paper) -> Chart:
    if len(effects.copies()) > _MOST_LINES:
        return _series(effects, paper)
    areas, name = effects.areas, effects.term.columns[0]
    marks = _lines_in_bands(effects, effects.level(name).to_numpy(float))
    x = np.sort(areas.structure.inputs[name].to_numpy(float)[areas.sampled])
    x = x[np.linspace(0, len(x) - 1, min(len(x), _MOST_RUG_MARKS)).round().astype(int)]
    ends = np.c_[x, x], np.tile([0, 0.03], (len(x), 1))
    alpha = float(np.clip(8 / np.sqrt(len(x)), 0.15, 0.8))
    marks.append(Strokes(*ends, at_foot=True, colour=palette.INK, width=0.6, alpha=alpha))
    return Chart(marks, Axis(name), Axis(effects.heading, margin=0.08), legend=_legend(effects))


def _series(effects: _Effects, paper: Paper) -> Chart:
    """Describe many lines, and name those that stray furthest."""
    term, (estimate, lower, upper) = effects.term, effects.columns()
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

    marks: list[Mark] = []
    for rows, colour, dash in zip(named, palette.PALETTE, palette.DASHES, strict=False):
        marks.append(Band(x[rows], np.array([lower[rows], upper[rows]]), colour=colour, alpha=0.12))
        style = {"dash": dash, "marker_width": 6 * (len(rows) == 1), "label": names[rows[0]]}
        marks.append(Line(x[rows], estimate[rows], colour=colour, layer=3, **style))
    if others := series[len(named) :]:
        rows = np.concatenate(others)
        rest = Strokes(
            x[rows],
            estimate[rows],
            lengths=np.array([len(each) for each in others]),
            colour=palette.GREY,
            width=0.5,
            alpha=float(np.clip(4 / np.sqrt(len(others)), 0.08, 0.7)),
            label=plural(len(others), "other") if named else "All",
        )
        marks.append(rest)
    across = Axis(term.columns[0]) if time is None else time.axis(paper.room()[0])
    title = f"Furthest from zero, with {effects.interval}s" if named else None
    return Chart([*marks, _ZERO], across, Axis(effects.heading), legend=Legend(title, "above", 3))


_CHARTS: dict[str, Callable[[_Effects, Paper], Chart]] = {
    "spatial": _intervals,
    "trend": _trend,
    "spline": _curve,
    "groups": _intervals,
    "ar1": _series,
}
