"""`ar1(time, id)`: a stationary series for each id, over times or over age bands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.spec.terms.base import (
    Field,
    Setting,
    Term,
    Timing,
    combinations,
    indicator,
    side_by_side,
    timeline,
)


@dataclass(frozen=True, eq=False)
class Ar1(Term):
    """Values of one id that are g steps apart have correlation ρ to the power g."""

    clock: Timing
    step: float
    """The median gap between the distinct times that have a sample."""

    kind = "ar1"
    function = "ar1"
    roles = ("time", "id")
    usage = "ar1(time, id), with the time first; for one series that all share, use trend(time)"

    @classmethod
    def learn(cls, text: str, columns: tuple[str, ...], setting: Setting) -> Self:
        """Find the usual step between times."""
        clock = setting.clocks[columns[0]]
        times = clock(setting.inputs[columns[0]])
        series = (*columns[1:], *setting.by)
        seen = pd.DataFrame({"id": combinations(setting.inputs, series)[0], "time": times})
        if seen.drop_duplicates()["id"].is_unique:
            raise DataError(
                f"{text} needs some {':'.join(series)!r} with samples at two or more values of "
                f"{columns[0]!r}. Check the columns, or drop the term."
            )
        return cls(text, columns, clock, float(np.median(np.diff(np.unique(times)))))

    def field(self, inputs: pd.DataFrame) -> Field:
        """Return a value for each (id, time) that has a row, series by series in order of time."""
        when, periods, times = timeline(inputs[self.columns[0]], self.clock)
        who, series = combinations(inputs, (*self.columns[1:], *self.by))
        cells, codes = np.unique(who * len(times) + when, return_inverse=True)
        who, when = np.divmod(cells, len(times))
        each = np.arange(len(cells))
        follows = np.r_[False, who[1:] == who[:-1]]
        before = each - follows
        levels = side_by_side(series[who], periods[when])
        return Field(
            levels=levels.reorder_levels([*self.columns[1:], self.columns[0], *self.by]),
            z=indicator(codes, len(cells)),
            first=each,
            second=before,
            component=np.full(len(cells), -1),
            centred=np.zeros(len(cells), bool),
            gap=np.where(follows, (times[when] - times[when[before]]) / self.step, 1.0),
            has_rho=True,
        )
