"""What a user says about a survey and its census."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

from eub_pm._util.errors import DataError, check_choice, check_probability
from eub_pm._util.options import ON_MISSING
from eub_pm.spec.declaration import spelt

UNIT_TRANSFORMS = ("none", "log", "boxcox")
_COLUMN_OPTIONS = ("area", "weight", "unit_id", "census_weight", "count", "label")


@dataclass(frozen=True, eq=False)
class UnitDeclaration:
    """The arguments of `UnitModel`, which describes them, apart from its tables."""

    formula: str
    area: str
    weight: str | None = None
    unit_id: str | None = None
    census_weight: str | None = None
    count: str | None = None
    means: bool = False
    transform: str | None = None
    shift: float | None = None
    p: float | None = None
    neighbours: Any = None
    neighbour_id: str | None = None
    missing: Any = None
    on_missing: str = "error"
    label: str | None = None

    def check(self) -> None:
        """Refuse options that are wrong whatever the tables hold."""
        for option in _COLUMN_OPTIONS:
            given = getattr(self, option)
            if not isinstance(given, str) and (given is not None or option == "area"):
                raise DataError(
                    f"{spelt(option)} must be the name of one column, not a {type(given).__name__}."
                )
        check_choice("on_missing", self.on_missing, ON_MISSING)
        if self.p is not None:
            check_probability("p", self.p, ends=True)
        self._check_scale()
        if self.neighbour_id is not None and self.neighbours is None:
            raise DataError(f"{spelt('neighbour_id')} needs {spelt('neighbours')}.")
        if self.unit_id is not None and (self.means or self.count is not None):
            raise DataError(
                f"{spelt('unit_id')} links people's own rows, which a census of "
                f"{'area means' if self.means else 'counts'} does not have. Leave it out."
            )
        if self.means and self.census_weight is not None:
            raise DataError(
                f"{spelt('census_weight')} needs the census's own rows. With {spelt('means')}, "
                f"give each area's number of units as {spelt('count')}."
            )

    def _check_scale(self) -> None:
        if self.transform is not None:
            check_choice("transform", self.transform, UNIT_TRANSFORMS)
        transformed = self.transform not in (None, "none")
        if self.shift is not None:
            if not isinstance(self.shift, numbers.Real) or not math.isfinite(self.shift):
                raise DataError(f"{spelt('shift')} must be a number, not {self.shift!r}.")
            if not transformed:
                raise DataError(f"{spelt('shift')} needs transform='log' or 'boxcox'.")
        if self.means and transformed:
            raise DataError(
                f"{spelt('transform')} needs the census's own rows: an area's mean on another "
                "scale does not follow from the means of its covariates. Leave it out."
            )
