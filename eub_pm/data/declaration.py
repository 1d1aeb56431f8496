"""What a user says about a table: the formula, the family and the role of each column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from eub_pm.families import Family
from eub_pm.transforms import Transform


@dataclass(frozen=True, eq=False)
class Declaration:
    """The arguments of `Model` that bear on the data, as given; `Model` describes them."""

    formula: str
    family: str | Family = "normal"
    variance: Any = None
    se: Any = None
    moe: Any = None
    moe_level: float = 0.9
    limits: Any = None
    limits_level: float = 0.95
    exposure: Any = None
    trials: Any = None
    sample_size: Any = None
    smooth_variance: bool = False
    transform: str | Transform | None = None
    area: Any = None
    time: Any = None
    neighbours: Any = None
    neighbour_id: str | None = None
    p: float | str | None = None
    nu: str | None = None
    censored: tuple[float, float] | None = None
    protect: tuple[float, float] | None = None
    missing: Any = None
    label: Any = None
    per: float | None = None
    unit: str | None = None
    on_text: str = "error"
    on_zero_variance: str = "error"

    @property
    def held_p(self) -> float | None:
        """The value at which p is held, or None if it is estimated."""
        return None if self.p is None or isinstance(self.p, str) else float(self.p)
