"""`spatial(id)`: an intrinsic conditional autoregression on the neighbour graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.spec.terms.base import Field, Setting, Term, ids_in, indicator
from eub_pm.tables.geography.graph import Graph


@dataclass(frozen=True, eq=False)
class Spatial(Term):
    """Neighbours are alike. An island's value is independent of all others."""

    graph: Graph

    kind = "spatial"
    function = "spatial"
    roles = ("id",)
    usage = "spatial(id), with the column of ids that the neighbours use"
    intrinsic = True
    needs_graph = True

    @classmethod
    def learn(cls, text: str, columns: tuple[str, ...], setting: Setting) -> Self:
        """Take the map."""
        if setting.graph is None:
            raise DataError(
                f"{text} needs to know which areas adjoin. Give boundaries, or pairs of ids, with "
                "neighbours= (--neighbours)."
            )
        _, node = setting.graph.place(ids_in(setting.inputs, columns))
        if not setting.graph.degree[node].any():
            raise DataError(
                f"No sampled area has a neighbour, so {text} has nothing to borrow from. Check "
                "neighbours= (--neighbours), or drop the term."
            )
        return cls(text, columns, setting.graph)

    def field(self, inputs: pd.DataFrame) -> Field:
        """Return a value for every area of each part of the map that has a row."""
        graph, node = self.graph.place(ids_in(inputs, self.columns))
        kept = np.isin(graph.component, graph.component[node])
        position = np.cumsum(kept) - 1
        pairs = position[graph.pairs[kept[graph.pairs[:, 0]]]]
        joined = graph.degree[kept] > 0
        component = np.full(len(joined), -1)
        component[joined] = np.unique(graph.component[kept][joined], return_inverse=True)[1]
        alone = np.flatnonzero(~joined)
        areas = Field(
            levels=self._named(graph.ids[kept]),
            z=indicator(position[node], len(joined)),
            first=np.r_[pairs[:, 0], alone],
            second=np.r_[pairs[:, 1], alone],
            component=component,
            centred=joined,
            gap=np.ones(len(pairs) + len(alone)),
        )
        return self.for_each_copy(areas, inputs)

    def _named(self, ids: pd.Index) -> pd.Index:
        if len(self.columns) == 1:
            return ids.rename(self.columns[0])
        return pd.MultiIndex.from_tuples(ids.tolist(), names=self.columns)
