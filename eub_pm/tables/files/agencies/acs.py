"""The American Community Survey, from data.census.gov (symbols) or the Census API (codes)."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pyarrow as pa

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Topic
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.files.agencies.base import CONTAINING, MISSING, ZERO, AgencyLayout
from eub_pm.tables.files.cells import among, matches
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import TextRows

# B19013_001E, S1701_C03_001M and DP03_0062PE; or B19013_E001, as in the summary files.
_VARIABLE = re.compile(r"[A-Z]{1,2}\d{2,6}[A-Z]{0,3}_(C\d\d_)?(\d{3,4}P?[EM]A?|[EM]\d{3})", re.I)
_LABEL = re.compile(r"Margin of Error!!|!!Margin of Error|^GEO\.display-label$")
_ESTIMATE = re.compile(r"\dP?E$|_E\d{3}$|Estimate(!!|$)", re.I)
_ANNOTATION = re.compile(r"\dP?[EM]A$|^Annotation of", re.I)

OPEN_MEDIANS = Topic(
    "open_medians", "Read {medians} in an open-ended interval as text: {examples}."
)


def _code(digit: str) -> list[str]:
    return [f"-{digit * 9}{decimals}" for decimals in ("", ".0", ".00")]


# A controlled estimate has no sampling error.
_CONTROLLED = ["*****", *_code("5")]
_NO_FIGURE = ["-", "N", "(X)", "**", "***", *(code for digit in "23689" for code in _code(digit))]
_IN_ESTIMATES = dict.fromkeys(_NO_FIGURE + _CONTROLLED, MISSING)
_IN_MARGINS = _IN_ESTIMATES | dict.fromkeys(_CONTROLLED, ZERO)
# The summary levels of the nation, states and counties, and those whose codes extend theirs.
_PARTS = {"010": r"\d{3}", "040": "050|060|140|150|160|500", "050": "060|140|150"}


def _shows(rows: TextRows) -> bool:
    return any(_VARIABLE.fullmatch(name) or _LABEL.search(name) for name in rows[0])


def _symbols(name: str) -> Mapping[str, str]:
    if _ANNOTATION.search(name):
        return {}
    return _IN_ESTIMATES if _ESTIMATE.search(name) else _IN_MARGINS


def _amend(draft: Draft) -> None:
    first = draft.rows(0, 1)[0]
    if len(draft) > 1 and any("!!" in cell or cell == "Geographic Area Name" for cell in first):
        draft.leave_out_first("labels")
    if ids := draft.named("GEO_ID") or draft.named("Geography"):
        draft.leave_out(among(ids.cells, _containing(ids.cells)), ids.cells, CONTAINING)
    _mark_open_medians(draft)


def _containing(ids: pa.Array) -> set[str]:
    """Return the ids of the nation, states and counties that hold other rows."""
    found = set()
    for level, digits in (("010", 0), ("040", 2), ("050", 5)):
        parts = ids.filter(matches(ids, rf"^({_PARTS[level]})\w{{4}}US\d")).to_pylist()
        found |= {f"{level}0000US{part[9 : 9 + digits]}" for part in parts}
    return found


def _mark_open_medians(draft: Draft) -> None:
    """Respell a median that the API gives as 250001 or 2499, which is a bound and no estimate."""
    margins = {column.name: column.cells for column in draft.columns}
    marked: list[str] = []
    for j, column in draft.open_columns():
        if column.name.endswith("E") and (name := column.name[:-1] + "M") in margins:
            bounds = among(margins[name], _code("3")) & matches(column.cells, r"^\d{1,9}(\.0*)?$")
            if bounds.any():
                cells = column.cells.to_pylist()
                texts = [
                    _as_bound(x) if is_bound else x
                    for x, is_bound in zip(cells, bounds, strict=True)
                ]
                draft.rewrite(j, bounds, pa.array(texts, pa.string()))
                marked += draft.columns[j].cells.filter(bounds).to_pylist()
    if marked:
        draft.changes.append(
            OPEN_MEDIANS.note(
                medians=plural(len(marked), "median"), examples=first_few(dict.fromkeys(marked))
            )
        )


def _as_bound(cell: str) -> str:
    value = int(float(cell))
    return {1: f"{value - 1:,}+", 9: f"{value + 1:,}-"}.get(value % 10, f"{value} (open-ended)")


LAYOUT = AgencyLayout("the American Community Survey", _shows, amend=_amend, symbols=_symbols)
