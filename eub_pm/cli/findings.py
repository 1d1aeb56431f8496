"""What the terminal leads with: the overall figure, and the areas that stand out from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.decisions import HIGHER, LOWER
from eub_pm.posterior.display import Naming, Units, written
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import Figures
from eub_pm.publish.formats import decimals_of, number
from eub_pm.publish.naming import area_names, regions_of_rows
from eub_pm.publish.origin import regions_in
from eub_pm.publish.standing import published_directions
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.keys import Keys

_MOST_NAMED = 5
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some rows of a table, with the overall figure beside each: NaN if there is none."""

    table: pd.DataFrame
    overall: np.ndarray
    when: str
    regions: pd.Series | None

    @cached_property
    def _decimals(self) -> int:
        return decimals_of(self.table)

    def rounded(self, value: float) -> str:
        return number(value, self._decimals)

    def with_units(self, value: float) -> str:
        return Units.of(self.table.attrs).after(self.rounded(value))

    def listed(self, positions: np.ndarray, most: int) -> list[str]:
        """Give a line to each of the first few rows, with its interval."""
        naming = Naming.of(self.table)
        regions = None if self.regions is None else regions_of_rows(self.table, self.regions)
        areas = area_names(naming.ids, self.table.get("label"), regions)
        names = naming._replace(labels=pd.Index(areas)).rows()[positions[:most]]
        if not Keys.of_table(self.table).area:
            names = [written(label) for label in self.table.index[positions[:most]]]
        width = max(map(len, names), default=0)
        shown = self.table.iloc[positions[:most]]
        lines = [
            f"  {name:<{width}}  {self.rounded(row.estimate)} "
            f"({self.rounded(row.lower)} to {self.rounded(row.upper)})"
            for name, row in zip(names, shown.itertuples(), strict=True)
        ]
        if len(positions) > most:
            lines.append(f"  and {len(positions) - most:,} more")
        return lines


def findings(result: Estimand, table: pd.DataFrame) -> list[str]:
    """Return the lines that say what a table of a result's estimates shows."""
    figures = result.figures()
    everything = _Rows(table, _overall(result, figures, table), "", regions_in(result))
    rows = _latest(figures, everything)
    lines = [*table.attrs.get("definition", ()), *_overall_lines(rows)]
    compared = _compared(rows, figures)
    if compared is None:
        # Totals and national figures have nothing to stand out from.
        title = Units.of(table.attrs).heading(f"Estimates, with {_intervals(table)}")
        return [*lines, f"{title}:", *everything.listed(np.arange(len(table)), _MOST_LISTED)]
    return [*lines, *_standing_out(rows, *compared)]


def subset_findings(table: pd.DataFrame) -> dict[str, object]:
    """Return a line of an atlas's index: a subset's overall figure, and the areas named."""
    directions, overall = published_directions(table), table.attrs.get("overall")
    is_one_figure = isinstance(overall, float)
    return {
        "rows": len(table),
        "overall": number(overall, decimals_of(table)) if is_one_figure else None,
        **{side: int((directions == side).sum()) for side in (HIGHER, LOWER)},
    }


def _overall(result: Estimand, figures: Figures, table: pd.DataFrame) -> np.ndarray:
    if isinstance(result, Aggregated) and result.everywhere is None:
        return np.full(len(table), np.nan)
    if "unbenchmarked" not in table:
        return result.overall().of_rows(table.index) * figures.display.per
    weights = np.ones(len(table)) if figures.population is None else figures.population
    weights, peers = np.nan_to_num(weights), figures.keys.peers(table.index)
    with np.errstate(invalid="ignore"):
        means = np.bincount(peers, weights * table["estimate"]) / np.bincount(peers, weights)
    return means[peers]


def _latest(figures: Figures, rows: _Rows) -> _Rows:
    times = figures.keys.times(rows.table.index)
    if times is None or figures.clock is None:
        return rows
    # Rows that are only forecast would otherwise be the ones described.
    observed = np.where(figures.sampled | ~figures.sampled.any(), figures.clock, -np.inf)
    time = times[int(np.nanargmax(observed))]
    is_then = np.asarray(times == time)
    return _Rows(rows.table[is_then], rows.overall[is_then], f" in {written(time)}", rows.regions)


def _overall_lines(rows: _Rows) -> list[str]:
    if np.isnan(rows.overall).all():
        return []
    name = f"{rows.table.attrs['overall_name'].capitalize()}{rows.when}"
    strata = Naming.of(rows.table).strata
    if not strata:
        return [f"{name}: {rows.with_units(rows.overall[0])}"]
    by_stratum = dict(zip(zip(*strata, strict=True), rows.overall, strict=True))
    if len(by_stratum) > _MOST_LISTED:
        low, high = np.nanmin(rows.overall), np.nanmax(rows.overall)
        return [f"{name}, by stratum: from {rows.rounded(low)} to {rows.with_units(high)}"]
    each = (f"  {written(levels)}: {rows.with_units(x)}" for levels, x in by_stratum.items())
    return [f"{name}:", *each]


def _compared(rows: _Rows, figures: Figures) -> tuple[np.ndarray, str] | None:
    """Return the figure with which each row is compared, and its name."""
    attrs, count = rows.table.attrs, len(rows.table)
    threshold = attrs.get("threshold")
    if not figures.keys.area:
        return None
    if isinstance(threshold, float) and "overall" not in attrs:
        return np.full(count, threshold), f"the threshold of {rows.with_units(threshold)}"
    if figures.contrast is not None and threshold is None:
        no_change = 1 if figures.contrast == "ratio" else 0
        return np.full(count, no_change), f"{no_change} (no difference)"
    if np.isnan(rows.overall).all():
        return None
    return rows.overall, "that of their stratum" if figures.keys.strata else "that"


def _intervals(table: pd.DataFrame) -> str:
    return f"{100 * table.attrs['level']:g}% intervals"


def _standing_out(rows: _Rows, figure: np.ndarray, name: str) -> list[str]:
    table = rows.table
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    is_beyond = {HIGHER: lower > figure, LOWER: upper < figure}
    if {"direction", "prob_exceed"} <= set(table.columns):
        is_beyond = {
            side: x & (table["direction"] == side).to_numpy() for side, x in is_beyond.items()
        }
    among = plural(len(table), "row" if table.attrs["strata"] else "area")
    if not any(each.any() for each in is_beyond.values()):
        return [f"None of the {among} stands out from {name}, judging by {_intervals(table)}."]
    higher, fewer = (int(is_beyond[side].sum()) for side in (HIGHER, LOWER))
    lines = [
        f"Of {among}, {higher:,} {'is' if higher == 1 else 'are'} higher than {name} and "
        f"{fewer:,} lower, judging by {_intervals(table)}."
    ]
    # Strata differ in their level, so the distance is relative wherever it can be.
    distance = np.abs(table["estimate"].to_numpy() - figure) / np.where(figure > 0, figure, 1)
    farthest = np.argsort(-distance, kind="stable")
    for side, marked in is_beyond.items():
        if marked.any():
            lines += [
                f"{side.capitalize()}:",
                *rows.listed(farthest[marked[farthest]], _MOST_NAMED),
            ]
    return lines
