"""The map, read once for all the subsets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm._util.progress import announce
from eub_pm.spec.table import names_columns
from eub_pm.spec.term_syntax import split_terms
from eub_pm.spec.terms import TERMS
from eub_pm.tables.cells.columns import column_or_values, find_column, name_key
from eub_pm.tables.cells.totals import labelled_as_total
from eub_pm.tables.geography import Graph, read_graph


def shared_graph(
    formula: str, frame: pd.DataFrame, by: list[str], options: Mapping[str, Any]
) -> Graph | None:
    """Read the `neighbours` among `Model`'s options, and say once what there is to say.

    If they do not suit the whole table, there is no shared graph. Each subset then reads them
    itself, so that an unknown id stops only the subsets that would fit it.
    """
    if options.get("neighbours") is None:
        return None
    ids = _mapped_ids(formula, frame, by, options.get("area")).dropna().unique()
    try:
        graph, warnings, notes = read_graph(
            options["neighbours"],
            ids[~labelled_as_total(ids, certain=True)],
            options.get("neighbour_id"),
            code_changes=options.get("code_changes"),
            on_unmapped=options.get("on_unmapped", "error"),
        )
    except DataError:
        return None
    for note in notes:
        announce(note)
    for warning in warnings:
        warn(warning)
    return graph


def ids_in(frame: pd.DataFrame, columns: Any) -> pd.Index:
    """Return each row's id, from one column or several."""
    parts = [find_column(frame, name) for name in columns]
    return pd.Index(parts[0]) if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


def _mapped_ids(formula: str, frame: pd.DataFrame, by: list[str], area: Any) -> pd.Index:
    """Return each row's id on the map: that of the spatial term, or else the area's."""
    for call in split_terms(formula, frame)[1]:
        if TERMS[call.kind].needs_graph:
            return ids_in(frame, call.arguments)
    if names_columns(frame, area):
        return ids_in(frame, area)
    if isinstance(area, pd.MultiIndex):
        return area
    if area is not None:
        return pd.Index(column_or_values(frame, area, "area"))
    is_id = [name_key(name) not in map(name_key, by) for name in frame.index.names]
    return frame.index.get_level_values(int(np.argmax(is_id)))
