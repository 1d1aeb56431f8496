"""Round numbers to label an axis with."""

from __future__ import annotations

import math

import numpy as np

from eub_pm.plots.chart import Axis, Ticks

_STEPS = (1, 2, 5, 10)
_LOG_DIGITS = ((1, 2, 5), (1, 3), (1,))
_PLAIN_NUMBERS = (1e-3, 1e7)
_WITH_COMMAS = 10_000  # so that a year has none
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def round_numbers(low: float, high: float, most: int, is_whole: bool = False) -> np.ndarray:
    """Return the multiples of a round step that cuts the range into at most `most` parts."""
    rough = max((high - low) / most, 1.0 if is_whole else 0.0)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(each * unit for each in _STEPS if each * unit >= rough * (1 - 1e-9))
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


def _round_powers(low: float, high: float, most: int) -> np.ndarray:
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.log10(high))
    for digits in _LOG_DIGITS:
        values = np.outer(powers, digits).ravel()
        values = values[(values >= low) & (values <= high)]
        if len(values) <= most:
            return values
    return values[:: math.ceil(len(values) / most)]


def labelled(axis: Axis, limits: tuple[float, float], most: int) -> Axis:
    """Return the axis with limits and ticks, and in its label any power of ten that those lack."""
    axis, (low, high) = axis._replace(limits=limits), limits
    if axis.ticks is not None:
        return axis
    if axis.is_log and high > 10 * low:
        values = _round_powers(low, high, most)
        write = _written if _is_plain(values.min()) and _is_plain(values.max()) else _as_power
        return axis._replace(ticks=Ticks(values, [write(value) for value in values]))
    while len(values := round_numbers(low, high, most, axis.is_whole)) < 2 and most < 12:
        most += 1
    largest, power, unit = np.abs(values).max(initial=0), 0, ""
    if largest and not _is_plain(largest):
        power = math.floor(math.log10(largest))
        unit = f" (×10{str(power).translate(_RAISED)})"
    texts = [_written(value / 10.0**power) for value in values]
    return axis._replace(label=axis.label + unit, ticks=Ticks(values, texts))


def _is_plain(size: float) -> bool:
    return _PLAIN_NUMBERS[0] <= size <= _PLAIN_NUMBERS[1]


def _written(value: float) -> str:
    comma = "," if abs(value) >= _WITH_COMMAS else ""
    return f"{round(value, 10) + 0.0:{comma}.10g}".replace("-", "−")


def _as_power(value: float) -> str:
    """Write a tick of a logarithmic axis, which is a digit times a power of ten."""
    digit, power = f"{value:.0e}".split("e")
    return f"{'' if digit == '1' else digit + '×'}10{str(int(power)).translate(_RAISED)}"
