"""The neighbour graph of a table's areas."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.files.read import read_table
from eub_pm.terms.graph import Graph
from eub_pm.terms.ids import as_index, locate


def read_graph(
    source: Any, area_ids: pd.Index, id_column: Hashable | None = None
) -> tuple[Graph, list[str], list[str]]:
    """Match pairs of ids to a table's areas; return the graph, warnings and notes."""
    pairs = source if isinstance(source, pd.DataFrame) else read_table(source)
    codes, ids = as_index(np.r_[pairs.iloc[:, 0], pairs.iloc[:, 1]]).factorize()
    areas = as_index(area_ids).unique()
    found = locate(ids, areas)
    extra = ids[found < 0]
    found[found < 0] = len(areas) + np.arange(len(extra))
    every = areas.append(extra) if len(extra) else areas
    return Graph.build(every.rename(area_ids.name), found[codes].reshape(2, -1).T), [], []
