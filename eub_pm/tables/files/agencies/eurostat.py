"""Eurostat's TSV, SDMX-CSV and spreadsheets: flags after numbers, and ":" for no figure."""

from __future__ import annotations

import re
from itertools import zip_longest

import pyarrow as pa
import pyarrow.compute as pc

from eub_pm.tables.files.agencies.base import CONTAINING, MISSING, AgencyLayout, drop_containing
from eub_pm.tables.files.cells import matches
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import Header, TextRows

# The first column packs the dimensions of a series, as in "freq,unit,geo\TIME_PERIOD".
_KEY = re.compile(r"([\w,]+)\\(TIME.PERIOD|time|geo)", re.IGNORECASE)
_PERIOD = re.compile(r"\d{4}([-_]?[A-Z]?\d{1,4}){0,2}|[A-Z]{2}\d[A-Z\d]{0,2}")
_FLAG = r" *[a-z]{1,4}| +[A-Za-z@|]{1,6}"
_UNIONS = r"^(EU|EA|EEA|EFTA)(\d\d.*|_.*)?$"


def _shows(rows: TextRows) -> bool:
    key, *periods = rows[0]
    if any(map(_KEY.fullmatch, rows[0])):
        return any(map(_PERIOD.fullmatch, rows[0]))
    is_sdmx = "OBS_VALUE" in periods and any("ESTAT:" in "".join(row[:2]) for row in rows[:2])
    return is_sdmx or "[ESTAT]" in key or any(row[0].startswith("GEO (") for row in rows[1:20])


def _header(rows: TextRows) -> Header | None:
    """In a spreadsheet, the row "GEO (Labels)" names the first columns, under the periods."""
    for i, row in enumerate(rows):
        if i and row and row[0].startswith("GEO (") and any(rows[i - 1][1:]):
            names = [own or above for own, above in zip_longest(row, rows[i - 1], fillvalue="")]
            return Header(names, i - 1, i)
    return None


def _amend(draft: Draft) -> None:
    for j, column in draft.open_columns():
        draft.rewrite(j, matches(column.cells, f"^:({_FLAG})$"), ":")
    key = draft.columns[0]
    if draft.separator == "\t" and (packed := _KEY.fullmatch(key.name)):
        names = packed[1].split(",")
        parts = pc.split_pattern(key.cells, ",")
        if pc.all(pc.equal(pc.list_value_length(parts), len(names))).as_py() and len(names) < 50:
            for k, name in enumerate(names):
                draft.add(name, pc.list_element(parts, k))
    if _places(draft) is not None:
        draft.leave_out(matches(_places(draft), _UNIONS), _places(draft), CONTAINING)
        drop_containing(draft, _places(draft), (2, 3, 4, 5))


def _places(draft: Draft) -> pa.Array | None:
    column = draft.named("geo") or draft.named("GEO (Codes)")
    return column.cells if column else None


LAYOUT = AgencyLayout(
    "Eurostat", _shows, _header, _amend, lambda name: {":": MISSING}, flag=_FLAG, separator="\t"
)
