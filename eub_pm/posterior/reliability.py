"""Agencies' rules for whether a figure is precise enough to publish."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

RELEASE, CAUTION, SUPPRESS = GRADES = ("release", "caution", "suppress")
LEVEL = 0.95
"""The probability of the interval that a rule judges."""
_place = GRADES.index

# The agencies' bounds, which `RULES` puts into words.
_CV_TO_RELEASE = 0.165
_CV_FOR_CAUTION = 0.333
_RATES_RELATIVE_WIDTH = 1.6
_SHARES_RELATIVE_WIDTH = 1.3
_ALWAYS_NARROW = 0.05
_NEVER_NARROW = 0.30


class Precision(NamedTuple):
    """What a rule may look at, free of `per`."""

    size: np.ndarray
    """The estimate, or what else its error is set against."""
    cv: np.ndarray
    width: np.ndarray
    shares: bool


class Rule(NamedTuple):
    """A way to grade figures, as positions in `GRADES`, and its statement for readers."""

    grade: Callable[[Precision], np.ndarray]
    needs_interval: bool
    for_rates: str
    for_shares: str


def _by_cv(figures: Precision) -> np.ndarray:
    # An undefined CV meets neither bound.
    bounds = [figures.cv <= _CV_TO_RELEASE, figures.cv <= _CV_FOR_CAUTION]
    return np.select(bounds, [_place(RELEASE), _place(CAUTION)], _place(SUPPRESS))


def _by_width(figures: Precision) -> np.ndarray:
    width, size = figures.width, np.abs(figures.size)
    if figures.shares:
        is_narrow = (width <= _ALWAYS_NARROW) | (width <= _SHARES_RELATIVE_WIDTH * size)
        passes = is_narrow & (width < _NEVER_NARROW)
    else:
        passes = width <= _RATES_RELATIVE_WIDTH * size
    return np.where(passes, _place(RELEASE), _place(SUPPRESS))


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


def grades(rule: str, figures: Precision) -> np.ndarray:
    """Return "release", "caution" or "suppress" for each figure."""
    return np.array(GRADES, object)[RULES[rule].grade(figures)]


def statement(rule: str, shares: bool) -> str:
    """Say in one sentence what a rule asks."""
    return RULES[rule].for_shares if shares else RULES[rule].for_rates
