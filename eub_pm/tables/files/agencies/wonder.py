"""CDC WONDER's exports: a Notes column that marks the totals, and the query below a rule."""

from __future__ import annotations

import re

import pyarrow.compute as pc

from eub_pm._util.notes import Topic
from eub_pm.tables.cells.ages import is_called_age
from eub_pm.tables.files.agencies.base import MISSING, AgencyLayout
from eub_pm.tables.files.cells import among, matches
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import TextRows

# "Suppressed" and "Unreliable" hide a figure that exists, so they stay as text.
_SYMBOLS = dict.fromkeys(["Missing", "Not Applicable", "Not Available"], MISSING)
_ROWS_HIDDEN = re.compile(r"(Show (?:Zero Values|Suppressed(?: Values)?)): False")

ROWS_NOT_EXPORTED = Topic(
    "rows_not_exported",
    "The query had {settings} off, so any rows with few or no deaths are absent, and rates made "
    "from the rest are too high. Export it again with that on.",
    blind=True,
)


def _shows(rows: TextRows) -> bool:
    names = set(rows[0])
    has_codes = any(f"{name} Code" in names for name in names)
    has_query = any(row[0].startswith("Query Parameters") for row in rows)
    return has_query or (rows[0][0] == "Notes" and (has_codes or "Crude Rate" in names))


def _amend(draft: Draft) -> None:
    # These include the suppressed counts, so they are not the sum of the rows shown.
    if notes := draft.named("Notes"):
        draft.leave_out(matches(notes.cells, "^(?i:(sub)?total)$"), notes.cells, "of totals")
    _drop_unpeopled(draft)
    settings = (_ROWS_HIDDEN.fullmatch(row[0].strip()) for row in draft.footer if row)
    if hidden := [found[1] for found in settings if found]:
        draft.changes.append(ROWS_NOT_EXPORTED.note(settings=" and ".join(map(repr, hidden))))


def _drop_unpeopled(draft: Draft) -> None:
    """Drop the strata for which WONDER has no population: "Not Stated", and the oldest ages."""
    if draft.named("Population") is None:
        return
    labels = [column for column in draft.columns if draft.named(f"{column.name} Code")]
    for name in (column.name for column in labels):
        cells = {column.name: column.cells for column in draft.columns}
        unpeopled = among(cells["Population"], ["Not Applicable"])
        unstated = unpeopled & among(cells[name], ["Not Stated"])
        if is_called_age(name) and (unpeopled & ~unstated).any():
            levels = set(pc.unique(cells[name].filter(unpeopled)).to_pylist())
            levels -= set(pc.unique(cells[name].filter(~unpeopled)).to_pylist())
            why = f"whose {name!r} has no population (ten-year groups have one up to 85+)"
            draft.leave_out(among(cells[name], levels), cells[name], why)
        else:
            draft.leave_out(unstated, cells[name], f"whose {name!r} has no population")


LAYOUT = AgencyLayout("CDC WONDER", _shows, amend=_amend, symbols=lambda name: _SYMBOLS)
