"""`trend(time)`: a random walk that all areas share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.spec.terms.base import Field, Setting, Term, Timing, indicator, timeline


@dataclass(frozen=True, eq=False)
class Trend(Term):
    """The variance of a change is proportional to the time that it takes."""

    clock: Timing
    times: np.ndarray
    """The distinct times that have a sample."""

    kind = "trend"
    function = "trend"
    roles = ("time",)
    usage = "trend(time), with a column of years, dates, periods or age bands"
    intrinsic = True

    @classmethod
    def learn(cls, text: str, columns: tuple[str, ...], setting: Setting) -> Self:
        """Note the times that have a sample."""
        clock = setting.clocks[columns[0]]
        times = np.unique(clock(setting.inputs[columns[0]]))
        if len(times) < 2:
            raise DataError(f"{text} needs samples at two or more times. Drop the term.")
        return cls(text, columns, clock, times)

    def field(self, inputs: pd.DataFrame) -> Field:
        """Return a value for each distinct time."""
        codes, levels, times = timeline(inputs[self.columns[0]], self.clock)
        k = len(levels)
        walk = Field(
            levels=levels,
            z=indicator(codes, k),
            first=np.arange(1, k),
            second=np.arange(k - 1),
            component=np.zeros(k, int),
            centred=np.isin(times, self.times),
            gap=np.diff(times) / np.median(np.diff(self.times)),
        )
        return self.for_each_copy(walk, inputs)
