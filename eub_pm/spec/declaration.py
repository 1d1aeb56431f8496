"""What a user says about a table: the formula, the family and the role of each column."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, check_probability
from eub_pm._util.notes import Note
from eub_pm._util.options import ON_UNUSABLE
from eub_pm.families import FAMILIES, Family, get_family
from eub_pm.families.transforms import IDENTITY, Transform, get_transform
from eub_pm.spec.table import names_columns
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.suppressed import count_range
from eub_pm.tables.geography import read_code_changes
from eub_pm.tables.geography.graphs import ON_UNMAPPED

SIZE_OPTIONS = ("variance", "se", "moe", "limits", "exposure", "trials")
COLUMN_OPTIONS = (*SIZE_OPTIONS, "sample_size", "population", "time", "label")
"""The options besides `area` that name a column or give its values; `limits` gives two."""


@dataclass(frozen=True)
class Supplied:
    """Stands in a recorded declaration for what was given as an object: an array, or the map."""


SUPPLIED = Supplied()


class Totals(NamedTuple):
    """The rows of a table that were left out as totals, and all that was said of totals."""

    rows: np.ndarray
    warnings: tuple[Note | str, ...]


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
    pool_variance: bool = False
    population: Any = None
    transform: str | Transform | None = None
    area: Any = None
    time: Any = None
    strata: str | Sequence[str] | None = None
    neighbours: Any = None
    neighbour_id: str | Sequence[str] | None = None
    code_changes: Any = None
    on_unmapped: str = "error"
    p: float | str | None = None
    nu: str | None = None
    censored: tuple[float, float] | bool | None = None
    protect: tuple[float, float] | None = None
    missing: Any = None
    label: Any = None
    per: float | None = None
    unit: str | None = None
    on_text: str = "error"
    on_zero_variance: str = "error"
    totals: Totals | None = None
    """No argument of `Model`: what was found in this very table before, for a variant to reuse."""

    @property
    def stratum_names(self) -> tuple[str, ...]:
        """The columns of `strata`, whether it gives one or several."""
        if self.strata is None:
            return ()
        names = [self.strata] if isinstance(self.strata, str) else self.strata
        if not isinstance(names, list | tuple | pd.Index) or not all(
            isinstance(name, str) for name in names
        ):
            raise DataError(f"{spelt('strata')} must name columns, as in ['age', 'sex'].")
        return tuple(names)

    @property
    def roles(self) -> dict[str, Any]:
        """The column, or the values, of each role. The two `limits` are "lower" and "upper"."""
        roles = {name: getattr(self, name) for name in COLUMN_OPTIONS if name != "limits"}
        if self.limits is not None:
            roles["lower"], roles["upper"] = self.limits
        return roles

    @property
    def codes(self) -> Codes:
        """What stands for a missing value."""
        return Codes.declared(self.missing)

    @property
    def models_variances(self) -> bool:
        """Whether the sampling variances are smoothed or pooled, so that an area may lack one."""
        return bool(self.smooth_variance or self.pool_variance)

    def recorded(self, frame: pd.DataFrame) -> Declaration:
        """Return the declaration in plain values, for a result to keep.

        Only text, numbers and tuples of them remain. Arrays and the map become `SUPPLIED`.
        """
        plain: dict[str, Any] = {
            name: _name_or_supplied(getattr(self, name)) for name in COLUMN_OPTIONS
        }
        if self.limits is not None:
            plain["limits"] = tuple(map(_name_or_supplied, self.limits))
        is_compound = names_columns(frame, self.area)
        transform = get_transform(self.transform)
        return replace(
            self,
            **plain,
            family=get_family(self.family).name,
            transform=None if transform == IDENTITY else transform.name,
            area=tuple(self.area) if is_compound else _name_or_supplied(self.area),
            strata=self.stratum_names or None,
            neighbours=None if self.neighbours is None else SUPPLIED,
            neighbour_id=_plain(self.neighbour_id),
            code_changes=read_code_changes(self.code_changes) or None,
            p=_plain(self.p),
            per=_plain(self.per),
            moe_level=_plain(self.moe_level),
            limits_level=_plain(self.limits_level),
            smooth_variance=bool(self.smooth_variance),
            pool_variance=bool(self.pool_variance),
            censored=_plain(self.censored),
            protect=_plain(self.protect),
            missing=_plain(self.missing),
            totals=None,
        )

    def options(self) -> dict[str, Any]:
        """Return the arguments of `Model` that a recorded declaration does not leave at default."""
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {each.name: value for each, value in values if value != each.default}

    @property
    def held_p(self) -> float | None:
        """The value at which p is held, or None if it is estimated."""
        return None if self.p is None or isinstance(self.p, str) else float(self.p)

    @property
    def size_option(self) -> str:
        """The argument that gives each area's weight."""
        family = get_family(self.family)
        given = [option for option in SIZE_OPTIONS if getattr(self, option) is not None]
        wanted = " or ".join(map(spelt, _size_options(family)))
        for option in given:
            if option not in _size_options(family):
                owner = next(key for key, each in FAMILIES.items() if option in _size_options(each))
                raise DataError(
                    f"{option}= belongs to family {owner!r}; family {family.name!r} takes {wanted}."
                )
        if not given and self.sample_size is not None and get_transform(self.transform).shares:
            return "sample_size"
        if len(given) != 1:
            excess = f", not both {given[0]}= and {given[1]}=" if given else ""
            raise DataError(f"Family {family.name!r} needs {wanted}{excess}.")
        return given[0]

    @property
    def censored_range(self) -> tuple[float, float] | None:
        """The range of a count given as a word, if one is declared."""
        if self.censored is None or isinstance(self.censored, bool):
            return None
        return count_range(self.censored, "censored")

    @property
    def protected_range(self) -> tuple[float, float] | None:
        """The range of the counts that must stay secret, if there is one."""
        if self.protect is None:
            return None
        low, high = count_range(self.protect, "protect")
        if low == high:
            raise DataError(
                f"{spelt('protect')} of a single count hides nothing. Give a wider range."
            )
        return low, high

    @property
    def censors(self) -> bool:
        """Whether text in place of a count may stand for a range."""
        return bool(self.censored is True or self.censored_range or self.protected_range)

    def check(self) -> None:
        """Refuse options that are wrong whatever the table holds."""
        family = get_family(self.family)
        check_choice("on_text", self.on_text, ON_UNUSABLE)
        check_choice("on_zero_variance", self.on_zero_variance, ON_UNUSABLE)
        check_choice("on_unmapped", self.on_unmapped, ON_UNMAPPED)
        if not isinstance(self.p, str | None):
            check_probability("p", self.p, ends=True)
        self._check_survey(family)
        self._check_display()
        if self.population is not None and "exposure" in family.size_options:
            raise DataError(
                f"{spelt('population')} is for family 'normal' or 'binomial'. In family "
                f"{family.name!r} each row's weight is its {spelt('exposure')}: remove it."
            )
        if (self.protected_range or self.censors) and not family.counts:
            raise DataError(
                f"{spelt('censored' if self.protect is None else 'protect')} is for counts: use "
                f"family 'poisson' or 'binomial', not {family.name!r}."
            )
        if self.neighbour_id is not None and self.neighbours is None:
            raise DataError(f"{spelt('neighbour_id')} needs {spelt('neighbours')}.")

    def _check_survey(self, family: Family) -> None:
        treatments = {"smooth_variance": self.smooth_variance, "pool_variance": self.pool_variance}
        for option, value in treatments.items():
            if not isinstance(value, bool | np.bool_):
                raise DataError(f"{option} must be True or False, not {value!r}.")
        used = {
            "sample_size": self.sample_size is not None,
            **treatments,
            "transform": get_transform(self.transform) != IDENTITY,
        }
        for option, is_used in used.items():
            if is_used and family.counts:
                raise DataError(
                    f"{spelt(option)} is for direct estimates, in family 'normal'. Family "
                    f"{family.name!r} takes its variance and its scale from the counts: remove it."
                )
        for option, is_used in treatments.items():
            if is_used and self.sample_size is None:
                raise DataError(
                    f"{spelt(option)} needs {spelt('sample_size')}: the number of units, or of "
                    "clusters, behind each estimate."
                )
        if all(treatments.values()):
            raise DataError(
                f"Choose {spelt('smooth_variance')}, which keeps part of each area's own variance, "
                f"or {spelt('pool_variance')}, which keeps none; not both."
            )
        for option, usual in (("moe", 0.9), ("limits", 0.95)):
            level = check_probability(f"{option}_level", getattr(self, f"{option}_level"))
            if level != usual and getattr(self, option) is None:
                raise DataError(f"{spelt(f'{option}_level')} needs {spelt(option)}.")
        if self.size_option == "limits" and not _is_pair(self.limits):
            raise DataError(
                f"{spelt('limits')} must be two columns, lower and upper, as in ('low', 'high')."
            )

    def _check_display(self) -> None:
        if self.per is not None and not (_is_number(self.per) and 0 < self.per < math.inf):
            raise DataError(
                f"{spelt('per')} must be a positive number such as 1000, not {self.per!r}."
            )
        if not isinstance(self.unit, str | None):
            raise DataError(f"{spelt('unit')} must be text such as 'births', not {self.unit!r}.")


def spelt(option: str) -> str:
    """Name an option as both an argument and a flag."""
    flag = "stratum" if option == "strata" else option.replace("_", "-")
    return f"{option}= (--{flag})"


def _name_or_supplied(given: object) -> str | Supplied | None:
    return given if isinstance(given, str | None) else SUPPLIED


def _plain(value: Any) -> Any:
    """Return NumPy's numbers as Python's, and any collection as a tuple."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(map(_plain, value))
    return value


def _size_options(family: Family) -> tuple[str, ...]:
    # A margin or a pair of limits is a standard error in other words.
    return (*family.size_options, *(("moe", "limits") if "se" in family.size_options else ()))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and len(value) == 2
