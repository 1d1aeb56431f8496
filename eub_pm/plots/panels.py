"""What the panel of each check shows, whether Matplotlib draws it or the report's page."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import Locator, LogLocator, MaxNLocator

from eub_pm.assess.checks import Finding, Picture
from eub_pm.assess.checks.algebra import ranks

MOST_DOTS = 400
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


class Lettering(NamedTuple):
    """A panel's words, cut to fit."""

    title: list[str]
    x_label: str
    ticks: list[str]
    marked: dict[int, str]

    @classmethod
    def of(cls, finding: Finding) -> Lettering:
        """Take them from a check."""
        picture, verdict = finding.picture, "" if finding.ok else ": fails"
        named = list(picture.marked.items())[:_MOST_NAMED]
        return cls(
            textwrap.wrap(_short(finding.name, 44) + verdict, 28),
            _short(picture.x_label, 34),
            [_short(name, 10) for name in picture.ticks],
            {place: _short(name, 20) for place, name in named},
        )

    @property
    def is_slanted(self) -> bool:
        """Whether the names along the axis are too many to lie flat."""
        return len(self.ticks) > 3


class Trend(NamedTuple):
    """The means of `y` in groups along `x`, each with two standard errors."""

    middle: np.ndarray
    mean: np.ndarray
    error: np.ndarray
    has_dots: bool
    log_ticks: Locator | None
    """Where the ticks go, if `x` is best seen on a logarithmic axis."""

    @classmethod
    def of(cls, picture: Picture) -> Trend:
        """Group by value if there are few, and otherwise by rank."""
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
        has_dots = len(x) <= MOST_DOTS
        shown, log_ticks = x if has_dots else middle, None
        if shown.min() > 0 and shown.max() > 20 * shown.min() and np.median(x) < shown.max() / 4:
            is_short = shown.max() < 200 * shown.min()
            log_ticks = LogLocator(subs=(1, 3) if is_short else (1,), numticks=5)
        return cls(middle, mean, error, has_dots, log_ticks)


def linear_ticks(picture: Picture) -> tuple[Locator, Locator]:
    """Return what places the ticks along `x` and along `y`."""
    is_whole = bool((picture.x % 1 == 0).all())
    return MaxNLocator(4, integer=is_whole), MaxNLocator(4, steps=[1, 2, 5, 10])
