"""ABS TableBuilder's tables: a short line under the header names the columns of labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from eub_pm.tables.files.agencies.base import MISSING, ZERO, AgencyLayout
from eub_pm.tables.files.cells import among, fill_down
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import Header, TextRows, extent, is_number, stack

# "np", not published, hides a figure, so it stays as text.
_SYMBOLS = {"-": ZERO, "..": MISSING}


def _shows(rows: TextRows) -> bool:
    openings = [next(filter(None, row)) for row in rows[:12]]
    if "Default Summation" in openings or (
        "Australian Bureau of Statistics" in openings
        and any(cell.startswith("Counting:") for cell in openings)
    ):
        return True
    # With its titles cut off, the table still ends every line in a comma, the short one too.
    return (
        len(rows) > 2
        and len(rows[1]) < len(rows[0]) == len(rows[2])
        and not any(row[-1] for row in rows[:3])
        and _is_short_line(rows, 1)
    )


def _is_short_line(rows: TextRows, i: int) -> bool:
    data, following = [*(row for row in rows[i + 1 : i + 5] if any(row)), [], []][:2]
    stubs, after = extent(rows[i]), extent(following)
    return (
        0 < stubs < extent(data)
        and bool(data[stubs - 1])
        and any(is_number(cell) or cell in (*_SYMBOLS, "np") for cell in data[stubs:])
        and not 0 < after <= stubs
        and not any(map(is_number, rows[i]))
        and not rows[i][stubs - 1].endswith(":")
    )


def _header(rows: TextRows) -> Header | None:
    last = next((i for i in range(len(rows) - 1) if _is_short_line(rows, i)), None)
    if last is None:
        return None
    first, stubs = last, extent(rows[last])
    while first and extent(rows[first - 1]) > stubs:
        first -= 1
    # Above a lower row of headings there are gaps, which the names over rows of data lack.
    if (
        last - first > 1
        and all(map(_has_figures, rows[first + 1 : last]))
        and all(rows[first][stubs : extent(rows[first])])
    ):
        return None  # An area with no figures, below those that have them.
    above = [[""] * stubs + list(row[stubs:]) for row in rows[first:last]]
    header = stack(above or [[""] * stubs + ["Count"]], 0, max(len(above) - 1, 0))
    names = [*rows[last][:stubs], *header.names[stubs:]]
    names += [""] * (len(rows[last + 1]) - len(names))
    return replace(header, names=names, first=first, last=last, stubs=sum(map(bool, rows[last])))


def _has_figures(row: Sequence[str]) -> bool:
    return any(map(is_number, row[1:]))


def _amend(draft: Draft) -> None:
    # An outer label is written only where it changes.
    for j, column in enumerate(draft.columns[: max(draft.header.stubs - 1, 0)]):
        draft.rewrite(j, among(column.cells, [""]), fill_down(column.cells))


LAYOUT = AgencyLayout("ABS TableBuilder", _shows, _header, _amend, lambda name: _SYMBOLS)
