"""Which areas are higher or lower than the overall figure, or than a threshold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.options import OVERALL
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.aggregates.value import NO_CHANGE
from eub_pm.posterior.columns import chances
from eub_pm.posterior.decisions import HIGHER, LOWER, UNCLEAR, directions
from eub_pm.posterior.display import Units
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.request import TableRequest
from eub_pm.publish.grading import published_grades
from eub_pm.publish.standing import (
    beyond_interval,
    by_interval,
    overall_of_rows,
    published_directions,
    threshold_of,
)
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.keys import Keys

THE_OVERALL_FIGURE = "the overall figure"


@dataclass(frozen=True)
class Criteria:
    """How sure it must be for an area to be named."""

    fdr: float | None
    min_probability: float | None = None
    """None asks instead that the area's own interval exclude the figure."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A table of estimates, with each row's standing against a threshold or the overall figure."""

    table: pd.DataFrame
    direction: np.ndarray
    chance: np.ndarray
    """Of being above; NaN where it is not known."""
    overall: np.ndarray
    """That of each row's time and stratum; NaN where there is none."""
    grades: np.ndarray
    threshold: float | None
    """None for the overall figure."""
    criteria: Criteria
    overall_name: str = THE_OVERALL_FIGURE
    is_change: bool = False
    """Whether each figure is a later one less an earlier one."""

    def of_rows(self, rows: np.ndarray) -> Answer:
        """Return the answer for some of the rows."""
        return replace(
            self,
            table=self.table.iloc[rows],
            direction=self.direction[rows],
            chance=self.chance[rows],
            overall=self.overall[rows],
            grades=self.grades[rows],
        )

    @property
    def units(self) -> Units:
        """Those of the figures."""
        return Units.of(self.table.attrs)

    @property
    def contrast(self) -> str | None:
        """The kind of contrast, if each figure compares two others."""
        return self.table.attrs.get("contrast")

    @property
    def is_compared(self) -> bool:
        """Whether there is a figure to compare the areas with. Totals have none."""
        has_figure = self.threshold is not None or not np.isnan(self.overall).all()
        return has_figure or bool((self.direction != UNCLEAR).any())

    @property
    def compared(self) -> str:
        """What the areas are compared with, in words."""
        if self.threshold is None:
            return self.overall_name
        if self.contrast and self.threshold == NO_CHANGE[self.contrast]:
            return "zero" if self.contrast == "difference" else "a ratio of 1"
        return f"the threshold of {self.units.after(f'{self.threshold:,.12g}')}"

    @property
    def overall_heading(self) -> str:
        """What to put before the overall figure."""
        if self.overall_name == THE_OVERALL_FIGURE:
            return "Overall"
        return self.overall_name.removeprefix("the ").capitalize()

    @property
    def sides(self) -> tuple[str, str]:
        """What to call the areas above and below."""
        return ("Rose", "Fell") if self.is_change else ("Higher", "Lower")

    @property
    def said(self) -> tuple[str, str]:
        """What to say of one area above or below."""
        if self.is_change:
            return "It credibly rose", "It credibly fell"
        return f"Higher than {self.compared}", f"Lower than {self.compared}"

    def verdict(self, rows: np.ndarray) -> str:
        """Say in one sentence how many of some rows stand out."""
        higher = int((self.direction[rows] == HIGHER).sum())
        lower = int((self.direction[rows] == LOWER).sum())
        among = plural(len(rows), "area")
        if not self.is_compared or (len(rows) == 1 and self.threshold is None):
            return ""
        if len(rows) == 1:
            unclear = f"Not clearly different from {self.compared}"
            return f"{self.said[0] if higher else self.said[1] if lower else unclear}."
        if not (higher or lower):
            if np.isnan(self.chance[rows]).all():
                return f"These areas were not compared with {self.compared}."
            if self.is_change:
                return f"None of the {among} shows a clear rise or fall."
            return f"None of the {among} stands out as higher or lower than {self.compared}."
        if self.is_change:
            return f"Of {among}, {_some(higher)} credibly rose and {_some(lower)} fell."
        above = f"{_some(higher)} {'are' if higher > 1 else 'is'}"
        below = f"{_some(lower)} {'are' if lower > 1 else 'is'}"
        return f"Of {among}, {above} credibly higher than {self.compared} and {below} lower."

    def promise(self, timed: bool) -> str:
        """State what it takes for an area to be named."""
        if not self.is_compared:
            return ""
        fdr, least = self.criteria.fdr, self.criteria.min_probability
        if least is None:
            own = f"An area is named only if its interval excludes {self.compared}."
        else:
            own = f"An area is named only if that is at least {100 * max(least, 0.5):g}% likely."
        if fdr is None:
            return own
        rate = f"{100 * fdr:g}%"
        when = " at all times together" if timed else ""
        return (
            f"{own} False discovery rate {rate}: of the areas named{when}, we expect at most "
            f"{rate} to be named wrongly."
        )


def _some(count: int) -> str:
    return f"{count:,}" if count else "none"


