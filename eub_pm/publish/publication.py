"""What is published of a table: the workbook's first sheet, and the report's downloads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm.posterior.display import Units, written
from eub_pm.posterior.reliability import CAUTION, SUPPRESS
from eub_pm.publish.formats import decimals_of
from eub_pm.publish.glossary import COLUMNS, explain
from eub_pm.publish.grading import published_grades, published_rule
from eub_pm.publish.naming import area_names, regions_of_rows
from eub_pm.publish.standing import by_interval, published_directions
from eub_pm.tables.keys import Keys

WITHHELD = "x"
FIGURES = ("estimate", "lower", "upper")
# The bits of a row's marks. The report's `frames.js` has the same.
UNRELIABLE = 1
UNSAMPLED = 2
CAUTIONED = 4
_WORDS = {
    UNRELIABLE: "Too unreliable to publish",
    CAUTIONED: "Use with caution",
    UNSAMPLED: "No sample: model only",
}
REMARKS = [". ".join(text for bit, text in _WORDS.items() if marks & bit) for marks in range(8)]
"""What to say of a row, by its marks."""


@dataclass(frozen=True)
class PublishedColumn:
    """A heading and its cells, which are text unless it has `decimals`."""

    heading: str
    cells: list[str | float]
    decimals: int | None = None


def marks_of(table: pd.DataFrame, grades: np.ndarray) -> np.ndarray:
    """Return each row's marks, as bits."""
    unsampled = ~np.asarray(table.get("sampled", True), bool)
    return (
        UNRELIABLE * (grades == SUPPRESS) + CAUTIONED * (grades == CAUTION) + UNSAMPLED * unsampled
    )


def signs_of(marks: int) -> str:
    """Return the signs that follow a marked figure."""
    return ("†" if marks & UNRELIABLE else "") + ("‡" if marks & UNSAMPLED else "")


def id_heading(table: pd.DataFrame) -> str:
    """Return the heading of the areas' ids."""
    return ", ".join(str(name) for name in Keys.of_table(table).area if name is not None) or "Area"


def headings(table: pd.DataFrame) -> dict[str, str]:
    """Return the headings of the figures and of the direction."""
    level = table.attrs.get("level")
    limit = f"{100 * level:g}% limit" if level else "limit"
    return {
        "estimate": Units.of(table.attrs).heading(COLUMNS["estimate"].label),
        "lower": f"Lower {limit}",
        "upper": f"Upper {limit}",
        "direction": COLUMNS["direction"].label,
    }


def published_columns(table: pd.DataFrame, regions: pd.Series | None) -> list[PublishedColumn]:
    """List the keys, names, rounded figures and remarks. No other column is published."""
    keys, titles, decimals = Keys.of_table(table), headings(table), decimals_of(table)
    ids = keys.areas(table.index)
    in_region = None if regions is None else regions_of_rows(table, regions)
    columns = [PublishedColumn(id_heading(table), list(map(written, ids)))]
    if "label" in table.columns:
        names = area_names(ids, table["label"], in_region)
        columns.append(PublishedColumn("Name", names.tolist()))
    if regions is not None and in_region is not None:
        columns.append(PublishedColumn(str(regions.name), in_region.tolist()))
    for name in keys.within:
        columns.append(
            PublishedColumn(name, list(map(written, table.index.get_level_values(name))))
        )
    grades = published_grades(table)
    for name in FIGURES:
        if name in table.columns:
            cells = table[name].to_numpy(float).round(decimals).astype(object)
            cells[grades == SUPPRESS] = WITHHELD
            columns.append(PublishedColumn(titles[name], cells.tolist(), decimals))
    if "direction" in table.columns:
        columns.append(PublishedColumn(titles["direction"], published_directions(table).tolist()))
    return [*columns, PublishedColumn("Note", [REMARKS[each] for each in marks_of(table, grades)])]


def footnotes(table: pd.DataFrame, definition: str, for_readers: list[str]) -> list[str]:
    """List what a reader of the published columns needs to know."""
    notes = [
        "Model-based estimates: each blends the area's own data with the pattern across areas."
    ]
    if definition:
        notes.append(definition)
    if table.attrs.get("benchmark"):
        notes.append("They are adjusted to agree with a known total.")
    if "direction" in table.columns:
        note = f"Higher or lower: {explain('direction', table.attrs).meaning}"
        if by_interval(table):
            note += " An area is named only if its own interval excludes that figure too."
        notes.append(note)
    if "reliability" in table.columns:
        notes.append(f"{WITHHELD}: withheld as too unreliable. {published_rule(table)}")
    return [*notes, *for_readers]
