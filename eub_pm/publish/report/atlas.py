"""One page for the same model fitted to many subsets, with an index."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm._util.notes import worded, worded_for_readers
from eub_pm.posterior.display import written
from eub_pm.publish.report.answer import THE_OVERALL_FIGURE, answer_in
from eub_pm.publish.report.explorer import Explorer, MapSource
from eub_pm.publish.report.findings import read_checks
from eub_pm.publish.report.rendering import check_files, noting_warnings, render
from eub_pm.publish.report.strata import rows_by_stratum, titled
from eub_pm.publish.report.views import Subject
from eub_pm.tables.files.destination import PathLike

_NEEDED = ("direct", "estimate", "lower", "upper", "sampled", "direction")
_NAMED_IN_INDEX = 3


def make_atlas_report(
    entries: Iterable[Any],
    path: PathLike | None = None,
    title: str | None = None,
    boundaries: Any = None,
    id_column: str | None = None,
) -> str:
    """Index many subsets on one page that loads nothing, and show the areas of any that is chosen.

    Parameters
    ----------
    entries : iterable
        One object or mapping for each subset, with `key` (a dict from column to value) and either
        `error` (text) or all of `table`, `summary` (text), `checks` (a table, or None) and
        `warnings`. The table is that of `estimates` joined to that of `flag` by `with_flags`.
    path : str or path, optional
        An .html file to write, whole or not at all.
    title : str, optional
        The heading of the page.
    boundaries : GeoDataFrame or path, optional
        Area boundaries, for a map.
    id_column : str, optional
        The column of `boundaries` that holds the area ids.

    Returns
    -------
    str
        The page.

    Raises
    ------
    DataError
        If there are no entries, a table lacks a column, the boundaries do not match, or the file
        cannot be written.
    """
    check_files(path, boundaries, id_column)
    entries = [SimpleNamespace(**each) if isinstance(each, Mapping) else each for each in entries]
    if not entries:
        raise DataError("There are no subsets to report. Check the columns of by= (--by).")
    tables = [entry.table for entry in entries if _error(entry) is None]
    for table in tables:
        if lacking := [name for name in _NEEDED if name not in table.columns]:
            raise DataError(
                f"A subset's table lacks {first_few(lacking)}. Keep the columns of estimates() "
                "and of flag()."
            )
    parts = [_parts(entry) for entry in entries]
    subjects = [subject for each in parts for subject in each]
    shapes = None if boundaries is None else MapSource(boundaries, id_column)
    explorer = None
    with noting_warnings() as raised:
        if subjects:
            explorer = Explorer(subjects, shapes)
            for note in explorer.notes:
                warn(note)
    index: list[dict[str, Any]] = []
    subsets: list[dict[str, Any] | None] = []
    for entry, own in zip(entries, parts, strict=True):
        name = " · ".join(map(written, entry.key.values()))
        if not own:
            index.append({"name": name, "error": _error(entry)})
            subsets.append(None)
        for subject in own:
            assert explorer is not None
            row, subset = _described(entry, explorer, subjects.index(subject))
            named = {"name": f"{name} · {subject.name}" if subject.name else name}
            index.append(row | named)
            subsets.append(subset | named)
    first = subjects[0].answer if subjects else None
    return render(
        "atlas.html",
        path,
        {"subsets": subsets} | (explorer.data() if explorer else {}),
        title=title or "Atlas of small area estimates",
        by=" · ".join(map(str, entries[0].key)),
        index=index,
        failures=len(entries) - len(tables),
        standing=sum(any(total for total, _ in row.get("sides", ())) for row in index),
        doubtful=sum(bool(row.get("failed")) for row in index),
        explorer=explorer,
        first=next(filter(None, subsets), None),
        compared=first and first.compared.replace(THE_OVERALL_FIGURE, "its own overall figure"),
        overall_heading=first.overall_heading if first else "Overall",
        notes=worded_for_readers(raised),
        warnings=worded(raised),
    )


def _error(entry: Any) -> str | None:
    return getattr(entry, "error", None)


def _parts(entry: Any) -> list[Subject]:
    """Return a subject for each of a subset's strata, or none if it could not be fitted."""
    if _error(entry) is not None:
        return []
    answer = answer_in(entry.table)
    definition = " ".join(entry.table.attrs.get("definition", ()))
    return [
        Subject(answer.of_rows(rows), titled("", levels), definition, dict(levels))
        for levels, rows in rows_by_stratum(entry.table).items()
    ]


def _described(entry: Any, explorer: Explorer, k: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the row of the index for the explorer's subject `k`, and what opening it shows."""
    subject = explorer.subjects[k]
    frame = subject["frames"][subject["start"]]
    checks = [] if entry.checks is None else read_checks(entry.checks)
    failed = [check for check in checks if not check.ok]
    row = {
        "error": None,
        "figure": frame["figure"],
        "time": frame["time"],
        "sides": [
            (side["count"], [explorer.names[area] for area in side["named"][:_NAMED_IN_INDEX]])
            for side in frame["sides"]
        ],
        "checked": bool(checks),
        "failed": [check.name for check in failed],
    }
    return row, {
        "subject": k,
        "summary": str(entry.summary),
        "failed": [f"{check.name}: {check.for_readers}" for check in failed],
        "advice": [f"{check.name}: {check.finding} {check.advice}" for check in failed],
        "notes": worded_for_readers(entry.warnings),
        "warnings": worded(entry.warnings),
    }
