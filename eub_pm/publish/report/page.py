"""Gathering the parts of the report and filling in its template."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Iterable
from importlib import resources
from typing import Any

import pandas as pd

from eub_pm.errors import DataError, first_few
from eub_pm.files.destination import PathLike, atomic_path, check_output
from eub_pm.publish.export import all_warnings, check_table, run_record
from eub_pm.publish.report import findings, formats
from eub_pm.publish.report.figures import draw_figures
from eub_pm.publish.report.listing import list_areas
from eub_pm.publish.report.precision import precision_gained, sample_sizes
from eub_pm.publish.report.reproduce import python_code
from eub_pm.results.base import Result, result_of

REPORT_SUFFIXES = (".html", ".htm")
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
    """Describe a fit on one HTML page that loads nothing from the network.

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
        Area boundaries, for maps.
    id_column : str, optional
        The column of `boundaries` that holds the area ids.
    title : str, optional
        The heading of the page.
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
    if path is not None:
        inputs = [boundaries] if isinstance(boundaries, str | os.PathLike) else []
        check_output(path, inputs=inputs, suffixes=REPORT_SUFFIXES)
    if boundaries is None and id_column is not None:
        raise DataError("id_column names a column of the boundaries. Pass boundaries= too.")
    result = result_of(fitted, "The report")
    if table is None:
        table = fitted.estimates(threshold=threshold, **estimate_options)
    else:
        table = _checked(result, table, estimate_options)
    precision = precision_gained(result.areas.family, table, sample_sizes(result, table))
    figures, figure_warnings = draw_figures(result, table, boundaries, id_column)
    extra = [extra_warnings] if isinstance(extra_warnings, str) else map(str, extra_warnings)
    warnings = list(dict.fromkeys([*extra, *all_warnings(result, table), *figure_warnings]))
    summary = result.summary()
    html = _render(
        title=title or "Small area estimates",
        warnings=warnings,
        model=findings.describe_model(result, table),
        overview=findings.overview(table),
        support=findings.prior_support(result),
        checks=findings.computation_checks(result, table),
        precision=precision,
        figures=figures,
        listing=list_areas(table),
        summary=summary,
        notes=[note for note in summary.attrs.get("notes", ()) if note not in warnings],
        record=run_record(result, table),
        command=command,
        code=None if command else python_code(result, table, estimate_options),
    )
    if path is not None:
        with atomic_path(path) as temporary:
            # As bytes, since translated line ends would not be the text that was returned.
            temporary.write_bytes(html.encode("utf-8", "backslashreplace"))
    return html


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
    return table


def _render(**content: Any) -> str:
    from jinja2 import Environment, StrictUndefined

    folder = resources.files("eub_pm.publish.report")
    template, style, script = (
        (folder / name).read_text(encoding="utf-8")
        for name in ("template.html", "style.css", "table.js")
    )
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(number=formats.number, percent=formats.percent, count="{:,}".format)
    # The browser runs this script and this style sheet, and nothing else, whatever the data hold.
    policy = (
        f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
        f"script-src {_digest(script)}; base-uri 'none'; form-action 'none'"
    )
    return environment.from_string(template).render(
        policy=policy, style=style, script=script, **content
    )


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
