"""Japan's e-Stat: coded names over a row of labels, in cp932, and "-" for none."""

from __future__ import annotations

import re

from eub_pm.tables.files.agencies.base import MISSING, ZERO, AgencyLayout, drop_containing
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.figures import DASHES
from eub_pm.tables.files.headers import Header, TextRows

_NAME = re.compile(r"T\d{6,9}|HYOSYO|HTKSYORI")
_DATABASE = re.compile(r"(政府)?統計名 ?[:：]|(表章項目|時間軸.*) ?コード$|tab_code$")
# "X" and "*" hide a figure, so they stay as text.
_SYMBOLS = dict.fromkeys(DASHES, ZERO) | dict.fromkeys(["…", "...", "・・・", "***"], MISSING)
# The keys of municipalities, their districts and the blocks of those extend one another.
_KEY_LENGTHS = (5, 9, 11)
_OPENING = b'"?(KEY_CODE|' + re.escape("統計名".encode("cp932")) + b")"


def _shows(rows: TextRows) -> bool:
    if "KEY_CODE" in rows[0]:
        return any(map(_NAME.fullmatch, rows[0]))
    return any(_DATABASE.match(row[0]) for row in rows[:40])


def _header(rows: TextRows) -> Header | None:
    """Find the names in a table from the database, below its long list of settings."""
    for i, row in enumerate(rows):
        if any(row[2:]) and row[0].endswith(("コード", "_code")):
            return Header(row, i, i)
    return None


def _amend(draft: Draft) -> None:
    keys = draft.named("KEY_CODE")
    if keys and len(draft) > 1 and not keys.cells[0].as_py():
        draft.leave_out_first("labels")
    if (keys := draft.named("KEY_CODE")) and draft.named("HYOSYO"):
        drop_containing(draft, keys.cells, _KEY_LENGTHS)


LAYOUT = AgencyLayout(
    "e-Stat", _shows, _header, _amend, lambda name: _SYMBOLS, code_page=(_OPENING, "cp932")
)
