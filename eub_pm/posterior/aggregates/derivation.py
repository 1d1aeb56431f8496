"""Which figure is wanted of some rows. Any chain of `aggregate` and `contrast` reduces to one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from eub_pm._util.errors import DataError, check_choice
from eub_pm._util.options import AGGREGATE_STATISTICS, CONTRAST_KINDS
from eub_pm.posterior.figures import ContrastKind
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.keys import Keys

Grouper: TypeAlias = Hashable | pd.Series
"""A key, a column of the table, or a Series from area id to region."""
By: TypeAlias = Grouper | Mapping | Sequence[Grouper | Mapping] | None
Standard: TypeAlias = str | Mapping[Hashable, float] | pd.Series

_UNNAMED_GROUP = "region"


@dataclass(frozen=True, eq=False)
class Contrast:
    """One level of a key against another."""

    key: Hashable
    level: Hashable
    reference: Hashable
    kind: ContrastKind = "difference"

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, CONTRAST_KINDS)


@dataclass(frozen=True, eq=False)
class Derivation:
    """Pool the rows within `by`, make the statistic of each pool, then take the contrasts."""

    by: tuple[Grouper, ...] = ()
    standard: str | Mapping[Hashable, float] | None = None
    statistic: str = "mean"
    contrasts: tuple[Contrast, ...] = ()

    @classmethod
    def of(cls, by: By, standard: Standard | None = None, statistic: str = "mean") -> Derivation:
        """Check the arguments of `aggregate`, as far as that needs no rows."""
        check_choice("statistic", statistic, AGGREGATE_STATISTICS)
        if standard is not None and statistic != "mean":
            raise DataError(
                f"standard= (--standard) makes a standardised mean, so it cannot apply to "
                f"statistic={statistic!r}. Leave one of them out."
            )
        return cls(_groupers(by), _standard(standard), statistic)

    @classmethod
    def of_contrast(cls, keys: Keys, contrast: Contrast) -> Derivation:
        """Return a contrast between rows as they stand."""
        alike = [name for name in keys.names if name_key(name) == name_key(contrast.key)]
        if len(alike) == 1:
            contrast = replace(contrast, key=alike[0])
        return cls(keys.names, contrasts=(contrast,))

    def regrouped(self, by: By, standard: Standard | None, statistic: str | None) -> Derivation:
        """Return the same figure for other groups, made again from the rows.

        A region's standardised rate or life expectancy is that of its people, which no average of
        its areas' figures gives.
        """
        if standard is not None and self.standard is not None:
            raise DataError(
                "These figures are standardised already. Leave standard= out, or aggregate the fit."
            )
        if statistic not in (None, self.statistic) and self.statistic not in ("mean", "total"):
            raise DataError(
                f"These figures are a {self.statistic.replace('_', ' ')}, which cannot be turned "
                f"into statistic={statistic!r}. Aggregate the fit instead."
            )
        standard = self.standard if standard is None else standard
        groupers = (*_groupers(by), *(each.key for each in self.contrasts))
        if statistic is None and standard is None:
            return replace(self, by=groupers)
        checked = Derivation.of(list(groupers), standard, statistic or self.statistic)
        return replace(checked, contrasts=self.contrasts)

    def grouper(self, name: Hashable) -> Grouper:
        """Return what gave the figures their key of this name: a Series, or the name itself."""
        return next((each for each in self.by if name_of(each) == name), name)

    def contrasted(self, contrast: Contrast) -> Derivation:
        """Return this with one more contrast."""
        return replace(self, contrasts=(*self.contrasts, contrast))


def name_of(grouper: Grouper) -> Hashable:
    """Return the name that a grouper gives its level of the index."""
    return grouper.name if isinstance(grouper, pd.Series) else grouper


def _groupers(by: By) -> tuple[Grouper, ...]:
    if by is None:
        return ()
    groupers: list[Grouper] = []
    for each in by if isinstance(by, list | tuple | pd.Index) else [by]:
        if isinstance(each, Mapping):
            each = pd.Series(dict(each))
        if isinstance(each, pd.Series):
            groupers.append(each.rename(_UNNAMED_GROUP if each.name is None else each.name).copy())
        elif isinstance(each, Hashable):
            groupers.append(each)
        else:
            raise DataError(
                "Aggregate by a key, a column, or a Series from area id to region, or by a list "
                f"of those; not by a {type(each).__name__}."
            )
    return tuple(groupers)


def _standard(standard: Standard | None) -> str | dict[Hashable, float] | None:
    if standard is None or isinstance(standard, str):
        return standard
    if isinstance(standard, pd.Series) and not standard.index.is_unique:
        raise DataError("The standard gives some level two weights. Give each level one.")
    if not isinstance(standard, Mapping | pd.Series):
        raise DataError(
            "standard= must be a name such as 'esp2013', or a mapping from the levels of one "
            "stratum to weights. A list will not do, since weights are never matched by position."
        )
    return dict(standard.items())
