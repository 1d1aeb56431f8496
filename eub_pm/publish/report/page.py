"""Gathering the parts of the report and filling in its template."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, check_probability, first_few
from eub_pm._util.options import OVERALL
from eub_pm.posterior.display import Units
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.result import Result, result_of
from eub_pm.publish.export import all_warnings, check_table, run_record, with_units
from eub_pm.publish.report import findings
from eub_pm.publish.report.answer import answer_of, rows_of, threshold_of
from eub_pm.publish.report.explorer import Explorer
from eub_pm.publish.report.figures import draw_figures
from eub_pm.publish.report.precision import precision_gained
from eub_pm.publish.report.rendering import check_files, noting_warnings, render
from eub_pm.publish.report.reproduce import python_code
from eub_pm.spec.terms import Graph
from eub_pm.tables.files.destination import PathLike
from eub_pm.tables.geography.boundaries import read_boundaries

_NEEDED = ("direct", "synthetic", "estimate", "prob_effect", "cmse", "lower", "upper", "sampled")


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
    command: str | None = None,
    extra_warnings: Iterable[str] = (),
    **estimate_options: Any,
) -> str:
    """Say which areas stand out, and how that was found, on one page that loads nothing.

    Parameters
    ----------
    fitted : Fit, Posterior or Stack
        The fitted model.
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
        `table` was made with, or else the overall figure.
    command : str, optional
        The command that reproduces the results. By default, Python code is shown.
    extra_warnings : iterable of str, optional
        Warnings to show beside those of the fit and the table.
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
    result, fdr = result_of(fitted, "The report"), check_probability("fdr", fdr)
    if table is not None:
        table = _checked(result, table, estimate_options)
    if threshold is None:
        threshold = None if table is None else threshold_of(table)
    progressbar = estimate_options.get("progressbar", True)
    request = checked_request(0.5, OVERALL if threshold is None else threshold, 1, progressbar)
    with noting_warnings() as raised:
        if table is None:
            table = fitted.estimates(threshold=threshold, **estimate_options)
        rows = rows_of(result, table)
        answer = answer_of(result, table, rows, fdr, request)
        graph = _graph_of(result, table)
        if boundaries is not None:
            boundaries = read_boundaries(boundaries)
        elif graph is not None and graph.boundaries is not None:
            boundaries, id_column = graph.boundaries, graph.boundaries.index.name
        explorer = Explorer([answer], boundaries, id_column, every_column=True)
        by_id = graph is not None and id_column not in table.columns
        shapes = {"boundaries": boundaries, "id_column": id_column} if by_id else {}
        figures = draw_figures(result, answer, explorer.opening_rows(), shapes)
    extra = [extra_warnings] if isinstance(extra_warnings, str) else map(str, extra_warnings)
    warnings = list(dict.fromkeys([*extra, *all_warnings(result, table), *raised]))
    summary, checks = result.summary(), findings.checks_of(result)
    stack = findings.describe_stack(result)
    said = [*warnings, *(stack["findings"] if stack else ())]
    return render(
        "report.html",
        path,
        explorer.data(),
        title=title or "Small area estimates",
        answer=answer,
        explorer=explorer,
        units=Units.of(table.attrs),
        warnings=warnings,
        checks=checks,
        failed=[check for check in checks if not check.ok],
        model=findings.describe_model(result, table),
        stack=stack,
        support=findings.prior_support(result),
        computation=findings.computation_checks(result, table),
        precision=precision_gained(result.areas, table, rows),
        figures=figures,
        summary=summary,
        notes=[note for note in summary.attrs.get("notes", ()) if note not in said],
        record=run_record(result, table),
        command=command,
        code=None if command else python_code(result, answer, estimate_options),
    )


def _checked(result: Result, table: Any, options: dict[str, Any]) -> pd.DataFrame:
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


def _graph_of(result: Result, table: pd.DataFrame) -> Graph | None:
    """Return the neighbours, unless they are of regions that hold the table's areas."""
    structure = result.areas.structure
    graph, ids = structure.graph, structure.area_ids
    if graph is None or not table.index.get_level_values(0).isin(ids).any():
        return None
    return graph if graph.ids[structure.node].astype(str).equals(ids.astype(str)) else None
