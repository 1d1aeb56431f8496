"""The report's pictures, as PNG data that the page carries inside it."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import EubWarning
from eub_pm.posterior.display import written
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.overall import levels_of
from eub_pm.posterior.result import Result
from eub_pm.publish.origin import fit_behind
from eub_pm.publish.report.answer import Answer
from eub_pm.publish.report.explorer import MapSource
from eub_pm.tables.keys import Keys

# Small in inches, so that lettering is still legible when a phone shrinks it.
_INCHES = (4.8, 3.9)
_DPI = 190
_MOST_MARKS = 10_000
_MOST_TERMS = 4
_NO_SPREAD = 1e-9
_NO_VERSION: dict[str, Any] = {"Software": None}
_COMPRESSION = 3  # of 9; more would double the time, to save a few per cent


class Png(NamedTuple):
    """A PNG image as a data address, with its size in pixels."""

    source: str
    width: int
    height: int
    drawn: int | None = None
    """How many areas it shows, if not all."""


def draw_pictures(result: Estimand, answer: Answer, shapes: MapSource | None) -> dict[str, Png]:
    """Draw every picture that applies. Those with a mark for each area show the answer's rows."""
    from eub_pm import plots

    table = answer.table.assign(direction=answer.direction)
    table.attrs |= {"flag_threshold": answer.threshold, "overall": _overall(answer)}
    some = _thinned(table)
    jobs: dict[str, Callable[..., Any]] = {}
    if len(some) > 1:
        jobs["ranked"] = partial(plots.ranked_intervals, some)
    # With p at 0 or 1, every area has the same probability and there is nothing to see.
    if "prob_effect" in some.columns and some["prob_effect"].std() > _NO_SPREAD:
        jobs["effects"] = partial(plots.prob_effect, some)
    if len(some) > 1 and some["direct"].notna().any():
        jobs["shrinkage"] = partial(plots.direct_to_shrunk, some)
    drawn = len(some) if len(some) < len(table) else None
    pictures = {name: _picture(draw)._replace(drawn=drawn) for name, draw in jobs.items()}
    if (fit := fit_behind(result)) is not None:
        pictures |= _of_the_fit(fit, shapes if fit is result else None)
    return pictures


def _overall(answer: Answer) -> float | dict[str, float] | None:
    """Return the answer's overall figures as a table's `attrs` record them."""
    within, index = list(Keys.of_table(answer.table).within), answer.table.index
    if np.isnan(answer.overall).all():
        return None
    if not within:
        return float(answer.overall[0])
    figures = pd.Series(answer.overall, levels_of(index, within)).dropna()
    return {written(peers): value for peers, value in figures[~figures.index.duplicated()].items()}


def _of_the_fit(fit: Result, shapes: MapSource | None) -> dict[str, Png]:
    from eub_pm import plots

    jobs: dict[str, Callable[..., Any]] = {}
    if np.isfinite(fit.areas.direct).any():
        jobs["funnel"] = partial(plots.funnel, fit)
    if fit.areas.smoothed:
        jobs["variances"] = partial(plots.variances, fit)
    graph, where = fit.areas.structure.graph, {}
    if graph is not None and graph.boundaries is None and shapes is not None:
        is_by_id = shapes.id_column is None or shapes.id_column in shapes.boundaries.columns
        if is_by_id and graph.ids.astype(str).isin(fit.areas.structure.area_ids.astype(str)).any():
            where = {"boundaries": shapes.boundaries, "id_column": shapes.id_column}
    for term in fit.scales.sort_values(ascending=False, kind="stable").index[:_MOST_TERMS]:
        options = where if term.startswith("spatial(") else {}
        jobs[f"term {term}"] = partial(plots.term_effects, fit, term, **options)
    return {name: _picture(draw) for name, draw in jobs.items()}


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Take areas evenly from lowest to highest, since more lines cost time and show no more."""
    if len(table) <= _MOST_MARKS:
        return table
    order = np.argsort(table["estimate"].to_numpy(float), kind="stable")
    return table.iloc[order[np.linspace(0, len(order) - 1, _MOST_MARKS).round().astype(int)]]


def _picture(draw: Callable[..., Any]) -> Png:
    """Draw on one set of axes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.image import imsave

    figure = Figure(figsize=_INCHES, dpi=_DPI, layout="constrained")
    canvas, ax = FigureCanvasAgg(figure), figure.add_subplot()
    with warnings.catch_warnings():
        # A column's name may be in a script that the font lacks; the page's text still has it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        # The page's own map has said which areas have no shape.
        warnings.simplefilter("ignore", EubWarning)
        draw(ax=ax)
        ax.spines[["top", "right"]].set_visible(False)
        # `savefig` would draw it all twice, the first time only to lay it out.
        canvas.draw()
    pixels, stream = np.asarray(canvas.buffer_rgba()), io.BytesIO()
    options = {"compress_level": _COMPRESSION}
    imsave(stream, canvas.buffer_rgba(), format="png", metadata=_NO_VERSION, pil_kwargs=options)
    source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    return Png(source, pixels.shape[1], pixels.shape[0])
