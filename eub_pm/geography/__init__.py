"""Boundaries and neighbour graphs, from whatever form they come in."""

from eub_pm.geography.graphs import neighbours, read_graph
from eub_pm.terms.graph import Graph

__all__ = ["Graph", "neighbours", "read_graph"]
