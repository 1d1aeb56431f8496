"""The names and units in which a person reads a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.spec.areas import Areas

_FEWEST_FOR_A_RANGE = 10
_PERCENT = ("%", "percent", "per cent", "percentage")


def are_shares(areas: Areas) -> bool:
    """Tell whether the figures are proportions: by the model, or since all lie from 0 to 1."""
    if areas.family.support == (0, 1) or areas.transform.shares:
        return True
    if areas.family.counts:
        return False
    direct = areas.only_sampled(areas.direct)
    return len(direct) >= _FEWEST_FOR_A_RANGE and bool(direct.min() >= 0 and direct.max() <= 1)


def display_attrs(areas: Areas) -> dict[str, Any]:
    """Return what a table's `attrs` record of its names and units."""
    display = areas.display
    return {
        "per": display.per,
        "unit": display.unit,
        "label_column": display.label_column,
        **areas.keys.recorded(),
        "measure": "share" if are_shares(areas) else "rate" if areas.family.counts else "mean",
    }


class Units(NamedTuple):
    """What follows a figure: `sign` directly, and then `words` after a space."""

    sign: str = ""
    words: str = ""

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> Units:
        """Read a table's `attrs`."""
        per, unit, measure = attrs.get("per", 1), attrs.get("unit") or "", attrs.get("measure")
        if unit.casefold() in _PERCENT:
            return cls("%")
        if per == 100 and (measure == "share" or (measure == "mean" and not unit)):
            return cls("%", unit and f"of {unit}")
        if per != 1:
            return cls("", f"per {per:,.12g} {unit}".strip())
        prefix = {"share": "as a share of ", "rate": "per unit of "}.get(str(measure), "")
        return cls("", unit and prefix + unit)

    def after(self, figure: str) -> str:
        """Complete a figure, as in "2.1 per 1,000 births"."""
        return f"{figure}{self.sign} {self.words}".strip()

    def heading(self, text: str, power: int = 1) -> str:
        """Complete the title of an axis or column, as in "Estimate (per 1,000 births)"."""
        units = self.after("")
        return f"{text} ({units}{', squared' * (power == 2)})" if units and power else text


POWER_OF_UNIT = {
    **dict.fromkeys(("direct", "direct_se", "synthetic", "estimate", "lower", "upper"), 1),
    **dict.fromkeys(("unbenchmarked", "adjustment"), 1),
    **dict.fromkeys(("posterior_var", "cmse", "r1", "r2", "b"), 2),
    **dict.fromkeys(("variance_given", "variance_used"), 2),
}


def written(value: Any) -> str:
    """Write an id or a time: a whole number without a point, a date without a midnight."""
    if isinstance(value, tuple):
        return ", ".join(map(written, value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


class Naming(NamedTuple):
    """Each row's area and, if the rows are of an area at a time, that time."""

    ids: pd.Index
    times: pd.Index | None
    labels: Any

    @classmethod
    def of(cls, table: pd.DataFrame) -> Naming:
        """Read a table. If it has lost its attrs, a second level of its index is the time."""
        timed = table.index.nlevels == 2 and table.attrs.get("time_column", "") is not None
        return cls._split(table.index, timed, table.get("label"))

    @classmethod
    def of_areas(cls, areas: Areas) -> Naming:
        """Read a model's input."""
        return cls._split(areas.labels, areas.structure.time is not None, areas.display.names)

    @classmethod
    def _split(cls, index: pd.Index, timed: bool, labels: Any) -> Naming:
        if timed:
            return cls(index.get_level_values(0), index.get_level_values(1), labels)
        return cls(index.to_flat_index(), None, labels)

    def areas(self) -> np.ndarray:
        """Name each row's area: by its name, with its id if areas share that, or else by its id."""
        codes, distinct = pd.factorize(self.ids, use_na_sentinel=False)
        ids = np.array([written(each) for each in distinct], object)[codes]
        if self.labels is None:
            return ids
        text = np.array([written(each) for each in self.labels], object)
        text = np.where(pd.isna(np.asarray(self.labels, object)) | (text == ""), ids, text)
        shared = pd.Series(codes).groupby(text).transform("nunique").to_numpy() > 1
        return np.where(shared, text + " (" + ids + ")", text)

    def rows(self) -> np.ndarray:
        """Name each row by its area and, if the rows are of several times, its time."""
        if self.times is None or self.times.nunique() == 1:
            return self.areas()
        return self.areas() + ", " + np.array([written(time) for time in self.times], object)
