"""The report's pictures, as PNG data that the page carries inside it."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from eub_pm.errors import EubWarning, warn

if TYPE_CHECKING:
    from eub_pm.results.base import Result

# Small in inches, so that lettering is still legible when a phone shrinks it.
_INCHES = (4.8, 3.7)
_DPI = 190


class Picture(NamedTuple):
    """A PNG image as a data address, with its size in pixels."""

    source: str
    width: int
    height: int


def draw_figures(
    result: Result, table: pd.DataFrame, boundaries: Any, id_column: str | None
) -> tuple[dict[str, Picture], list[str]]:
    """Draw every picture that applies, and list what was warned of on the way."""
    from eub_pm import plots

    jobs: dict[str, Callable[..., Any]] = {}
    if boundaries is not None:
        for column in ("estimate", "prob_effect"):
            jobs[f"map_{column}"] = partial(
                plots.choropleth, table, boundaries, column, id_column=id_column
            )
    jobs["ranked"] = partial(plots.ranked_intervals, table)
    jobs["effects"] = partial(plots.prob_effect, table)
    if table["sampled"].any():
        jobs["shrinkage"] = partial(plots.direct_to_shrunk, table)
    jobs["funnel"] = partial(plots.funnel, result)
    # A fixed seed, so that the same results always give the same page.
    jobs["residuals"] = partial(plots.residual_qq, result, random_seed=0)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EubWarning)
        pictures = {name: _picture(draw) for name, draw in jobs.items()}
    notes = []
    for text, each in {str(each.message): each for each in caught}.items():
        if issubclass(each.category, EubWarning):
            notes.append(text)
            warn(text)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return pictures, notes


def _picture(draw: Callable[..., Any]) -> Picture:
    from matplotlib.figure import Figure

    figure, stream = Figure(figsize=_INCHES, layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(stream, format="png", dpi=_DPI, bbox_inches="tight", metadata={"Software": None})
    png = stream.getvalue()
    width, height = (int.from_bytes(png[at : at + 4]) for at in (16, 20))  # PNG's fixed header
    return Picture(f"data:image/png;base64,{base64.b64encode(png).decode()}", width, height)
