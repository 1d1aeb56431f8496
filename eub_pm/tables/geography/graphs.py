"""The neighbour graph of a table's areas."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.cells.ids import as_index, canonical_order, locate, spelling, unpadded
from eub_pm.tables.geography.contiguity import from_boundaries
from eub_pm.tables.geography.graph import Graph
from eub_pm.tables.geography.links import Links, counted
from eub_pm.tables.geography.matching import zeros_warning
from eub_pm.tables.geography.sources import read_links

# Shares of the table's areas that pairs may leave out as islands: at all, and when the pairs
# have ids to spare that could be the same areas, spelt otherwise.
_MOST_ISLANDS = 1 / 3
_MOST_STRAYS = 1 / 10
_FEW = 3


def neighbours(boundaries: Any, id_column: Hashable | None = None) -> pd.DataFrame:
    """List the pairs of areas whose boundaries touch.

    One shared point is enough, and so is a hairline gap. Edit the result to add a ferry or to
    remove a pair, and pass it to `Model` as `neighbours`.

    Parameters
    ----------
    boundaries : GeoDataFrame or path
        The areas' polygons, or a GeoJSON, GeoPackage, shapefile, FlatGeobuf or GeoParquet file.
        Shapes that share an id are parts of one area.
    id_column : str, optional
        The column of ids. It may be left out if there is only one column.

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
    source: Any, area_ids: pd.Index | None, id_column: Hashable | None = None
) -> tuple[Graph, list[str], list[str]]:
    """Read neighbours in any form, and match them to a table's areas by id.

    Parameters
    ----------
    source
        Boundaries, pairs of ids, a dict of lists, libpysal weights or a libpysal graph, a labelled
        matrix, or the path of a file with one of those, or of a GAL or INLA graph.
    area_ids : Index or None
        The table's ids, with or without repeats, named after their column. With None, the graph
        has the source's own ids.
    id_column : str, optional
        The boundaries' column of ids. By default, the one named like `area_ids`, or else the one
        that holds most of them.

    Returns
    -------
    graph : Graph
        It keeps the map's areas that the table lacks, so that they do not cut the map.
    warnings, notes : list of str
        What the caller should warn of, and sentences for the summary.

    Raises
    ------
    DataError
        If the source cannot be read, lists every area but lacks one of the table's, or has ids
        that are plainly not the table's.
    """
    given = None if area_ids is None else area_ids.unique()
    links = read_links(source, given, id_column)
    if not len(links.ids):
        raise DataError("The neighbours name no area. Check neighbours= (--neighbours).")
    areas = links.ids if given is None else as_index(given)
    found = locate(links.ids, areas)
    matched = found >= 0
    absent, spare = _sorted(areas.delete(found[matched])), links.ids[~matched]
    if len(absent):
        _refuse_absent(links, areas, absent, _sorted(spare))
    warnings = [*links.warnings, *_respelling(links, areas[found[matched]], links.ids[matched])]
    if len(absent):
        warnings.append(
            f"The neighbours do not mention {counted(len(absent), 'area')} of the table, taken to "
            f"have no neighbour: {first_few(absent, 10)}.{_spare_ids(_sorted(spare), absent)}"
        )

    found[~matched] = len(areas) + np.arange(len(spare))
    ids = areas.append(_like(spare, areas, links.ids[matched])) if len(spare) else areas
    name = None if area_ids is None else area_ids.name
    graph = Graph.build(ids.rename(name), found[links.links], links.lists_islands)
    if links.boundaries is not None:
        outlines = links.boundaries.set_axis(ids[found].rename(name or "area")).loc[graph.ids]
        shapes = outlines.rename_axis(name or "area").to_frame("geometry")
        graph = replace(graph, boundaries=shapes)
    notes = [*_describe(graph, _sorted(ids[len(areas) :])), *_one_way(links), *links.notes]
    return graph, warnings, notes


def _sorted(ids: pd.Index) -> pd.Index:
    return ids[canonical_order(ids)] if len(ids) else ids


def _spare_ids(spare: pd.Index, absent: pd.Index) -> str:
    """Name the source's unmatched ids, first any that look like the table's."""
    if not len(spare):
        return ""
    ours, theirs = (
        spelling(ids).str.casefold().str.replace(r"\W", "", regex=True) for ids in (absent, spare)
    )
    order = np.argsort(~theirs.isin(ours), kind="stable")
    return f" The neighbours have ids that the table lacks: {first_few(spare[order])}."


