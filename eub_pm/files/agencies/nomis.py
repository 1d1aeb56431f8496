"""Nomis's tables: the query above, names in one or two rows, then "Column Total" and notes."""

from __future__ import annotations

import re

from eub_pm.files.agencies.base import MISSING, Layout
from eub_pm.files.headers import Header, Rows, stack

_CREDIT = re.compile(r"\bfrom Nomis\b", re.IGNORECASE)
_SETTING = re.compile(
    r".*:|population|units?|date|sex|gender|age|measures?|variable|rural urban|area (type|name)"
    r"|confidence|analysis|item name|industry|employment status",
    re.IGNORECASE,
)


def _shows(rows: Rows) -> bool:
    return any(_CREDIT.search(row[0]) and not any(row[1:]) for row in rows[:4]) or (
        any(row[0].endswith(" :") for row in rows[:8]) and any("mnemonic" in r for r in rows[:20])
    )


def _header(rows: Rows) -> Header | None:
    for first, row in enumerate(rows):
        follows_gap = not first or not any(rows[first - 1])
        if follows_gap and any(row[1:]) and (any(row[2:]) or not _SETTING.fullmatch(row[0])):
            below = rows[first + 1] if first + 1 < len(rows) else []
            return stack(rows, first, first + bool(any(below) and not (below[0] and row[0])))
    return None


# "!", "#", "*" and "~" hide a small or unreliable figure, so they stay as text.
LAYOUT = Layout("Nomis", _shows, _header, symbols=lambda name: {"-": MISSING})
