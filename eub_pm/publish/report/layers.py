"""What the map can show, in classes of colour."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm.posterior.decisions import HIGHER, LOWER
from eub_pm.posterior.display import Units
from eub_pm.posterior.reliability import SUPPRESS
from eub_pm.publish.formats import decimals_of, number
from eub_pm.publish.report.answer import Answer

# One ramp darkens steadily and the other runs from blue to orange, so neither needs red or green.
_RAMP = ("#fff6cf", "#fde293", "#fbbd52", "#f09326", "#d2680f", "#a04307", "#5e2605")
_SIDES = ("#1f63a8", "#9cc5e3", "#f0f0f0", "#fbbd52", "#b5500a")
COLOURS = ("#ffffff", "#b9bec4", *_RAMP, *_SIDES)
"""Those of a shape with no row and of a row with no value, and then the classes'."""
NO_ROW, NO_VALUE, _FIRST_OF_RAMP, _FIRST_SIDE = 0, 1, 2, 2 + len(_RAMP)
DARK = tuple(COLOURS.index(each) for each in (*_RAMP[-3:], _SIDES[0], _SIDES[-1]))
"""The colours on which a pattern must be white."""
PLAIN, UNRELIABLE, UNSAMPLED = range(3)

_CHANCES = (0.05, 0.2, 0.8, 0.95)
_STEPS = (1, 2, 2.5, 5, 10)
_WIDE_RATIO = 12


class Layer(NamedTuple):
    """A layer's title, the colour and text of each key, and each row's place in `COLOURS`."""

    title: str
    keys: list[tuple[int, str]]
    colours: np.ndarray


def layers_of(answer: Answer) -> list[Layer]:
    """Return the estimate, the direct figure, the chance of being high, and the direction."""
    table, units, decimals = answer.table, Units.of(answer.table.attrs), decimals_of(answer.table)
    # One scale for both figures and for all times, so that colours can be compared.
    breaks = _breaks(table["estimate"].to_numpy(float), decimals)
    spread = np.linspace(0, len(_RAMP) - 1, len(breaks) + 1).round().astype(int) + _FIRST_OF_RAMP
    ends = [number(each, decimals) for each in breaks]
    sides = np.arange(len(_SIDES)) + _FIRST_SIDE
    direction = 1.0 + (answer.direction == HIGHER) - (answer.direction == LOWER)

    def figure(name: str, title: str) -> Layer:
        values = table[name].to_numpy(float).round(decimals)
        return _classed(units.heading(title), values, breaks, spread, _spans(ends))

    return [
        figure("estimate", "Estimate"),
        figure("direct", "The area’s own data alone"),
        _classed(
            f"Chance of being above {answer.compared}",
            answer.chance,
            np.array(_CHANCES),
            sides,
            _spans([f"{each:.0%}" for each in _CHANCES]),
        ),
        _classed(
            f"Compared with {answer.compared}",
            direction,
            np.array([1, 2]),
            sides[::2],
            ["Lower", "Unclear", "Higher"],
        ),
    ]


def marks_of(table: pd.DataFrame) -> np.ndarray:
    """Return the pattern over each row's colour."""
    weak = np.asarray(table.get("reliability", "") == SUPPRESS)
    return np.where(table["sampled"].to_numpy(bool), np.where(weak, UNRELIABLE, PLAIN), UNSAMPLED)


def _classed(
    title: str, values: np.ndarray, breaks: np.ndarray, colours: np.ndarray, texts: list[str]
) -> Layer:
    classes = colours[np.searchsorted(breaks, values, side="right")]
    keys = list(zip(colours.tolist(), texts, strict=True))
    return Layer(title, keys, np.where(np.isnan(values), NO_VALUE, classes))


def _spans(ends: list[str]) -> list[str]:
    dash = " to " if any(end.startswith("−") for end in ends) else "–"
    return [f"<{ends[0]}", *(f"{a}{dash}{b}" for a, b in pairwise(ends)), f"≥{ends[-1]}"]


def _breaks(values: np.ndarray, decimals: int) -> np.ndarray:
    """Cut at round numbers. Equal counts in each class would make a pattern of mere noise."""
    low, high = np.nanquantile(values, [0.01, 0.99])
    most, least = len(_RAMP) - 1, 10.0**-decimals
    if low > 0 and high > _WIDE_RATIO * low:
        cuts = np.array([float(f"{cut:.1g}") for cut in np.geomspace(low, high, most + 2)[1:-1]])
        return np.unique(cuts.round(decimals))
    rough = max((high - low) / most, least)
    steps = np.array(_STEPS) * 10 ** np.floor(np.log10(rough))
    whole = np.isclose(steps / least, (steps / least).round())
    step = steps[whole & (steps >= 0.999 * rough)][0]
    cuts = step * np.arange(np.floor(low / step) + 1, np.floor(high / step) + 1)[:most]
    if len(cuts) < 2:
        cuts = step * (np.round(np.nanmedian(values) / step) + np.array([0, 1]))
    return cuts.round(decimals) + 0.0
