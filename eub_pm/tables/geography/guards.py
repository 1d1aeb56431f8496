"""Checks on the graph that any source has given. No list of layouts could catch them all."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.ids import spelling, unpadded
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.geography import code_changes
from eub_pm.tables.geography.ids import likeliest_first
from eub_pm.tables.geography.links import Links

NONE_ADJOIN = Topic(
    "no_areas_adjoin",
    "No two of the table's {areas} are neighbours, so none borrows directly from another. Check "
    "that neighbours= (--neighbours) has the table's ids.",
    blind=True,
)
MOSTLY_UNKNOWN = Topic(
    "neighbours_mostly_unknown",
    "{share:.0%} of the neighbours of the table's areas are not in the table, such as {ids}. "
    "Unless the table is a scattered sample of the map, check the ids.",
    blind=True,
)
CROWDED = Topic(
    "neighbours_crowded",
    "The neighbours join {share:.0%} of all pairs of the table's {areas}, where a map gives each "
    "area about six. Check that they list only the pairs that adjoin.",
    blind=True,
)
THIN = Topic(
    "neighbours_thin",
    "The neighbours have only {pairs} among {areas}, where a map has about three pairs for each "
    "area. Check that they list all of each area's neighbours, and are not some other table.",
    blind=True,
)

# Shares of the table's areas that pairs may leave out as islands: at all, and when the pairs
# have ids to spare that could be the same areas, spelt otherwise.
_MOST_ISLANDS = 1 / 3
_MOST_STRAYS = 1 / 10
_FEW = 3
_FEWEST_FOR_ALL = 6
"""On a plane, five areas can all adjoin only by meeting at a point."""
_FEWEST_FOR_MOST = 20
_NEARLY_ALL = 0.95


def spare_ids(spare: pd.Index, absent: pd.Index) -> str:
    """Name the source's unmatched ids, first any that look like the table's."""
    if not len(spare):
        return ""
    ids = first_few(likeliest_first(spare, absent))
    return f" The neighbours have ids that the table lacks: {ids}."


def refuse_absent(
    links: Links, areas: pd.Index, absent: pd.Index, spare: pd.Index, as_islands: bool
) -> None:
    """Refuse a table's areas that the source lacks, unless they may be taken for islands."""
    share = len(absent) / len(areas)
    misspelt = share > _MOST_STRAYS and len(spare) >= len(absent) / 2
    many = len(absent) > _FEW and (share > _MOST_ISLANDS or misspelt)
    shifted = _is_shifted(links.ids, areas)
    plainly_wrong = share > 1 / 2 or shifted
    if not plainly_wrong and (as_islands or not (many or links.lists_islands)):
        return

    remedies = ["Use the same ids in both."]
    if shifted:
        remedies.insert(0, "One seems to count from 0, and the other from 1.")
    elif plainly_wrong and _whole_numbers(links.ids) in _countings(len(links.ids)):
        remedies.insert(0, "Those look like positions, and areas are matched only by id.")
    remedies.append(
        f"If codes have changed, give the old and new ones as {code_changes.CODE_CHANGES}."
    )
    if not plainly_wrong:
        remedies.append(
            "To go on with these areas as islands, use on_unmapped='island' (--on-unmapped island)."
        )
    what = "The neighbours do not mention"
    if links.boundaries is not None:
        what = "The boundaries have no shape for"
        if many or plainly_wrong:
            remedies.append("Name the boundaries' id column with neighbour_id= (--neighbour-id).")
    raise DataError(
        f"{what} {len(absent):,} of the table's {plural(len(areas), 'area')}: "
        f"{first_few(absent, 10)}.{spare_ids(spare, absent)} {' '.join(remedies)}{links.hint}"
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


def check_pairs(links: Links, ids: pd.Index, pairs: np.ndarray, count: int) -> list[Note]:
    """Refuse a graph that no map could have, and warn of one that few would.

    `pairs` are positions in `ids`, of which the first `count` are the table's areas.
    """
    ends = np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1)
    low, high = np.divmod(np.unique(ends @ (len(ids), 1)), len(ids))
    within, beyond = int((high < count).sum()), int((low >= count).sum())
    across = (low < count) & (high >= count)
    areas = plural(count, "area")

    for joined, among in ((len(low), len(ids)), (within, count)):
        if among >= _FEWEST_FOR_ALL and joined >= _NEARLY_ALL * among * (among - 1) / 2:
            raise DataError(
                f"The neighbours join every area to every other, or nearly: {joined:,} pairs among "
                f"{among:,} areas. List only the pairs that adjoin, or mark them with 1 and the "
                "rest with 0 in a column called 'adjacent'. Turn distances into that."
            )
    if count >= _FEWEST_FOR_MOST and (share := within / (count * (count - 1) / 2)) > 1 / 2:
        return [CROWDED.note(share=share, areas=areas)]

    outward = int(across.sum())
    unknown = outward / max(2 * within + outward, 1)
    if count <= _FEW or (within and unknown <= 1 / 2):
        return _too_thin(links, low, high)
    strangers = first_few(ids[np.unique(high[across])], 3)
    # The further areas of a real map adjoin each other. Misread cells adjoin only their own row.
    if links.lists_islands or beyond or not outward:
        if not within:
            return [NONE_ADJOIN.note(areas=areas)]
        return [] if links.lists_islands else [MOSTLY_UNKNOWN.note(share=unknown, ids=strangers)]
    finding = f"No pair joins two of the table's {areas}: their"
    if within:
        finding = f"{unknown:.0%} of the table's areas'"
    raise DataError(
        f"{finding} neighbours are unknown ids, such as {strangers}, which have no neighbours of "
        "their own. Give pairs of the table's ids, in columns called 'area' and 'neighbour'."
    )


def _too_thin(links: Links, low: np.ndarray, high: np.ndarray) -> list[Note]:
    """Notice a tree, as any two columns of numbers give. A plain chain may be a coast or a road."""
    degree = np.bincount(np.r_[low, high])
    linked = np.count_nonzero(degree)
    if links.lists_islands or linked < _FEWEST_FOR_MOST or len(low) > linked or degree.max() <= 2:
        return []
    return [THIN.note(pairs=plural(len(low), "pair"), areas=plural(int(linked), "area"))]
