"""Boundaries and neighbour graphs, from whatever form they come in."""

from eub_pm.tables.geography.graph import Graph
from eub_pm.tables.geography.graphs import neighbours, read_graph

__all__ = ["Graph", "neighbours", "read_graph"]
