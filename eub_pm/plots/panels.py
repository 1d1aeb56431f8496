"""What the panel of each check shows."""

from __future__ import annotations

import textwrap
from collections.abc import Callable

import numpy as np

from eub_pm.assess.checks import Finding, Picture
from eub_pm.assess.checks.algebra import ranks
from eub_pm.plots import palette
from eub_pm.plots.chart import (
    Axis,
    Bars,
    Chart,
    Dots,
    Line,
    Mark,
    Names,
    Rule,
    Strokes,
    Ticks,
    crowded,
    flat,
)

_MOST_DOTS = 400
_BAR_WIDTH = 0.55
_MOST_FLAT_NAMES = 3
_MOST_PANELS = 24
_MOST_NAMED = 3


def most_telling(findings: list[Finding]) -> list[Finding]:
    """Drop, of the passing checks of level and spread, those with the highest p-values."""
    spare = [each for each in findings if each.ok and " by " in each.name]
    spare.sort(key=lambda each: (-each.p_value, each.statistic / each.limit))
    dropped = spare[: max(len(findings) - _MOST_PANELS, 0)]
    return [each for each in findings if each not in dropped]


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def check_chart(finding: Finding) -> Chart:
    """Describe one check, with its words cut to fit a small panel."""
    picture, colour = finding.picture, palette.BLUE if finding.ok else palette.RED
    marks = _MARKS[picture.kind](picture, colour)
    along = np.concatenate([mark.x.ravel() for mark in marks])
    is_log = picture.kind == "trend" and _is_skewed(along, picture.x)
    named = list(picture.marked)[:_MOST_NAMED]
    names = Names(
        picture.x[named], picture.y[named], [_short(picture.marked[k], 20) for k in named]
    )
    marks.append(Dots(names.x, names.y, colour="none", edge=palette.INK, size=36, layer=3))
    if picture.expected is None:
        ends = np.array([picture.x.min(), picture.x.max()])
        marks.append(Line(ends, ends, colour=palette.INK, width=0.8, dash="--"))
    else:
        marks.append(Rule(*flat(picture.expected), dash="--"))
    texts = [_short(name, 10) for name in picture.ticks]
    ticks = Ticks(np.arange(len(texts)), texts, is_slanted=len(texts) > _MOST_FLAT_NAMES)
    is_whole = bool((picture.x % 1 == 0).all())
    x = Axis(_short(picture.x_label, 34), None, ticks if texts else None, is_log, is_whole)
    title = textwrap.fill(_short(finding.name, 44) + ("" if finding.ok else ": fails"), 28)
    y = Axis(picture.y_label)
    return Chart(marks, x, y, title, names=names, title_is_left=True, is_alarm=not finding.ok)


def _is_skewed(shown: np.ndarray, x: np.ndarray) -> bool:
    """Tell whether `x` is best seen on a logarithmic axis."""
    low, high = shown.min(), shown.max()
    return bool(low > 0 and high > 20 * low and np.median(x) < high / 4)


def _trend(picture: Picture, colour: str) -> list[Mark]:
    """Mark the mean of `y`, with two standard errors, by value of `x` if few and else by rank."""
    x, y = picture.x, picture.y
    bins = int(np.clip(np.sqrt(len(x)) / 1.5, 2, 12))
    repeats = np.unique(x, return_counts=True)[1]
    few_values = len(repeats) <= 24 and repeats.min() >= 4
    key = x if picture.ticks or few_values else np.floor(ranks(x) * bins)
    group = np.unique(key, return_inverse=True)[1]
    count = np.bincount(group)
    mean = np.bincount(group, y) / count
    middle = np.array([np.median(x[group == k]) for k in range(len(count))])
    error = 2 * (y - mean[group]).std() / np.sqrt(count)
    rows = [Dots(x, y, colour=palette.GREY, size=7, alpha=0.45)] if len(x) <= _MOST_DOTS else []
    ends = np.c_[middle, middle], np.c_[mean - error, mean + error]
    errors = Strokes(*ends, colour=colour, width=1.2, layer=3)
    return [*rows, errors, Dots(middle, mean, colour=colour, size=20, layer=3)]


def _bars(picture: Picture, colour: str) -> list[Mark]:
    assert picture.band is not None
    x, step, ground = picture.x, picture.x[1] - picture.x[0], np.zeros(len(picture.x))
    band = np.array([ground + end for end in picture.band.clip(min=0)])
    return [
        Bars(x, band, width=step, colour=palette.PALE),
        Bars(x, np.array([ground, picture.y]), width=_BAR_WIDTH * step, colour=colour),
    ]


def _points(picture: Picture, colour: str) -> list[Mark]:
    return [Dots(picture.x, picture.y, colour=colour, **crowded(max(len(picture.x), _MOST_DOTS)))]


_MARKS: dict[str, Callable[[Picture, str], list[Mark]]] = {
    "trend": _trend,
    "bars": _bars,
    "points": _points,
}
