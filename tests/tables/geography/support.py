"""Graphs as plain sets of pairs."""

import pandas as pd

from eub_pm.tables.geography import read_graph


def as_set(pairs):
    return {frozenset(map(str, pair)) for pair in pd.DataFrame(pairs).to_numpy(object)[:, :2]}


def read(source, ids, id_column=None, **options):
    """Return the pairs, and the warnings and the notes as text."""
    graph, warnings, notes = read_graph(source, pd.Index(ids), id_column, **options)
    return as_set(graph.to_frame()), " ".join(map(str, warnings)), " ".join(map(str, notes))
