"""Agencies' rules for whether a figure is precise enough to publish."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

RELEASE, CAUTION, SUPPRESS = GRADES = ("release", "caution", "suppress")
LEVEL = 0.95
"""The probability of the interval that a rule judges."""


class Figures(NamedTuple):
    """What a rule may look at, free of `per`."""

    estimate: np.ndarray
    cv: np.ndarray
    width: np.ndarray
    shares: bool


class Rule(NamedTuple):
    """A way to grade figures, as positions in `GRADES`, and its statement for readers."""

    grade: Callable[[Figures], np.ndarray]
    needs_interval: bool
    for_rates: str
    for_shares: str


def _by_cv(figures: Figures) -> np.ndarray:
    # An undefined CV fails both comparisons.
    return 2 - (figures.cv <= 0.333).astype(int) - (figures.cv <= 0.165)


def _by_width(figures: Figures) -> np.ndarray:
    width, size = figures.width, np.abs(figures.estimate)
    if figures.shares:
        return np.where((width < 0.30) & ((width <= 0.05) | (width <= 1.3 * size)), 0, 2)
    return np.where(width <= 1.6 * size, 0, 2)


_BANDS = (
    "Statistics Canada's bands: release if the relative error is at most 16.5%, use with caution "
    "if it is at most 33.3%, and otherwise suppress."
)
RULES = {
    "statcan": Rule(_by_cv, False, _BANDS, _BANDS),
    "nchs": Rule(
        _by_width,
        True,
        "The NCHS standard for rates: release if the 95% interval is no wider than 160% of the "
        "estimate, and otherwise suppress.",
        "The NCHS standard for proportions: release if the 95% interval is under 30 percentage "
        "points wide and, unless it is 5 points or less, no wider than 130% of the estimate; "
        "otherwise suppress.",
    ),
}


def grades(rule: str, figures: Figures) -> np.ndarray:
    """Return "release", "caution" or "suppress" for each figure."""
    return np.array(GRADES, object)[RULES[rule].grade(figures)]


def statement(rule: str, shares: bool) -> str:
    """Say in one sentence what a rule asks."""
    return RULES[rule].for_shares if shares else RULES[rule].for_rates
