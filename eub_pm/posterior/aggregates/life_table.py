"""Life expectancy from death rates by age, by Chiang's abridged life table."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.ages import Bands, written_band

_LIVED_BY_INFANTS = 0.1
"""The share of the first year lived by those who die in it, most of them in its first weeks."""
_LIVED_BY_OTHERS = 0.5


class LifeTable(NamedTuple):
    """The closed age bands, in order. An open one follows them."""

    widths: np.ndarray
    lived: np.ndarray
    """The share of each band that is lived by those who die in it."""
    first_age: float

    @classmethod
    def of(cls, bands: Bands) -> LifeTable:
        """Refuse bands that do not run without a break into an open one."""
        order = bands.order()
        low, high = bands.low[order], bands.high[order]
        if np.isnan(low).any():
            unknown = [bands.labels[k] for k in order[np.isnan(low)]]
            raise DataError(f"Life expectancy has no place for the age {first_few(unknown)}.")
        if overlaps := bands.overlaps():
            raise DataError(f"The age bands {first_few(overlaps[0])} overlap.")
        if gaps := bands.gaps():
            missing = first_few([written_band(*gap) for gap in gaps])
            raise DataError(f"Life expectancy needs every age, but no band holds {missing}.")
        if not math.isinf(high[-1]):
            raise DataError(
                "Life expectancy needs an open last age band, such as '85+', but the oldest is "
                f"{bands.labels[order[-1]]!r}."
            )
        is_infancy = high[:-1] <= 1
        lived = np.where(is_infancy, _LIVED_BY_INFANTS, _LIVED_BY_OTHERS)
        return cls(high[:-1] - low[:-1], lived, float(low[0]))

    def expectancy(self, rates: np.ndarray) -> np.ndarray:
        """Return the years left at the first age, given rates by band along the last axis."""
        closed = rates[..., :-1]
        dying = self.widths * closed / (1 + self.widths * (1 - self.lived) * closed)
        dying = np.minimum(dying, 1.0)
        alive = np.concatenate([np.ones_like(rates[..., :1]), np.cumprod(1 - dying, -1)], -1)
        years = alive[..., :-1] * self.widths * (1 - dying * (1 - self.lived))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return years.sum(axis=-1) + alive[..., -1] / rates[..., -1]
