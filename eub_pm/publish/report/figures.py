"""The report's pictures, as PNG data that the page carries inside it."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.errors import EubWarning, warn

if TYPE_CHECKING:
    from eub_pm.results.base import Result

# Small in inches, so that lettering is still legible when a phone shrinks it.
_INCHES = (4.8, 3.9)
_DPI = 190
_MOST_MARKS = 10_000


class Picture(NamedTuple):
    """A PNG image as a data address, with its size in pixels."""

    source: str
    width: int
    height: int
    drawn: int | None = None
    """How many areas it shows, if not all."""


def draw_figures(
    result: Result, table: pd.DataFrame, boundaries: Any, id_column: str | None
) -> tuple[dict[str, Picture], list[str]]:
    """Draw every picture that applies, and list what was warned of on the way."""
    from eub_pm import plots

    # With p at 0 or 1, every area has the same probability and there is nothing to see.
    varies = np.ptp(table["prob_effect"].to_numpy(float)) > 1e-9
    jobs: dict[str, Callable[..., Any]] = {}
    if boundaries is not None:
        for column in ("estimate", "prob_effect") if varies else ("estimate",):
            jobs[f"map_{column}"] = partial(
                plots.choropleth, table, boundaries, column, id_column=id_column
            )
    some = _thinned(table)
    jobs["ranked"] = partial(_in_order, some)
    if varies:
        jobs["effects"] = partial(plots.prob_effect, table)
    if some["sampled"].any():
        jobs["shrinkage"] = partial(plots.direct_to_shrunk, some)
    jobs["funnel"] = partial(plots.funnel, result)
    # A fixed seed, so that the same results always give the same page.
    jobs["residuals"] = partial(plots.residual_qq, result, random_seed=0)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EubWarning)
        pictures = {name: _picture(draw) for name, draw in jobs.items()}
    for name in pictures.keys() & {"ranked", "shrinkage"} if len(some) < len(table) else ():
        pictures[name] = pictures[name]._replace(drawn=len(some))
    notes = []
    for text, each in {str(each.message): each for each in caught}.items():
        if issubclass(each.category, EubWarning):
            notes.append(text)
            warn(text)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return pictures, notes


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Take areas evenly from lowest to highest, since more lines cost time and show no more."""
    if len(table) <= _MOST_MARKS:
        return table
    order = np.argsort(table["estimate"].to_numpy(float), kind="stable")
    return table.iloc[order[np.linspace(0, len(order) - 1, _MOST_MARKS).round().astype(int)]]


def _in_order(table: pd.DataFrame, ax: Any) -> None:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    from eub_pm import plots

    plots.ranked_intervals(table, ax=ax)
    # Names in a script that the font lacks would be drawn as empty boxes.
    font, labels = get_font(findfont(FontProperties())), ax.get_yticklabels()
    illegible = any(not font.get_char_index(ord(c)) for label in labels for c in label.get_text())
    if illegible:
        ax.set_yticks([])
    # Not "rank": in the table's column of that name, 1 is the lowest.
    if illegible or ax.get_ylabel():
        ax.set_ylabel("Areas, highest estimate first")


def _picture(draw: Callable[..., Any]) -> Picture:
    from matplotlib.figure import Figure

    figure, stream = Figure(figsize=_INCHES, layout="constrained"), io.BytesIO()
    draw(ax=(ax := figure.add_subplot()))
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(stream, format="png", dpi=_DPI, bbox_inches="tight", metadata={"Software": None})
    png = stream.getvalue()
    width, height = (int.from_bytes(png[at : at + 4]) for at in (16, 20))  # PNG's fixed header
    return Picture(f"data:image/png;base64,{base64.b64encode(png).decode()}", width, height)
