"""Keeping totals from being fitted as areas."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm.spec.sample import Sample
from eub_pm.spec.table import Table, is_blank
from eub_pm.tables.cells.totals import adding_up, labelled_as_total


def _naming(table: Table) -> list[pd.Series | pd.Index]:
    return [
        *table.key_columns,
        *(column for role, column in table.roles.items() if role == "label"),
    ]


def _marked(column: pd.Series | pd.Index, certain: bool) -> np.ndarray:
    marked = labelled_as_total(column, certain=certain)
    # A word that most rows share, as in "Kent: total", is about something else.
    return marked & (2 * marked.sum() <= len(marked))


def _called_total(table: Table, rows: np.ndarray) -> np.ndarray:
    """Mark those of `rows` that any column calls a total, such as one of notes or of names."""
    found = np.zeros(len(rows), bool)
    for _, column in table.frame.items() if rows.any() else ():
        if labelled_as_total(column[rows], certain=True).any():
            found |= rows & _marked(column, certain=True)
    return found


def labelled(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows whose labels say that they are totals, and those that might."""
    sure, doubtful = np.zeros((2, len(table.frame)), bool)
    for column in _naming(table):
        if (likely := _marked(column, certain=False)).any():
            sure[likely] |= labelled_as_total(column[likely], certain=True)
            doubtful |= likely
    if table.ids:
        sure |= _called_total(table, is_blank(table.ids[0]))
    return sure, doubtful & ~sure


def by_their_sums(
    table: Table, sample: Sample, doubtful: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the totals that figures and labels show together, and those that only add up."""
    summing = adding_up(sample.additive) if sample.additive else np.zeros(len(doubtful), bool)
    if sample.additive and "time" in table.roles:
        order = np.argsort(pd.factorize(table.roles["time"])[0], kind="stable")
        if (np.diff(order) < 0).any():
            summing[order] |= adding_up([column[order] for column in sample.additive])
    sure = _called_total(table, summing)
    if doubtful.any() and not doubtful.all():
        sure |= doubtful & (summing | (sample.n > sample.n[~doubtful].max()))
    return sure, summing & ~sure


def describe(table: Table, rows: np.ndarray, *, left_out: bool) -> list[str]:
    """Warn of the marked rows, as left out or as fitted."""
    places = np.flatnonzero(rows)
    if not len(places):
        return []
    cells = zip(*(np.asarray(key[rows], dtype=object) for key in _naming(table)), strict=True)
    names = [
        " ".join(str(cell).strip() for cell in row if not pd.isna(cell)).strip() or f"row {at + 1}"
        for row, at in zip(cells, table.rows[places], strict=True)
    ]
    if len(places) == 1:
        which = {0: "The first", len(rows) - 1: "The last"}.get(int(places[0]), "One")
        found = f"{which} row ({first_few(names)}) looks like the total of other rows"
        if left_out:
            return [f"{found}, as its label says, and was left out. Rename it if it is an area."]
        return [f"{found}, but was fitted as an area. Remove it if it is a total."]
    found = f"{len(places):,} rows ({first_few(names, 10)}) look like totals of other rows"
    if left_out:
        return [f"{found}, as their labels say, and were left out. Rename any that is an area."]
    return [f"{found}, but were fitted as areas. Remove them if they are totals."]
