"""What a check returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

LEVEL = 0.04
"""The chance of a false alarm that all the checks share: 5%, less a margin for approximations."""


@dataclass(frozen=True, eq=False)
class Picture:
    """The numbers behind a check, ready to be drawn."""

    kind: Literal["trend", "bars", "points"]
    """Means of `y` along `x`; bars with the `band` that chance allows; or the points alone."""
    x: np.ndarray
    y: np.ndarray
    x_label: str
    y_label: str
    expected: float | None = 0.0
    """What `y` should be; None if it should equal `x`."""
    band: np.ndarray | None = None
    ticks: tuple[str, ...] = ()
    """Names for x = 0, 1, and so on."""
    marked: dict[int, str] = field(default_factory=dict)
    """The points to pick out, by position, with their names."""


@dataclass(frozen=True, eq=False)
class Finding:
    """One row of the table of checks."""

    name: str
    statistic: float
    """The size of the departure, which does not grow with the number of areas."""
    limit: float
    """The size beyond which it matters."""
    p_value: float
    """NaN for a check that tests no hypothesis."""
    finding: str
    advice: str
    """What to change if the check fails."""
    picture: Picture

    @property
    def ok(self) -> bool:
        """Whether the departure is too small to matter, or could be chance."""
        return not abs(self.statistic) > self.limit or bool(self.p_value > LEVEL)
