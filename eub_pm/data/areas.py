"""The validated arrays that everything downstream works on."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.design import Basis
from eub_pm.data.formula import Formula
from eub_pm.families import Family


def read_only(array: Any) -> np.ndarray:
    """Return `array` as floats that cannot be written to."""
    array = np.ascontiguousarray(array, dtype=float)
    array.setflags(write=False)
    return array


@dataclass(frozen=True, eq=False)
class Areas:
    """One entry for each input row. An area with no sample has `z` and `n` of zero."""

    family: Family
    labels: pd.Index
    z: np.ndarray
    n: np.ndarray
    design: np.ndarray
    basis: Basis
    formula: Formula
    area_column: str | None = None
    size_description: str = ""
    warnings: tuple[str, ...] = field(default=())

    @cached_property
    def sampled(self) -> np.ndarray:
        """Which areas have a sample."""
        return self.n > 0

    @property
    def direct(self) -> np.ndarray:
        """The direct estimates, NaN where there is no sample."""
        return np.where(self.sampled, self.family.direct(self.z, self.n), np.nan)

    def only_sampled(self, array: np.ndarray) -> np.ndarray:
        """Return the rows of `array` that belong to sampled areas."""
        return array if self.sampled.all() else array[self.sampled]
