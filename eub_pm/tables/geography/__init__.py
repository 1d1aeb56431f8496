"""Boundaries and neighbour graphs, from whatever form they come in."""

from eub_pm.tables.geography.code_changes import read_code_changes
from eub_pm.tables.geography.graph import Graph
from eub_pm.tables.geography.graphs import neighbours, read_graph
from eub_pm.tables.geography.matching import check_boundaries, map_attrs

__all__ = [
    "Graph",
    "check_boundaries",
    "map_attrs",
    "neighbours",
    "read_code_changes",
    "read_graph",
]
