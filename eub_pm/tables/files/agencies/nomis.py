"""Nomis's tables: the query above, names in one or two rows, then "Column Total" and notes."""

from __future__ import annotations

import re
from itertools import pairwise

from eub_pm.tables.files.agencies.base import MISSING, AgencyLayout
from eub_pm.tables.files.headers import Header, TextRows, count_numbers, stack

_CREDIT = re.compile(r"\bfrom Nomis\b", re.IGNORECASE)
_SETTING = re.compile(
    r".*:|population|units?|date|sex|gender|age|measures?|variable|rural urban|area (type|name)"
    r"|confidence|analysis|item name|industry|employment status",
    re.IGNORECASE,
)


def _shows(rows: TextRows) -> bool:
    return any(_CREDIT.search(row[0]) and not any(row[1:]) for row in rows[:4]) or (
        any(row[0].endswith(" :") for row in rows[:8]) and any("mnemonic" in r for r in rows[:20])
    )


def _header(rows: TextRows) -> Header | None:
    for first, (row, below) in enumerate(pairwise([*rows, []])):
        if any(row[2:]) or (any(row[1:]) and _heads_two_columns(rows, first)):
            # Ages may be headings, but then a gap or a row of units follows, and no data.
            if 2 * count_numbers(row) >= len(row) and any(below[:1]):
                return None
            return stack(rows, first, first + bool(any(below) and not (below[0] and row[0])))
    return None


def _heads_two_columns(rows: TextRows, i: int) -> bool:
    """Tell the names of two columns from a setting of the query, which has two cells too."""
    follows_gap = not i or not any(rows[i - 1])
    is_widest = not any(any(row[2:]) for row in rows[i : i + 10])
    return follows_gap and is_widest and not _SETTING.fullmatch(rows[i][0])


# "!", "#", "*" and "~" hide a small or unreliable figure, so they stay as text.
LAYOUT = AgencyLayout("Nomis", _shows, _header, symbols=lambda name: {"-": MISSING})
