"""An axis of years, dates or labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm.plots.chart import Axis, Ticks
from eub_pm.posterior.display import written
from eub_pm.tables.cells.time import Clock

_POINTS_PER_LETTER = 5.6
_ROUND_STEPS = (1, 2, 3, 4, 5, 6, 10, 12, 20, 24, 25, 50, 100)


class Timeline(NamedTuple):
    """Where each row lies in time, and the distinct times in order, with their labels."""

    x: np.ndarray
    ticks: np.ndarray
    labels: Sequence[str]
    name: str

    @classmethod
    def of(
        cls, times: pd.Index, clock: Callable[[pd.Series], np.ndarray] | None = None
    ) -> Timeline:
        """Place `times` by the model's `clock`, or else by how they are written."""
        column = pd.Series(times)
        x = (clock or Clock.learn(column, None))(column)
        ticks, first = np.unique(x, return_index=True)
        return cls(x, ticks, [written(time) for time in times[first]], str(times.name or "time"))

    @property
    def step(self) -> float:
        """The usual gap between times."""
        return float(np.median(np.diff(self.ticks))) if len(self.ticks) > 1 else 1.0

    def axis(self, width: float) -> Axis:
        """Return an axis that labels as many of the times as fit in so many points."""
        span = float(np.ptp(self.ticks))
        margin = max(0.04 * span, 0.3 * self.step)
        letters = max(map(len, self.labels)) + 2
        room = (span + 2 * margin) * letters * _POINTS_PER_LETTER / width
        room = min((k * self.step for k in _ROUND_STEPS if k * self.step >= room), default=room)
        kept = [0]
        for i, tick in enumerate(self.ticks):
            if tick - self.ticks[kept[-1]] >= 0.95 * room:
                kept.append(i)
        limits = self.ticks[0] - margin, self.ticks[-1] + margin
        return Axis(self.name, limits, Ticks(self.ticks[kept], [self.labels[i] for i in kept]))
