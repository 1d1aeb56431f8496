"""A table between its file and its types, with a record of what was changed on the way."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.files.cells import Column
from eub_pm.tables.files.headers import Header

ROWS_LEFT_OUT = Topic("rows_left_out", "Left out {rows} {why}: {labels}.", blind=True)
# A title or a footnote may quote a count.
CELLS_LEFT_OUT = Topic(
    "cells_left_out", "Left out {cells}, which looked like {what} and not like data."
)


@dataclass
class Draft:
    """Columns of text cells, which the rules of reading amend one after another."""

    columns: list[Column]
    header: Header
    separator: str | None = None
    # The rows below the table.
    footer: Sequence[Sequence[str]] = ()
    # The `name_key` of columns that keep their spelling.
    text: Collection[str] = ()
    changes: list[Note] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def rows(self, start: int, stop: int) -> list[tuple[str, ...]]:
        """Return a run of rows."""
        return list(zip(*(c.cells[start:stop].to_pylist() for c in self.columns), strict=True))

    def named(self, name: str) -> Column | None:
        """Return the first column of a name, if there is one."""
        return next((column for column in self.columns if column.name == name), None)

    def open_columns(self) -> list[tuple[int, Column]]:
        """Return the columns that may be respelt, with their positions."""
        return [(j, c) for j, c in enumerate(self.columns) if name_key(c.name) not in self.text]

    def rewrite(self, j: int, where: np.ndarray, cells: pa.Array | str) -> None:
        """Replace the cells of one column where a mask holds."""
        column = self.columns[j]
        self.columns[j] = replace(column, cells=pc.if_else(where, cells, column.cells))

    def add(self, name: str, cells: pa.Array) -> None:
        """Append a column, unless its name is taken."""
        if name_key(name) not in {name_key(column.name) for column in self.columns}:
            self.columns.append(Column(name, cells, np.zeros(len(cells), bool)))

    def keep(self, rows: np.ndarray) -> None:
        """Keep only the rows where a mask holds."""
        if not rows.all():
            self.columns = [column.keep(rows) for column in self.columns]

    def leave_out(self, rows: np.ndarray, labels: pa.Array, why: str) -> None:
        """Drop some rows, though never all, and record their labels."""
        if rows.any() and not rows.all():
            shown = first_few(pc.unique(labels.filter(rows)).to_pylist())
            count = plural(int(rows.sum()), "row")
            self.changes.append(ROWS_LEFT_OUT.note(rows=count, why=why, labels=shown))
            self.keep(~rows)

    def leave_out_first(self, what: str) -> None:
        """Drop the first row, and record what it was taken for."""
        self.record([cell for cell in self.rows(0, 1)[0] if cell], what)
        self.keep(np.arange(len(self)) > 0)

    def record(self, cells: Sequence[str], what: str) -> None:
        """Record that some cells were left out."""
        if cells:
            shown = first_few(dict.fromkeys(cells), 3)
            self.changes.append(CELLS_LEFT_OUT.note(cells=shown, what=what))
