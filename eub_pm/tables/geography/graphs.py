"""The neighbour graph of a table's areas."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, first_few, warn
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.ids import (
    as_index,
    canonical_order,
    locate,
    loosest_spelling,
    spelling,
    unpadded,
)
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.geography import guards
from eub_pm.tables.geography.code_changes import CODE_CHANGES, Recoded, read_code_changes, recode
from eub_pm.tables.geography.contiguity import from_boundaries
from eub_pm.tables.geography.graph import Graph
from eub_pm.tables.geography.id_columns import IdColumn
from eub_pm.tables.geography.ids import respelt, split_like
from eub_pm.tables.geography.links import Links
from eub_pm.tables.geography.polygons import merged
from eub_pm.tables.geography.sources import read_links

ON_UNMAPPED = ("error", "island")

NOT_MENTIONED = Topic(
    "areas_not_in_neighbours",
    "The neighbours do not mention {areas} of the table, taken to have no neighbour: {ids}."
    "{spare}{hint}",
    blind=True,
)
UNMAPPED = Topic(
    "areas_unmapped",
    "The boundaries have no shape for {areas} of the table, taken to have no neighbour and left "
    "off maps: {ids}.{spare}{hint}",
    "The map leaves out {areas} for which it has no outline: {ids}. Their estimates take nothing "
    "from nearby areas.",
    blind=True,
)
RECODED = Topic("codes_changed", "Changes of code matched {codes} of the map: {pairs}.", blind=True)
SHARED_PLACE = Topic(
    "areas_share_a_place",
    "By the changes of code, {ids} lie within {places} of the map. They take the neighbours of "
    "that place, and have no shape of their own.",
    "The map has no separate outline for {ids}, whose boundaries have changed.",
    blind=True,
)
OTHER_TYPE = Topic(
    "neighbour_ids_of_another_type",
    "The table's ids are {ours} and the neighbours' are {theirs}, so they were matched as text. "
    "To be sure, give both the same type.",
    blind=True,
)
SIZE = Topic("map_size", "The map has {areas} and {pairs} of neighbours.", blind=True)
COMPONENTS = Topic("map_components", "It has {count:,} separate components: {listed}.", blind=True)
ISLANDS = Topic(
    "map_islands", "It has {islands}, with no neighbour to borrow from: {ids}.", blind=True
)
SPARE = Topic(
    "map_areas_without_rows",
    "The table lacks {areas} of the map ({ids}), kept to link their neighbours.",
    blind=True,
)
ONE_WAY = Topic("one_way_pairs", "Made two-way: {pairs}.", blind=True)

_MOST_LISTED = 5


class GraphReading(NamedTuple):
    """A graph, what to warn of, and notes for the summary."""

    graph: Graph
    warnings: list[Note]
    notes: list[Note]


def neighbours(boundaries: Any, id_column: IdColumn = None) -> pd.DataFrame:
    """List the pairs of areas whose boundaries touch.

    One shared point is enough, and so is a hairline gap. Edit the result to add a ferry or to
    remove a pair, and pass it to `Model` as `neighbours`.

    Parameters
    ----------
    boundaries : GeoDataFrame or path
        The areas' polygons, or a file that holds them, such as GeoJSON or a shapefile.
        Shapes that share an id are parts of one area.
    id_column : str or list of str, optional
        The column of ids, or one for each part of an id. It may be left out if there is only one.

    Returns
    -------
    DataFrame
        Each pair once, in the columns `area` and `neighbour`. An island is in no pair.

    Warns
    -----
    EubWarning
        If islands seem to come from gaps in the drawing, or shapes lie over others.
    """
    links = from_boundaries(boundaries, None, id_column, "id_column")
    for message in links.warnings:
        warn(message)
    return Graph.build(links.ids, links.links).to_frame()


def read_graph(
    source: Any,
    area_ids: pd.Index | None,
    id_column: IdColumn = None,
    *,
    code_changes: Any = None,
    on_unmapped: str = "error",
) -> GraphReading:
    """Read neighbours in any form, and match them to a table's areas by id.

    Parameters
    ----------
    source
        Boundaries, pairs of ids, a dict of lists, libpysal weights or a libpysal graph, a labelled
        matrix, or the path of a file with one of those, or of a GAL, GWT or INLA graph.
    area_ids : Index or None
        The table's ids, with or without repeats, named after their column. With None, the graph
        has the source's own ids.
    id_column : str or list of str, optional
        The boundaries' column of ids. By default, the one named like `area_ids`, or else the one
        that holds most of them.
    code_changes : optional
        Old and new codes, as `read_code_changes` takes them.
    on_unmapped : {"error", "island"}
        What to do with a few areas that a source which lists every area lacks.

    Returns
    -------
    GraphReading
        Its graph keeps the map's areas that the table lacks, so that they do not cut the map.

    Raises
    ------
    DataError
        If the source cannot be read, lists every area but lacks one of the table's, has ids that
        are plainly not the table's, or gives a graph that no map could have.
    """
    check_choice("on_unmapped", on_unmapped, ON_UNMAPPED)
    given = None if area_ids is None else area_ids.unique()
    links = read_links(source, given, id_column)
    if not len(links.ids):
        raise DataError("The neighbours name no area. Check neighbours= (--neighbours).")
    areas = links.ids if given is None else as_index(given)
    if (theirs := split_like(links.ids, areas)).is_unique:
        links = replace(links, ids=theirs)
    found = _located(links, areas)
    matched = links.ids[found >= 0]
    warnings = [*links.warnings, *_respelling(links, areas[found[found >= 0]], matched)]
    recoded = recode(links.ids, areas, found, read_code_changes(code_changes))

    node = recoded.area_of_id.copy()
    spare = links.ids[node < 0]
    absent = _sorted(areas.delete(np.r_[node[node >= 0], recoded.shared[:, 0]]))
    if len(absent):
        guards.refuse_absent(links, areas, absent, _sorted(spare), on_unmapped == "island")
        warnings.append(_absence(links, absent, _sorted(spare)))
    node[node < 0] = len(areas) + np.arange(len(spare))
    ids = areas.append(_like(spare, areas, matched)) if len(spare) else areas
    pairs = np.r_[node[links.links], _inherited(recoded, node, links.links)]
    warnings += guards.check_pairs(links, ids, pairs, len(areas))

    name = None if area_ids is None else area_ids.name
    graph = Graph.build(ids.rename(name), pairs, links.lists_islands and on_unmapped == "error")
    if links.boundaries is not None:
        outlines = merged(links.boundaries.to_numpy(), node, len(ids))[canonical_order(ids)]
        index = graph.ids.rename(name or "area")
        shapes = type(links.boundaries)(outlines, index, crs=links.boundaries.crs)
        graph = replace(graph, boundaries=shapes.to_frame("geometry"))
    notes = _describe(graph, _sorted(ids[len(areas) :]), absent)
    notes += [*_changes(recoded, links.ids, areas), *_one_way(links), *links.notes]
    return GraphReading(graph, warnings, notes)


def _sorted(ids: pd.Index) -> pd.Index:
    return ids[canonical_order(ids)] if len(ids) else ids


def _located(links: Links, areas: pd.Index) -> np.ndarray:
    """Return each id's area, or −1. Pairs may spell one area in several ways."""
    found = locate(links.ids, areas)
    if links.lists_islands or (found >= 0).all():
        return found
    keys = loosest_spelling(areas)
    sole = np.flatnonzero(~keys.duplicated(keep=False))
    found[found < 0] = np.r_[sole, -1][
        keys[sole].get_indexer(loosest_spelling(links.ids[found < 0]))
    ]
    return found


