"""The layouts of statistical agencies' downloads: one file each, listed in `LAYOUTS`."""

from __future__ import annotations

import re

from eub_pm._util.errors import DataError, check_choice
from eub_pm.tables.files.agencies import (
    acs,
    cancer_profiles,
    estat,
    eurostat,
    genesis,
    nomis,
    tablebuilder,
    wonder,
)
from eub_pm.tables.files.agencies.base import AgencyLayout
from eub_pm.tables.files.headers import Header, TextRows, find_header

__all__ = ["LAYOUTS", "AgencyLayout", "candidates", "locate_header", "recognise"]

LAYOUTS = {
    "wonder": wonder.LAYOUT,
    "acs": acs.LAYOUT,
    "eurostat": eurostat.LAYOUT,
    "nomis": nomis.LAYOUT,
    "genesis": genesis.LAYOUT,
    "tablebuilder": tablebuilder.LAYOUT,
    "estat": estat.LAYOUT,
    "cancerprofiles": cancer_profiles.LAYOUT,
}


def candidates(choice: str | None) -> list[AgencyLayout]:
    """Return the layouts that a file may have: all, none, or the one named, whatever it holds."""
    if choice is None:
        return list(LAYOUTS.values())
    name = re.sub(r"[-_ ]", "", choice.lower()) if isinstance(choice, str) else choice
    check_choice("layout= (--layout)", name, [*LAYOUTS, "none"])
    return [] if name == "none" else [LAYOUTS[name].imposed()]


def recognise(layouts: list[AgencyLayout], *samples: TextRows) -> AgencyLayout | None:
    """Return the first layout that the opening rows of a file show."""
    for rows in samples if layouts else ():
        for part in (rows, _from_header(rows)):
            filled = [row for row in part if any(row)]
            if found := next((each for each in layouts if filled and each.shows(filled)), None):
                return found
    return None


def _from_header(rows: TextRows) -> TextRows:
    """Return the rows below the titles, or none if there are no titles."""
    try:
        first = find_header(rows).first
    except DataError:
        return []
    return rows[first:] if first else []


def locate_header(layout: AgencyLayout | None, rows: TextRows, *, at_top: bool) -> Header:
    """Find the column names, which `at_top` says begin in the first row."""
    header = layout.header(rows) if layout else None
    if header and any(header.names) and not (at_top and header.first):
        return header
    return Header(rows[0], 0, 0) if at_top else find_header(rows)