def _refuse_absent(links: Links, areas: pd.Index, absent: pd.Index, spare: pd.Index) -> None:
    share, many = len(absent) / len(areas), len(absent) > _FEW
    misspelt = share > _MOST_STRAYS and len(spare) >= len(absent) / 2
    shifted = _is_shifted(links.ids, areas)
    plainly_wrong = share > 1 / 2 or (many and (share > _MOST_ISLANDS or misspelt)) or shifted
    if not (links.lists_islands or plainly_wrong):
        return
    what = "The neighbours do not mention"
    remedy = "Use the same ids in both. To say that an area is an island, pair it with itself."
    if links.lists_islands:
        remedy = "Use the same ids in both, or remove those rows."
    if links.boundaries is not None:
        what = "The boundaries have no shape for"
        remedy += " Name the boundaries' id column with neighbour_id= (--neighbour-id)."
    elif shifted:
        remedy = f"One seems to count from 0, and the other from 1. {remedy}"
    elif share > 1 / 2 and _whole_numbers(links.ids) in _countings(len(links.ids)):
        remedy = f"Those look like positions, and areas are matched only by id. {remedy}"
    raise DataError(
        f"{what} {len(absent):,} of the table's {counted(len(areas), 'area')}: "
        f"{first_few(absent, 10)}.{_spare_ids(spare, absent)} {remedy}"
    )


def _countings(count: int) -> list[set[int]]:
    return [set(range(start, start + count)) for start in (0, 1)]


def _whole_numbers(ids: pd.Index) -> set[int]:
    texts = unpadded(spelling(ids)).tolist()
    return set(map(int, texts)) if all(map(str.isdecimal, texts)) else set()


def _is_shifted(theirs: pd.Index, ours: pd.Index) -> bool:
    """Tell whether one side counts from 0 and the other from 1, which matches all but one id."""
    if not any(0 in ids or "0" in ids for ids in (theirs, ours)):
        return False
    source, table = _whole_numbers(theirs), _whole_numbers(ours)
    return not source <= table and any({k + step for k in source} <= table for step in (1, -1))


def _respelling(links: Links, ours: pd.Index, theirs: pd.Index) -> list[str]:
    if zeros := zeros_warning(ours, theirs, "neighbours"):
        return zeros
    kinds = ["text" if ids.inferred_type == "string" else "numbers" for ids in (ours, theirs)]
    if not links.typed or kinds[0] == kinds[1]:
        return []
    return [
        f"The table's ids are {kinds[0]} and the neighbours' are {kinds[1]}, so they were matched "
        "as text. To be sure, give both the same type."
    ]


def _like(spare: pd.Index, areas: pd.Index, matched: pd.Index) -> pd.Index:
    """Spell the map's further ids as the table would, unless two ids would then be one."""
    texts, ours = spelling(spare), spelling(areas)
    bare = unpadded(texts)
    if areas.dtype.kind in "iuf":
        whole = all(text.isdecimal() and len(text) < 19 for text in bare)
        respelt = pd.Index([int(text) for text in bare]) if whole else spare
    elif areas.inferred_type != "string":
        respelt = spare
    elif spelling(matched).isin(ours).all():
        respelt = texts
    else:  # one side has lost its leading zeros
        widths = {len(text) for text in ours}
        width = widths.pop() if len(widths) == 1 and not ours.equals(unpadded(ours)) else 0
        respelt = as_index([text.zfill(width) if text.isdecimal() else text for text in bare])
    return respelt if areas.append(respelt).is_unique else spare


def _describe(graph: Graph, spare: pd.Index) -> list[str]:
    notes = [
        f"The map has {counted(len(graph.ids), 'area')} and {counted(len(graph.pairs), 'pair')} "
        "of neighbours."
    ]
    sizes = np.bincount(graph.component)
    parts = [k for k in np.argsort(-sizes, kind="stable") if sizes[k] > 1]
    if len(parts) > 1:
        listed = "; ".join(
            f"{sizes[k]:,} areas ({first_few(graph.ids[graph.component == k], 3)})"
            for k in parts[:5]
        )
        more = f"; and {len(parts) - 5:,} more" * (len(parts) > 5)
        notes.append(f"It has {len(parts):,} separate components: {listed}{more}.")
    if len(islands := graph.islands):
        notes.append(
            f"It has {counted(len(islands), 'island')}, with no neighbour to borrow from: "
            f"{first_few(islands, 10)}."
        )
    if len(spare):
        notes.append(
            f"The table lacks {counted(len(spare), 'area')} of the map ({first_few(spare)}), kept "
            "to link their neighbours."
        )
    return notes


def _one_way(links: Links) -> list[str]:
    """Count the pairs given in one direction, where the rest are given in both."""
    i, j = links.links[links.links[:, 0] != links.links[:, 1]].T
    keys = np.sort((np.minimum(i, j) * len(links.ids) + np.maximum(i, j)) * 2 + (i < j))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    both = int((np.diff(keys // 2) == 0).sum())
    single = len(keys) - 2 * both
    return [f"Made two-way: {counted(single, 'one-way pair')}."] * (0 < single <= both)
