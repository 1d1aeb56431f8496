"""The report's pictures, which are those of `plots`, laid out for the page."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm.assess.checks import Finding
from eub_pm.plots.areas import effects_chart, ranked_chart, shrinkage_chart
from eub_pm.plots.chart import Chart
from eub_pm.plots.funnels import funnel_chart
from eub_pm.plots.panels import check_chart, most_telling
from eub_pm.plots.sampling import variances_chart
from eub_pm.plots.term_maps import TermMaps
from eub_pm.plots.terms import term_chart
from eub_pm.posterior.display import written
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.overall import levels_of
from eub_pm.posterior.result import Result
from eub_pm.publish.origin import fit_behind
from eub_pm.publish.report.answer import Answer
from eub_pm.publish.report.charts import LARGE, SMALL, Svg, svg_of
from eub_pm.publish.report.explorer import MapSource
from eub_pm.publish.report.term_maps import svg_of_maps
from eub_pm.tables.keys import Keys

_MOST_MARKS = 10_000
_MOST_TERMS = 4
_NO_SPREAD = 1e-9


class Picture(NamedTuple):
    """One picture on the page."""

    svg: Svg
    drawn: int | None = None
    """How many areas it shows, if not all."""


def draw_pictures(result: Estimand, answer: Answer, shapes: MapSource | None) -> dict[str, Picture]:
    """Draw every picture that applies. Those with a mark for each area show the answer's rows."""
    table = answer.table.assign(direction=answer.direction)
    table.attrs |= {"flag_threshold": answer.threshold, "overall": _overall(answer)}
    some, charts = _thinned(table), {}
    if len(some) > 1:
        charts["ranked"] = ranked_chart(some, LARGE)
    # With p at 0 or 1, every area has the same probability and there is nothing to see.
    if "prob_effect" in some.columns and some["prob_effect"].std() > _NO_SPREAD:
        charts["effects"] = effects_chart(some, LARGE)
    if len(some) > 1 and some["direct"].notna().any():
        charts["shrinkage"] = shrinkage_chart(some, LARGE)
    drawn = len(some) if len(some) < len(table) else None
    pictures = {name: Picture(svg_of(chart, LARGE), drawn) for name, chart in charts.items()}
    if (fit := fit_behind(result)) is not None:
        for name, chart in _of_the_fit(fit, shapes if fit is result else None).items():
            svg = svg_of(chart, LARGE) if isinstance(chart, Chart) else svg_of_maps(chart, LARGE)
            pictures[name] = Picture(svg)
    return pictures


def draw_checks(findings: list[Finding]) -> list[tuple[Finding, Svg]]:
    """Draw the checks that say the most, all of one size."""
    charts = {finding: check_chart(finding) for finding in most_telling(findings)}
    lines = max((len(chart.title.splitlines()) for chart in charts.values()), default=0)
    return [(finding, svg_of(chart, SMALL, lines)) for finding, chart in charts.items()]


def _overall(answer: Answer) -> float | dict[str, float] | None:
    """Return the answer's overall figures as a table's `attrs` record them."""
    within, index = list(Keys.of_table(answer.table).within), answer.table.index
    if np.isnan(answer.overall).all():
        return None
    if not within:
        return float(answer.overall[0])
    figures = pd.Series(answer.overall, levels_of(index, within)).dropna()
    return {written(peers): value for peers, value in figures[~figures.index.duplicated()].items()}


def _of_the_fit(fit: Result, shapes: MapSource | None) -> dict[str, Chart | TermMaps]:
    charts: dict[str, Chart | TermMaps] = {}
    if np.isfinite(fit.areas.direct).any():
        charts["funnel"] = funnel_chart(fit, LARGE)
    if fit.areas.smoothed:
        charts["variances"] = variances_chart(fit)
    graph, where = fit.areas.structure.graph, {}
    if graph is not None and graph.boundaries is None and shapes is not None:
        is_by_id = shapes.id_column is None or shapes.id_column in shapes.boundaries.columns
        if is_by_id and graph.ids.astype(str).isin(fit.areas.structure.area_ids.astype(str)).any():
            where = {"boundaries": shapes.boundaries, "id_column": shapes.id_column}
    for term in fit.scales.sort_values(ascending=False, kind="stable").index[:_MOST_TERMS]:
        options = where if term.startswith("spatial(") else {}
        charts[f"term {term}"] = term_chart(fit, term, LARGE, **options)
    return charts


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Take areas evenly from lowest to highest, since more lines cost time and show no more."""
    if len(table) <= _MOST_MARKS:
        return table
    order = np.argsort(table["estimate"].to_numpy(float), kind="stable")
    return table.iloc[order[np.linspace(0, len(order) - 1, _MOST_MARKS).round().astype(int)]]
