"""The names and units in which a person reads a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.posterior.figures import Figures, figures_of
from eub_pm.spec.areas import Areas
from eub_pm.tables.keys import Keys

_PERCENT = ("%", "percent", "per cent", "percentage")


def units_attrs(figures: Figures) -> dict[str, Any]:
    """Return what a table's `attrs` record of its keys, names and units."""
    display = figures.display
    return {
        "per": display.per,
        "unit": display.unit,
        "label_column": display.label_column,
        **figures.keys.recorded(),
        "measure": figures.measure,
        "contrast": figures.contrast,
        "overall_name": "the average area" if figures.is_average_area else "the overall figure",
        **figures.map_attrs,
    }


def display_attrs(areas: Areas) -> dict[str, Any]:
    """Return `units_attrs` for a model's input."""
    return units_attrs(figures_of(areas))


class Units(NamedTuple):
    """What follows a figure: `sign` directly, and then `words` after a space."""

    sign: str = ""
    words: str = ""

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> Units:
        """Read a table's `attrs`."""
        per, unit, measure = attrs.get("per", 1), attrs.get("unit") or "", attrs.get("measure")
        is_percent = unit.casefold() in _PERCENT
        is_per_cent = per == 100 and (measure == "share" or (measure == "mean" and not unit))
        if attrs.get("contrast") == "difference" and (is_percent or is_per_cent):
            return cls("", "percentage points")
        if is_percent:
            return cls("%")
        if is_per_cent:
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
        if not units or not power:
            return text
        return f"{text} ({units}, squared)" if power == 2 else f"{text} ({units})"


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
    """Each row's area, its time if it has one, and its strata."""

    ids: pd.Index
    times: pd.Index | None
    labels: pd.Index | pd.Series | None
    strata: tuple[pd.Index, ...] = ()

    @classmethod
    def of(cls, table: pd.DataFrame) -> Naming:
        """Read a table."""
        return cls._of_index(table.index, Keys.of_table(table), table.get("label"))

    @classmethod
    def of_areas(cls, areas: Areas) -> Naming:
        """Read a model's input."""
        return cls._of_index(areas.labels, areas.keys, areas.display.names)

    @classmethod
    def of_figures(cls, figures: Figures) -> Naming:
        """Read the rows of a fit or an aggregate."""
        return cls._of_index(figures.labels, figures.keys, figures.display.names)

    @classmethod
    def _of_index(cls, index: pd.Index, keys: Keys, labels: pd.Index | pd.Series | None) -> Naming:
        strata = tuple(index.get_level_values(name) for name in keys.strata)
        return cls(keys.areas(index), keys.times(index), labels, strata)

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
        """Name each row by its area, and by its time and strata where the rows differ in them."""
        names = self.areas()
        for level in (self.times, *self.strata):
            if level is not None and level.nunique() > 1:
                codes, distinct = pd.factorize(level, use_na_sentinel=False)
                names = names + ", " + np.array(list(map(written, distinct)), object)[codes]
        return names
