"""Which areas adjoin."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.ids import as_index, canonical_order, locate

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True, eq=False)
class Graph:
    """The areas of a map, including those that the table lacks, and the pairs that adjoin."""

    ids: pd.Index
    """Sorted, and spelt as the table spells them."""
    pairs: np.ndarray
    """(k, 2) positions in `ids`, with the smaller first, sorted."""
    component: np.ndarray
    """Each area's connected part of the map, from 0. An island is a part of its own."""
    lists_islands: bool = False
    """Whether the source names every area, so that an id that it lacks is a mistake."""
    boundaries: GeoDataFrame | None = None
    """If the graph came from boundaries, those, indexed by `ids`. An area may have no shape."""

    @classmethod
    def build(cls, ids: pd.Index, links: np.ndarray, lists_islands: bool = False) -> Graph:
        """Sort distinct `ids`, and reduce `links`, (k, 2) positions in them, to distinct pairs."""
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import connected_components

        m, order = len(ids), canonical_order(ids)
        rank = np.empty(m, np.int64)
        rank[order] = np.arange(m)
        i, j = rank[links[:, 0]], rank[links[:, 1]]
        keys = np.sort((np.minimum(i, j) * m + np.maximum(i, j))[i != j])
        i, j = np.divmod(keys[np.diff(keys, prepend=-1) > 0], m)
        adjacency = coo_matrix((np.ones(len(i)), (i, j)), shape=(m, m))
        component = connected_components(adjacency, directed=False)[1].astype(np.int64)
        return cls(ids[order], np.column_stack([i, j]), component, lists_islands)

    @cached_property
    def degree(self) -> np.ndarray:
        """How many neighbours each area has."""
        return np.bincount(self.pairs.ravel(), minlength=len(self.ids))

    @property
    def islands(self) -> pd.Index:
        """The ids of the areas with no neighbour."""
        return self.ids[self.degree == 0]

    def to_frame(self) -> pd.DataFrame:
        """Return each pair once, in the columns `area` and `neighbour`."""
        first, second = self.pairs.T
        return pd.DataFrame({"area": self.ids[first], "neighbour": self.ids[second]})

    def place(self, ids: Any) -> tuple[Graph, np.ndarray]:
        """Return a graph that holds `ids`, and the position of each in it.

        Ids that the map lacks become islands after the last area, so no position changes. If the
        map lists its islands they are refused instead.
        """
        codes, distinct = as_index(ids).factorize()
        node = locate(distinct, self.ids)
        off = np.flatnonzero(node < 0)
        if not len(off):
            return self, node[codes]
        if self.lists_islands:
            raise DataError(
                f"The map has no area {first_few(distinct[off])}. Correct those ids, or fit again "
                "with neighbours= (--neighbours) that include them, or with on_unmapped='island' "
                "(--on-unmapped island)."
            )
        off, extra = off[canonical_order(distinct[off])], np.arange(len(off))
        node[off] = len(self.ids) + extra
        grown = replace(
            self,
            ids=self.ids.append(distinct[off]).rename(self.ids.name),
            component=np.r_[self.component, self.component.max() + 1 + extra],
        )
        return grown, node[codes]