def answer_of(
    result: Estimand,
    table: pd.DataFrame,
    rows: np.ndarray,
    request: TableRequest,
    criteria: Criteria,
) -> Answer:
    """Compare a table's `rows` of a result as `flag` does, and allow for any benchmarking."""
    figures, fitted = result.figures(), rows >= 0
    per, name = figures.display.per, table.attrs.get("overall_name", THE_OVERALL_FIGURE)
    has_overall = not isinstance(result, Aggregated) or result.everywhere is not None
    pooled = result.overall() if has_overall else None
    overall = overall_of_rows(table, pooled and pooled.recorded(per))
    grades = published_grades(table)
    if pooled is None and request.overall:
        unclear, unknown = np.full(len(table), UNCLEAR, object), np.full(len(table), np.nan)
        return Answer(table, unclear, unknown, overall, grades, None, criteria, name)
    adjustment = np.zeros(len(table))
    if "adjustment" in table.columns:
        adjustment = table["adjustment"].to_numpy(float)
    if "adjustment" in table.columns and pooled is not None:
        overall, name = _benchmarked_overall(figures, table, rows, overall, name)
    figure = overall if request.overall else np.full(len(table), request.threshold)

    # Rows that the table leaves out still count towards the false discovery rate.
    cuts = np.full(len(figures.labels), request.threshold, float)
    if pooled is not None and request.overall:
        cuts = pooled.of_rows(figures.labels) * per
    cuts[rows[fitted]] = (figure - adjustment)[fitted]
    above = chances(result.published(None, request.progressbar), cuts / per, request)["above"]
    strata = replace(figures.keys, time=None).peers(figures.labels)
    least = criteria.min_probability or 0.0
    assert criteria.fdr is not None
    chance = np.where(fitted, above[rows], np.nan)
    direction = np.where(fitted, directions(above, criteria.fdr, least, strata)[rows], UNCLEAR)
    same = threshold_of(table) == (OVERALL if request.overall else request.threshold)
    if same and "prob_exceed" in table.columns and not fitted.all():
        # Predicted rows are not in the fit, so only their table knows their chance.
        chance[~fitted] = table["prob_exceed"].to_numpy(float)[~fitted]
        direction[~fitted] = directions(chance[~fitted], criteria.fdr, least)
    if criteria.min_probability is None:
        direction = beyond_interval(table, direction, figure)
    return Answer(table, direction, chance, overall, grades, request.threshold, criteria, name)


def _benchmarked_overall(
    figures: Figures, table: pd.DataFrame, rows: np.ndarray, overall: np.ndarray, name: str
) -> tuple[np.ndarray, str]:
    """Return the overall figure of the adjusted estimates, and its name."""
    keys, means = Keys.of_table(table), table.attrs.get("benchmark_means", {})
    if figures.population is None:
        # For want of populations, the weights that met the total stand for them.
        known = overall_of_rows(table, means if keys.within else means.get(""))
        if not np.isnan(known).any():
            return known, THE_OVERALL_FIGURE
    if (rows >= 0).sum() < len(figures.labels):
        return overall, name
    people = figures.trials if figures.population is None else figures.population
    weight = (rows >= 0) * (1.0 if people is None else np.nan_to_num(people[rows]))
    peers = keys.peers(table.index)
    everybody = np.bincount(peers, weight)[peers]
    total = np.bincount(peers, weight * table["estimate"].to_numpy(float))[peers]
    return np.divide(total, everybody, out=overall.copy(), where=everybody > 0), name


def answer_in(table: pd.DataFrame) -> Answer:
    """Read the answer off a table that has the columns of `flag`."""
    attrs = table.attrs
    threshold = attrs.get("flag_threshold", threshold_of(table))
    chance = table.get("probability", table.get("prob_exceed"))
    return Answer(
        table,
        published_directions(table),
        np.full(len(table), np.nan) if chance is None else chance.to_numpy(float),
        overall_of_rows(table, attrs.get("overall")),
        published_grades(table),
        None if threshold == OVERALL else threshold,
        Criteria(attrs.get("fdr"), None if by_interval(table) else attrs["min_probability"]),
        attrs.get("overall_name", THE_OVERALL_FIGURE),
    )


def rows_of(result: Estimand, table: pd.DataFrame) -> np.ndarray:
    """Find in a result each row of a table that may be relabelled, or sorted and cut.

    A predicted row gets −1.
    """
    figures, sampled = result.figures(), table["sampled"].to_numpy(bool)
    direct, own = table["direct"].to_numpy(float), figures.direct * figures.display.per
    by_id = figures.labels.to_flat_index().get_indexer(table.index.to_flat_index())
    in_order = np.arange(len(table)) if sampled.any() else np.full(len(table), -1)
    for rows in (by_id, np.where(in_order < len(own), in_order, -1)):
        known = (rows >= 0) & (figures.sampled[rows] == sampled)
        same = np.allclose(own[rows[known]], direct[known], rtol=1e-9, atol=0, equal_nan=True)
        if known[sampled].all() and same:
            return np.where(known, rows, -1)
    raise DataError(
        "The table's direct estimates are not those of this result's data. Pass this result's "
        "own estimates(), with all the levels of its index."
    )
