"""GENESIS, of Destatis and the German states: names in several rows, and "-" for exactly zero."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from eub_pm.tables.files.agencies.base import (
    CONTAINING,
    MISSING,
    ZERO,
    AgencyLayout,
    drop_containing,
)
from eub_pm.tables.files.cells import among, fill_down, matches
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.figures import DASHES, holds_figures
from eub_pm.tables.files.headers import Header, TextRows, count_numbers, is_number, stack

_TITLE = re.compile(r"(GENESIS-)?(Tabelle|Table): ?\d{4,5}[A-Z]?-\w+|GENESIS-Tab")
_FLAT = {"Statistik_Code", "statistics_code"}
# Unknown or secret; not yet available; too unreliable; and not meaningful.
_SYMBOLS = dict.fromkeys(DASHES, ZERO) | dict.fromkeys([".", "·", "...", "…", "/", "x"], MISSING)
# The keys of states, their regions, districts and municipalities extend one another.
_KEY_LENGTHS = (2, 3, 5, 8)


def _shows(rows: TextRows) -> bool:
    has_footer = any(row[0] == "_" * 10 for row in rows) and any(
        re.search("Statistische|Destatis|^Stand: ", row[0]) for row in rows[-10:]
    )
    return bool(_TITLE.match(rows[0][0])) or rows[0][0] in _FLAT or has_footer


def _header(rows: TextRows) -> Header | None:
    wide = [i for i, row in enumerate(rows) if any(row[1:])]
    for above, i in pairwise(wide):
        label, *cells = rows[i]
        # Years may be headings, but not once a row of headings has left the labels' column empty.
        figures = count_numbers(rows[i]) or (not rows[above][0] and any(map(is_number, cells)))
        if label and (figures or any(cell in _SYMBOLS for cell in cells)):
            return stack(rows, wide[0], above)
    return None


def _amend(draft: Draft) -> None:
    _lift_headings(draft)
    for j in range(min(len(draft.columns) - 1, 3)):
        keys, names = draft.columns[j : j + 2]
        are_keys = matches(keys.cells, r"^(\d{2,12}|DG)$").mean() > 0.5
        if are_keys and keys.name.startswith("column_") and not holds_figures(names, _SYMBOLS):
            draft.leave_out(among(keys.cells, ["DG"]), names.cells, CONTAINING)
            drop_containing(draft, draft.columns[j].cells, _KEY_LENGTHS)


def _lift_headings(draft: Draft) -> None:
    """Turn the lone cells that head blocks of rows, such as years, into a column."""
    first, *others = draft.columns
    lone = np.all([among(column.cells, [""]) for column in others], axis=0)
    if others and lone[0] and not lone.all() and not draft.named("heading"):
        draft.add("heading", fill_down(pc.if_else(lone, first.cells, "")))
        draft.leave_out(lone, first.cells, "of headings, which are now the column 'heading'")


LAYOUT = AgencyLayout(
    "GENESIS",
    _shows,
    _header,
    _amend,
    lambda name: _SYMBOLS,
    decimal=",",
    code_page=(b"(GENESIS-)?Tabelle:", "cp1252"),
)
