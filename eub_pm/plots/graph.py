"""The neighbour graph, drawn over the map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from eub_pm._util.errors import DataError, first_few, suggests_keywords, warn
from eub_pm.plots import canvas, drawing, palette
from eub_pm.plots.sheet import lay_out
from eub_pm.posterior.display import written
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.code_changes import CodeChanges, read_code_changes
from eub_pm.tables.geography.graph import Graph
from eub_pm.tables.geography.graphs import read_graph
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.geography.matching import find_shapes

_MOST_NAMES = 12


@suggests_keywords
def neighbour_graph(
    subject: Any,
    boundaries: Any = None,
    *,
    id_column: IdColumn = None,
    project: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a line between each pair of neighbours, over the map.

    Islands are marked and named, and parts that are cut off from the largest have another colour.

    Parameters
    ----------
    subject : Model, fit, or anything that `neighbours=` takes
        Whose graph to draw.
    boundaries : GeoDataFrame or path, optional
        The areas' polygons; by default those that the graph came from.
    id_column : str, optional
        The boundaries' column of ids; by default the one that holds most of the graph's.
    project : bool
        As for `choropleth`.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Raises
    ------
    DataError
        If there is no graph, there are no boundaries, or no id matches.
    """
    graph = _graph(subject, id_column)
    if boundaries is None and graph.boundaries is None:
        raise DataError("These neighbours have no boundaries to be drawn over. Give boundaries=.")
    if boundaries is None:
        shapes, node = graph.boundaries, np.arange(len(graph.ids))
    else:
        shapes = read_boundaries(boundaries)
        found = find_shapes(graph.ids, shapes, id_column, _code_changes(subject))
        for note in found.notes:
            warn(note)
        node, shape_ids = found.area_of_shape, found.ids
        if not graph.lists_islands and not _is_model(subject):
            # Pairs leave out their islands, which only the boundaries know of.
            unpaired = (node < 0) & shape_ids.notna()
            graph, node[unpaired] = graph.place(shape_ids[unpaired])
    sheet = lay_out(shapes, node, graph.ids.to_numpy(object), project=project)
    centres = sheet.centres
    lost = np.isnan(centres[:, 0])
    if boundaries is not None and lost.any():
        warn(f"The boundaries have no polygon for {first_few(graph.ids[lost])}, so none is drawn.")

    ax = drawing.map_axes(ax, sheet)
    land = np.r_[sheet.outlines[sheet.order], sheet.others]
    width = float(np.clip(9 / np.sqrt(len(land)), 0.15, 1.2))
    many = canvas.rasterized(len(land))
    drawing.fill(ax, land, len(land), facecolor="#F3F3F3", edgecolor="#BBBBBB", linewidth=width / 2)
    pairs = graph.pairs[~lost[graph.pairs].any(axis=1)]
    in_largest = graph.component == np.bincount(graph.component).argmax()
    for inside, name, colour in (
        (in_largest, "Neighbours", palette.BLUE),
        (~in_largest, "Neighbours in separate parts", palette.ORANGE),
    ):
        if len(chosen := pairs[inside[pairs[:, 0]]]):
            label = f"{name} ({plural(len(chosen), 'pair')})"
            lines = LineCollection(list(centres[chosen]), color=colour, lw=width, label=label)
            lines.set_rasterized(many)
            ax.add_collection(lines, autolim=False)
            x, y = centres[np.unique(chosen)].T
            ax.scatter(x, y, s=(3 * width) ** 2, color=colour, linewidths=0, rasterized=many)
    alone = (graph.degree == 0) & ~lost
    _mark_islands(ax, centres[alone], graph.ids[alone])
    canvas.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    drawing.finish(ax, sheet)
    return ax


def _is_model(subject: Any) -> bool:
    return not isinstance(subject, pd.DataFrame | pd.Series) and hasattr(
        getattr(subject, "result", subject), "areas"
    )


def _graph(subject: Any, id_column: IdColumn) -> Graph:
    if not _is_model(subject):
        graph, warnings, _ = read_graph(subject, None, id_column)
        for message in warnings:
            warn(message)
        return graph
    found = getattr(subject, "result", subject).areas.structure.graph
    if found is None:
        raise DataError("The model has no neighbours. Give it neighbours= (--neighbours).")
    return found


def _code_changes(subject: Any) -> CodeChanges:
    if not _is_model(subject):
        return ()
    declaration = getattr(subject, "result", subject).areas.declaration
    return read_code_changes(getattr(declaration, "code_changes", None))


def _mark_islands(ax: Axes, centres: np.ndarray, ids: pd.Index) -> None:
    if not len(ids):
        return
    label = f"Islands ({len(ids):,})"
    x, y = centres.T
    ax.scatter(x, y, s=28, marker="D", color=palette.RED, linewidths=0, zorder=3, label=label)
    for name, centre in zip(ids, centres, strict=True) if len(ids) <= _MOST_NAMES else ():
        offset: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
        ax.annotate(written(name), centre, fontsize="x-small", **offset, **canvas.LITERAL)
