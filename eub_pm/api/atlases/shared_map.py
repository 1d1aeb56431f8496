"""The map, read once for all the subsets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import warn
from eub_pm._util.progress import announce
from eub_pm.spec.table import names_columns
from eub_pm.spec.term_syntax import split_terms
from eub_pm.spec.terms import TERMS
from eub_pm.tables.cells.columns import column_or_values, find_column, name_key
from eub_pm.tables.cells.ids import as_index, locate, spelling
from eub_pm.tables.geography.matching import zeros_warning
from eub_pm.tables.geography.sources import read_links


class _Complete(NamedTuple):
    """Neighbours that list every area, so that any other id is refused, as NetworkX holds them."""

    adj: dict[Any, list[Any]]


class SharedMap(NamedTuple):
    """What each subset's model takes as `neighbours`, and the boundaries if there are any."""

    neighbours: Any = None
    boundaries: Any = None

    @classmethod
    def read(
        cls, formula: str, frame: pd.DataFrame, by: list[str], options: Mapping[str, Any]
    ) -> SharedMap:
        """Read the `neighbours` among `Model`'s options, and say once what there is to say."""
        if options.get("neighbours") is None:
            return cls()
        areas = _mapped_ids(formula, frame, by, options.get("area")).dropna().unique()
        links = read_links(options["neighbours"], areas, options.get("neighbour_id"))
        ids, respelt = _in_the_tables_spelling(links.ids, as_index(areas))
        for note in links.notes:
            announce(note)
        for warning in (*links.warnings, *respelt):
            warn(warning)

        pairs, boundaries = links.links, None
        if links.boundaries is not None:
            pairs = np.r_[pairs, pairs[:, ::-1]]
            index = pd.Index(list(ids), name=areas.name or "area", tupleize_cols=False)
            boundaries = links.boundaries.set_axis(index).to_frame("geometry")
        adjoining: dict[Any, list[Any]] = {each: [] for each in ids}
        for first, second in ids[pairs]:
            adjoining[first].append(second)
        return cls(_Complete(adjoining) if links.lists_islands else adjoining, boundaries)


def _in_the_tables_spelling(theirs: pd.Index, ours: pd.Index) -> tuple[np.ndarray, list[str]]:
    """Return the map's ids as the table writes them, or would, and any warning about that."""
    found = locate(theirs, ours)
    matched, ids = found >= 0, theirs.to_numpy(object, copy=True)
    spare = spelling(theirs[~matched])
    if ours.inferred_type == "string":
        ids[~matched] = spare
    elif ours.dtype.kind in "iuf" and all(map(str.isdecimal, spare)):
        ids[~matched] = list(map(int, spare))
    ids[matched] = ours.to_numpy(object)[found[matched]]
    return ids, zeros_warning(ours[found[matched]], theirs[matched], "neighbours")


def _mapped_ids(formula: str, frame: pd.DataFrame, by: list[str], area: Any) -> pd.Index:
    """Return each row's id on the map: that of the spatial term, or else the area's."""
    for call in split_terms(formula, frame)[1]:
        if TERMS[call.kind].needs_graph:
            return pd.Index(find_column(frame, call.arguments[0]))
    if names_columns(frame, area):
        area = area[0] if len(area) == 1 else pd.MultiIndex.from_frame(frame[list(area)])
    if isinstance(area, pd.MultiIndex):
        return area.to_flat_index()
    if area is not None:
        return pd.Index(column_or_values(frame, area, "area"))
    levels = [name_key(name) not in map(name_key, by) for name in frame.index.names]
    return frame.index.get_level_values(int(np.argmax(levels)))
