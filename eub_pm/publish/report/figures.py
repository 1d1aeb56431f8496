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

from eub_pm.posterior.result import Result
from eub_pm.publish.report.answer import Answer

# Small in inches, so that lettering is still legible when a phone shrinks it.
_INCHES = (4.8, 3.9)
_WIDE_INCHES = (8.6, 3.9)
_DPI, _WIDE_DPI = 190, 150
_MOST_MARKS = 10_000
_MOST_TERMS = 4


class Picture(NamedTuple):
    """A PNG image as a data address, with its size in pixels."""

    source: str
    width: int
    height: int
    wide: bool = False
    drawn: int | None = None
    """How many areas it shows, if not all."""


def draw_figures(
    result: Result, answer: Answer, rows: np.ndarray, shapes: dict[str, Any]
) -> dict[str, Picture]:
    """Draw every picture that applies.

    Those with a mark for each area show `rows` of the table. `shapes` holds any `boundaries` and
    `id_column` for a spatial term.
    """
    from eub_pm import plots

    table = answer.table.assign(direction=answer.direction)
    table.attrs |= {"flag_threshold": answer.threshold, "overall": answer.overall}
    some = _thinned(table.iloc[rows])
    jobs: dict[str, Callable[..., Any]] = {"ranked": partial(plots.ranked_intervals, some)}
    # With p at 0 or 1, every area has the same probability and there is nothing to see.
    if np.ptp(some["prob_effect"].to_numpy(float)) > 1e-9:
        jobs["effects"] = partial(plots.prob_effect, some)
    if some["direct"].notna().any():
        jobs["shrinkage"] = partial(plots.direct_to_shrunk, some)
    thinned = list(jobs) if len(some) < len(rows) else []
    if np.isfinite(result.areas.direct).any():
        jobs["funnel"] = partial(plots.funnel, result)
    if result.areas.smoothed:
        jobs["variances"] = partial(plots.variances, result)
    for term in result.scales.sort_values(ascending=False, kind="stable").index[:_MOST_TERMS]:
        where = shapes if term.startswith("spatial(") else {}
        jobs[f"term {term}"] = partial(plots.term_effects, result, term, **where)
    pictures = {name: _picture(draw) for name, draw in jobs.items()}
    pictures["checks"] = _picture(partial(plots.model_checks, result), wide=True)
    if len(rows) < len(table):
        pictures["trajectories"] = _picture(partial(plots.trajectories, table), wide=True)
    return pictures | {name: pictures[name]._replace(drawn=len(some)) for name in thinned}


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Take areas evenly from lowest to highest, since more lines cost time and show no more."""
    if len(table) <= _MOST_MARKS:
        return table
    order = np.argsort(table["estimate"].to_numpy(float), kind="stable")
    return table.iloc[order[np.linspace(0, len(order) - 1, _MOST_MARKS).round().astype(int)]]


def _picture(draw: Callable[..., Any], wide: bool = False) -> Picture:
    """Draw on one set of axes or, if `wide`, on a whole figure."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=_WIDE_INCHES if wide else _INCHES, layout="constrained")
    stream = io.BytesIO()
    with warnings.catch_warnings():
        # A column's name may be in a script that the font lacks; the page's text still has it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        if wide:
            draw(figure=figure)
        else:
            draw(ax=(ax := figure.add_subplot()))
            ax.spines[["top", "right"]].set_visible(False)
        dpi = _WIDE_DPI if wide else _DPI
        figure.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    png = stream.getvalue()
    width, height = (int.from_bytes(png[at : at + 4]) for at in (16, 20))  # PNG's fixed header
    return Picture(f"data:image/png;base64,{base64.b64encode(png).decode()}", width, height, wide)
