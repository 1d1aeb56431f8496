"""State Cancer Profiles: rates with their limits, among rows for the state and the nation."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import pyarrow.compute as pc

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Topic
from eub_pm.tables.files.agencies.base import CONTAINING, MISSING, AgencyLayout
from eub_pm.tables.files.cells import among
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import TextRows

# A suppressed rate has no range to go by. Its count, "3 or fewer", stays as text.
_SYMBOLS = dict.fromkeys(["*", "**", "¶", "¶¶", "#", "§", "data not available"], MISSING)
_NATION = "00000"

LIMITS_RENAMED = Topic(
    "limits_renamed", "The trend's limits repeat a name, and are now {names}.", blind=True
)


def _shows(rows: TextRows) -> bool:
    names = rows[0]
    is_signed = any("statecancerprofiles.cancer.gov" in row[0] for row in rows)
    has_ranks = any(name.startswith("CI*Rank") for name in names)
    return "FIPS" in names and (is_signed or has_ranks or "Average Annual Count" in names)


def _amend(draft: Draft) -> None:
    if fips := draft.named("FIPS"):
        # A spreadsheet may have taken the zeros away.
        codes = pc.utf8_lpad(fips.cells, len(_NATION), "0")
        counties = (code for code in pc.unique(codes).to_pylist() if not code.endswith("000"))
        larger = among(codes, {_NATION, *(f"{county[:2]}000" for county in counties)})
        draft.leave_out(larger & ~among(fips.cells, [""]), draft.columns[0].cells, CONTAINING)
    _rename_repeats(draft)


def _rename_repeats(draft: Draft) -> None:
    """Tell the trend's limits from the rate's, which come first under the same names."""
    seen: Counter[str] = Counter()
    renamed = []
    for j, column in enumerate(draft.columns):
        seen[column.name] += 1
        if seen[column.name] == 2:
            renamed.append(f"{column.name} (Trend)")
            draft.columns[j] = replace(column, name=renamed[-1])
    if renamed:
        draft.changes.append(LIMITS_RENAMED.note(names=first_few(renamed)))


LAYOUT = AgencyLayout("State Cancer Profiles", _shows, amend=_amend, symbols=lambda name: _SYMBOLS)
