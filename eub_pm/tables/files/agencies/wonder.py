"""CDC WONDER's exports: a Notes column that marks the totals, and the query below a rule."""

from __future__ import annotations

from eub_pm.tables.files.agencies.base import MISSING, Layout
from eub_pm.tables.files.cells import matches
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import Rows

# "Suppressed" and "Unreliable" hide a figure that exists, so they stay as text.
_SYMBOLS = dict.fromkeys(["Missing", "Not Applicable", "Not Available"], MISSING)


def _shows(rows: Rows) -> bool:
    names = set(rows[0])
    has_codes = any(f"{name} Code" in names for name in names)
    has_query = any(row[0].startswith("Query Parameters") for row in rows)
    return has_query or (rows[0][0] == "Notes" and (has_codes or "Crude Rate" in names))


def _amend(draft: Draft) -> None:
    # These include the suppressed counts, so they are not the sum of the rows shown.
    if notes := draft.named("Notes"):
        draft.leave_out(matches(notes.cells, "^(?i:(sub)?total)$"), notes.cells, "of totals")


LAYOUT = Layout("CDC WONDER", _shows, amend=_amend, symbols=lambda name: _SYMBOLS)