def _absence(links: Links, absent: pd.Index, spare: pd.Index) -> Note:
    topic = NOT_MENTIONED if links.boundaries is None else UNMAPPED
    remedy = ""
    if len(spare):
        remedy = f" If codes have changed, give the old and new ones as {CODE_CHANGES}."
    return topic.note(
        areas=plural(len(absent), "area"),
        ids=first_few(absent, 10),
        spare=guards.spare_ids(spare, absent),
        hint=links.hint + remedy,
    )


def _inherited(recoded: Recoded, node: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Join an area to the place on the map that it lies in, and to all that adjoins that."""
    pairs = []
    for area, place in recoded.shared:
        around = node[links[(links == place).any(axis=1)].ravel()]
        fellows = recoded.shared[recoded.shared[:, 1] == place, 0]
        pairs += [(area, other) for other in (node[place], *around, *fellows)]
    return np.array(pairs, int).reshape(-1, 2)


def _changes(recoded: Recoded, theirs: pd.Index, areas: pd.Index) -> list[Note]:
    notes = []
    if len(recoded.renamed):
        pairs = [f"{theirs[k]} to {areas[recoded.area_of_id[k]]}" for k in recoded.renamed]
        notes.append(RECODED.note(codes=plural(len(pairs), "code"), pairs=first_few(pairs)))
    if len(recoded.shared):
        within, places = (np.unique(side) for side in recoded.shared.T)
        notes.append(
            SHARED_PLACE.note(ids=first_few(areas[within]), places=first_few(theirs[places]))
        )
    return notes


def _respelling(links: Links, ours: pd.Index, theirs: pd.Index) -> list[Note]:
    if visible := respelt(ours, theirs, "neighbours" if links.boundaries is None else "boundaries"):
        return visible
    kinds = ["text" if ids.inferred_type == "string" else "numbers" for ids in (ours, theirs)]
    if not links.typed or kinds[0] == kinds[1]:
        return []
    return [OTHER_TYPE.note(ours=kinds[0], theirs=kinds[1])]


def _like(spare: pd.Index, areas: pd.Index, matched: pd.Index) -> pd.Index:
    """Spell the map's further ids as the table would, unless two ids would then be one."""
    texts, ours = spelling(spare), spelling(areas)
    bare = unpadded(texts)
    if areas.dtype.kind in "iuf":
        whole = all(text.isdecimal() and len(text) < 19 for text in bare)
        spelt = pd.Index([int(text) for text in bare]) if whole else spare
    elif areas.inferred_type != "string":
        spelt = spare
    elif spelling(matched).isin(ours).all():
        spelt = texts
    else:  # one side has lost its leading zeros
        widths = {len(text) for text in ours}
        width = widths.pop() if len(widths) == 1 and not ours.equals(unpadded(ours)) else 0
        spelt = as_index([text.zfill(width) if text.isdecimal() else text for text in bare])
    return spelt if areas.append(spelt).is_unique else spare


def _describe(graph: Graph, spare: pd.Index, absent: pd.Index) -> list[Note]:
    """Describe the graph, without the `absent` areas, which have had their warning."""
    areas, pairs = plural(len(graph.ids), "area"), plural(len(graph.pairs), "pair")
    notes = [SIZE.note(areas=areas, pairs=pairs)]
    sizes = np.bincount(graph.component)
    parts = [k for k in np.argsort(-sizes, kind="stable") if sizes[k] > 1]
    if len(parts) > 1:
        listed = [
            f"{sizes[k]:,} areas ({first_few(graph.ids[graph.component == k], 3)})"
            for k in parts[:_MOST_LISTED]
        ]
        if len(parts) > _MOST_LISTED:
            listed.append(f"and {len(parts) - _MOST_LISTED:,} more")
        notes.append(COMPONENTS.note(count=len(parts), listed="; ".join(listed)))
    islands = graph.islands
    if graph.boundaries is not None:
        islands = islands[~islands.isin(absent)]
    if len(islands):
        count = plural(len(islands), "island")
        notes.append(ISLANDS.note(islands=count, ids=first_few(islands, 10)))
    if len(spare):
        notes.append(SPARE.note(areas=plural(len(spare), "area"), ids=first_few(spare)))
    return notes


def _one_way(links: Links) -> list[Note]:
    """Count the pairs given in one direction, where the rest are given in both."""
    i, j = links.links[links.links[:, 0] != links.links[:, 1]].T
    keys = np.sort((np.minimum(i, j) * len(links.ids) + np.maximum(i, j)) * 2 + (i < j))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    both = int((np.diff(keys // 2) == 0).sum())
    single = len(keys) - 2 * both
    return [ONE_WAY.note(pairs=plural(single, "one-way pair"))] if 0 < single <= both else []
