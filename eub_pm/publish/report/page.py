"""Gathering the parts of the report and filling in its template."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, check_probability, first_few, warn
from eub_pm._util.notes import Note, worded, worded_for_readers
from eub_pm._util.options import OVERALL
from eub_pm.assess.checks import examine
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.aggregates.derivation import Standard
from eub_pm.posterior.aggregates.presenting import outlines
from eub_pm.posterior.aggregates.value import NO_CHANGE
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.result import Result
from eub_pm.publish.export import all_warnings, check_table, run_record, with_units
from eub_pm.publish.origin import estimand_of, fit_behind, regions_in
from eub_pm.publish.protection import notes_to_publish, own_notes, table_to_publish
from eub_pm.publish.report import findings
from eub_pm.publish.report.answer import Criteria, answer_of, rows_of
from eub_pm.publish.report.explorer import Explorer, MapSource
from eub_pm.publish.report.pictures import draw_checks, draw_pictures
from eub_pm.publish.report.precision import precision_gained
from eub_pm.publish.report.rendering import check_files, noting_warnings, render
from eub_pm.publish.report.reproduce import python_code
from eub_pm.publish.report.subjects import Reported, contents_of
from eub_pm.publish.standing import threshold_of
from eub_pm.tables.files.destination import PathLike
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.keys import Keys

_NEEDED = ("direct", "estimate", "cmse", "lower", "upper", "sampled")


def make_report(
    fitted: Any,
    path: PathLike | None = None,
    *,
    table: pd.DataFrame | None = None,
    boundaries: Any = None,
    id_column: str | None = None,
    title: str | None = None,
    fdr: float = 0.05,
    threshold: float | str | None = None,
    min_probability: float | None = None,
    region: str | bool | None = None,
    standard: Standard | None = None,
    checks: pd.DataFrame | None = None,
    command: str | None = None,
    extra_warnings: Iterable[Note | str] = (),
    **estimate_options: Any,
) -> str:
    """Say which areas stand out, and how that was found, on one page that loads nothing.

    Parameters
    ----------
    fitted : Fit, Posterior, Stack or Aggregate
        The fitted model, or figures made from one.
    path : str or path, optional
        An .html file to write, whole or not at all.
    table : DataFrame, optional
        The result's estimates, perhaps benchmarked or with further columns. By default they are
        computed.
    boundaries : GeoDataFrame or path, optional
        Area boundaries, for the map; by default those of `neighbours`, if it had any.
    id_column : str, optional
        The column of `boundaries` that holds the area ids.
    title : str, optional
        The heading of the page.
    fdr : float
        The false discovery rate of the lists of higher and lower areas.
    threshold : float or "overall", optional
        What the areas are compared with, in the units of `per`. By default, the threshold that
        `table` was made with, or else the overall figure; for a contrast, no difference.
    min_probability : float, optional
        Name an area if it is at least this likely to be higher or lower. By default an area is
        named only if its own interval excludes the figure.
    region : str or False, optional
        The column of the model's table that gives each area's region. By default one is chosen.
    standard : str or mapping, optional
        For a fit with strata, the standard population of the figure that the page opens on, as in
        `aggregate`. By default, the population of all the areas together.
    checks : DataFrame, optional
        The table of `check`, for figures that come from a `UnitModel`. A fit makes its own.
    command : str, optional
        The command that reproduces the results. By default, Python code is shown.
    extra_warnings : iterable of str, optional
        Warnings of your own, for readers.
    **estimate_options
        Passed to `estimates` if there is no `table`.

    Returns
    -------
    str
        The page.

    Raises
    ------
    DataError
        If the table is not the result's, the boundaries do not match it, or the file cannot be
        written.
    """
    check_files(path, boundaries, id_column)
    result = estimand_of(fitted, "The report")
    regions = regions_in(result, region)
    if table is not None:
        table = table_to_publish(result, _checked(result, table, estimate_options), id_column)
        if threshold is None:
            threshold = threshold_of(table)
        if min_probability is None:
            min_probability = table.attrs.get("min_probability") or None
    if min_probability is not None:
        check_probability("min_probability", min_probability, ends=True)
    criteria = Criteria(check_probability("fdr", fdr), min_probability)
    compared = threshold
    if compared is None:
        compared = NO_CHANGE.get(result.figures().contrast or "", OVERALL)
    request = checked_request(
        threshold=compared, progressbar=estimate_options.get("progressbar", True)
    )
    given = [extra_warnings] if isinstance(extra_warnings, str) else extra_warnings
    extra = notes_to_publish(result, [n if isinstance(n, Note) else str(n) for n in given])

    with noting_warnings() as raised:
        if table is None:
            table = fitted.estimates(threshold=threshold, **estimate_options)
        rows = rows_of(result, table)
        answer = answer_of(result, table, rows, request, criteria)
        contents = contents_of(Reported(result, answer, rows, request), regions, standard)
        shapes = _map_source(result, table, boundaries, id_column)
        explorer = Explorer(contents.subjects, shapes, regions)
        for note in explorer.notes:
            warn(note)
        pictures = draw_pictures(result, explorer.opening_answer(), shapes)
    notes = [*extra, *own_notes(result), *contents.notes, *raised]
    own_words = [note for note in extra if isinstance(note, str)]
    warnings = worded([*extra, *all_warnings(result, table), *contents.notes, *raised])
    examined = [] if (fit := fit_behind(result)) is None else examine(fit)
    verdicts = findings.checks_of(result, examined, checks)
    return render(
        "report.html",
        path,
        explorer.data(),
        title=title or "Small area estimates",
        explorer=explorer,
        changes=[k for k, subject in enumerate(contents.subjects) if subject.answer.is_change],
        standard=contents.standard,
        notes=[*own_words, *worded_for_readers([*notes, *findings.plain_notes(result)])],
        warnings=warnings,
        checks=verdicts,
        failed=[check for check in verdicts if not check.ok],
        units=answer.units,
        precision=precision_gained(result, table, rows),
        figures=pictures,
        panels=draw_checks(examined),
        examined=len(examined),
        record=run_record(result, table),
        command=command,
        code=None if command else python_code(result, answer, estimate_options),
        **findings.about_the_figures(result, answer),
        **findings.about_the_fit(result, table, warnings),
    )


def _checked(result: Estimand, table: Any, options: dict[str, Any]) -> pd.DataFrame:
    if options:
        raise DataError(
            f"{first_few(options)} cannot be used with table=, whose estimates are already "
            "computed. Leave out one or the other."
        )
    check_table(result, table)
    if lacking := [name for name in _NEEDED if name not in table.columns]:
        raise DataError(f"The table lacks {first_few(lacking)}. Keep the columns of estimates().")
    if table.empty or table.columns.has_duplicates:
        raise DataError("The table has no rows, or repeats a column. Pass that of estimates().")
    return with_units(result, table)


def _map_source(
    result: Estimand, table: pd.DataFrame, boundaries: Any, id_column: str | None
) -> MapSource | None:
    """Return the boundaries that were given, or else the model's own if they are of these areas."""
    if boundaries is not None:
        return MapSource(read_boundaries(boundaries), id_column)
    if isinstance(result, Aggregated):
        own = outlines(result)
        return None if own is None else MapSource(own, own.index.name)
    assert isinstance(result, Result)
    graph, ids = result.areas.structure.graph, result.areas.structure.area_ids
    if graph is None or graph.boundaries is None:
        return None
    # The neighbours may be of regions that hold the areas.
    of_areas = graph.ids[result.areas.structure.node].astype(str).equals(ids.astype(str))
    if not of_areas or not Keys.of_table(table).areas(table.index).isin(ids).any():
        return None
    return MapSource(graph.boundaries, graph.boundaries.index.name)
