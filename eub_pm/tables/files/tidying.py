"""Leaving out the rows that are not data: blank ones, notes, second headers and totals."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eub_pm._util.errors import DataError
from eub_pm.tables.cells.totals import labelled_as_total
from eub_pm.tables.files.cells import Column, among
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.figures import holds_figures, is_withheld
from eub_pm.tables.files.footnotes import count_notes, is_rule
from eub_pm.tables.files.headers import NO_ROWS, SEVERAL_TABLES, is_unit

_TOP = 20
# A number with perhaps a flag or a sign, unlike the labels "65 and over" and "0～4歳".
_FIGURE = re.compile(r"\W*\d[\d\W]*(\W.{0,3}|[eE].*)?")


def trim_edges(draft: Draft) -> None:
    """Drop blank rows and columns and the closing notes, and name the unnamed columns."""
    end, notes = len(draft), draft.footer
    if not notes:
        end -= count_notes(_upwards(draft), draft.rows(0, _TOP))
        notes = draft.footer = draft.rows(end, len(draft))
    draft.record(draft.header.units, "units")
    worded = [row for row in notes if not is_rule(row)] or notes
    draft.record([cell.strip() for row in worded for cell in row if cell.strip()], "notes")
    above = np.arange(len(draft)) < end
    filled = [~among(column.cells, [""]) & above for column in draft.columns]
    used = [c for c, cells in zip(draft.columns, filled, strict=True) if c.name or cells.any()]
    draft.columns = [replace(c, name=c.name or f"column_{n}") for n, c in enumerate(used, 1)]
    if not np.any(filled):
        raise DataError(NO_ROWS)
    draft.keep(np.any(filled, axis=0))


def _upwards(draft: Draft) -> Iterator[Sequence[str]]:
    stop, size = len(draft), 4
    while stop > 0:
        yield from reversed(draft.rows(max(stop - size, 0), stop))
        stop, size = stop - size, 2 * size


def refuse_several_tables(draft: Draft) -> None:
    """Refuse a table in which the header comes again."""
    named = [c for c in draft.columns if not c.name.startswith("column_")][-3:]
    if len(named) > 1 and np.all([among(c.cells[1:], [c.name]) for c in named], axis=0).any():
        raise DataError(f"A later row repeats the header. {SEVERAL_TABLES}")


def drop_second_header(draft: Draft) -> None:
    """Drop the rows of labels or units between the names and the data, of which two may stand."""
    for _ in range(2):
        what = _second_header(draft) if len(draft) > 2 else None
        if what is None:
            return
        draft.leave_out_first(what)


def _second_header(draft: Draft) -> str | None:
    (first,) = draft.rows(0, 1)
    below = [Column(c.name, c.cells[1:_TOP], c.stored[1:_TOP]) for c in draft.columns]
    has_id = bool(first[0].strip("-"))
    if any(_FIGURE.fullmatch(cell[:40]) for cell in first):
        return None
    pairs = list(zip(first, below, strict=True))
    figures = [(cell, column) for cell, column in pairs if _has_numbers(column)]
    words = pa.array([cell for cell, _ in figures if cell], pa.string())
    if not has_id and all(_has_numbers(c) or among(c.cells, [""]).all() for x, c in pairs if x):
        return "units" if all(is_unit(x) or not x.strip("-") for x in first) else "labels or units"
    if not len(words) or any(among(column.cells, [cell]).any() for cell, column in figures if cell):
        return None
    if all(map(is_unit, words.to_pylist())) and not among(words, ["#"]).all():
        return "units"
    # An area whose figures are withheld has a symbol, or repeats one word. Labels all differ.
    are_labels = len(pc.unique(words)) == len(figures) and not any(
        map(is_withheld, words.to_pylist())
    )
    return "labels" if are_labels and (len(figures) > 1 or not has_id) else None


def _has_numbers(column: Column) -> bool:
    cells = [cell for cell in column.cells.to_pylist() if cell and not is_withheld(cell)]
    return 2 * sum(bool(re.match(r"[-−+.,$£€¥]*\d", cell)) for cell in cells) > len(cells)


def drop_totals(draft: Draft, *, published: bool) -> None:
    """Drop the rows that are labelled as totals and lack an id that every other row has.

    A `published` table also loses the totals among its areas. Those among its strata stay,
    since they may be the very rows that are wanted.
    """
    blank = [among(column.cells, [""]) for column in draft.columns]
    if not published and not any(cells.any() for cells in blank):
        return
    labels = [
        j
        for j, column in enumerate(draft.columns)
        if j < max(draft.header.stubs, 1) or not holds_figures(_head(column))
    ]
    if not published and not any(blank[j].any() for j in labels):
        return
    totals = {j: _are_totals(draft.columns[j].cells, certain=False) for j in labels}
    labelled = np.any(list(totals.values()), axis=0)
    if not labelled.any():
        return
    sizes = {j: len(pc.unique(draft.columns[j].cells.filter(~labelled))) for j in labels}
    rows, most = np.zeros(len(draft), bool), max(sizes.values())
    for j in labels:
        if 2 * sizes[j] > most and not blank[j][~labelled].any():
            rows |= labelled & blank[j]
            rows |= _are_totals(draft.columns[j].cells, certain=True) & published
    shown = draft.columns[0].cells
    for j in labels:
        shown = pc.if_else(totals[j], draft.columns[j].cells, shown)
    draft.leave_out(rows, shown, "of totals")


def _head(column: Column) -> Column:
    return Column(column.name, column.cells[:1000], column.stored[:1000])


def _are_totals(cells: pa.Array, *, certain: bool) -> np.ndarray:
    texts = pd.Index(pc.unique(cells).to_pylist())
    return among(cells, texts[labelled_as_total(texts, certain=certain)])
