"""Which responses stand for a range of counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

_GUESSES = 30
"""Rounds of guessing the hidden counts from the overall rate, and that rate from them."""


@dataclass(frozen=True, eq=False)
class Windows:
    """The ranges within which each row's count would not be shown.

    A response anywhere in one of its row's windows stands for that whole window. So responses stay
    plain arrays, and a replicate is censored just as the data were.
    """

    low: np.ndarray
    high: np.ndarray
    """With `low`, the window of each row that is censored in the data; NaN in the others."""
    most: np.ndarray
    """The largest count that each row can have, or -1 if it has no sample."""
    common: np.ndarray
    """(2, k): disjoint windows, in order, that hide a count in any row."""

    def part(self, rows: slice | np.ndarray) -> Windows:
        """Return the windows of some rows."""
        return replace(self, low=self.low[rows], high=self.high[rows], most=self.most[rows])

    def around(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of the window that holds each response, or NaN where none does."""
        low = high = np.nan
        if self.common.size:
            start, stop = self.common[:, (self.common[0].searchsorted(z, "right") - 1).clip(0)]
            overruled = (start <= self.high) & (self.low <= stop)
            inside = (start <= z) & (z <= stop) & (start <= self.most) & ~overruled
            low, high = np.where(inside, [start, np.minimum(stop, self.most)], np.nan)
        own = (self.low <= z) & (z <= self.high)
        return np.where(own, self.low, low), np.where(own, self.high, high)


def part_of(windows: Windows | None, rows: slice | np.ndarray) -> Windows | None:
    """Return the windows of some rows, if there are windows."""
    return None if windows is None else windows.part(rows)


def joined(tables: Sequence[tuple[Windows | None, int]]) -> Windows | None:
    """Return the windows of several tables in turn, given each one's windows and length."""
    censored = [windows for windows, _ in tables if windows is not None]
    if not censored:
        return None
    common, parts = censored[0].common, []
    for windows, rows in tables:
        nowhere = np.full(rows, np.nan)
        parts.append(windows or Windows(nowhere, nowhere, np.full(rows, -1.0), common))
    return Windows(
        low=np.concatenate([part.low for part in parts]),
        high=np.concatenate([part.high for part in parts]),
        most=np.concatenate([part.most for part in parts]),
        common=common,
    )


def published(windows: Windows | None, z: np.ndarray) -> np.ndarray:
    """Return responses as a table would have them: a hidden one is its window's midpoint."""
    if windows is None:
        return z
    low, high = windows.around(z)
    return np.where(np.isnan(low), z, (low + high) / 2)


def guessed(windows: Windows | None, z: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Move hidden responses, within their windows, to what the overall rate predicts.

    For starts and scales: the midpoint of a wide window can be far from any likely count.
    """
    if windows is None:
        return z
    low, high = (np.where(np.isnan(end), z, end) for end in windows.around(z))
    z = (low + high) / 2
    for _ in range(_GUESSES):
        z = np.clip(n * (z.sum(axis=-1, keepdims=True) / n.sum()), low, high)
    return z
