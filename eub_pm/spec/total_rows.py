"""Keeping totals from being fitted beside their parts.

A row that is called a total is left out. One that only adds up is named, since it may be chance.
Under `protect` it is left out too, since subtracting its other parts would give a hidden count.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.families import get_family
from eub_pm.spec.declaration import Declaration, spelt
from eub_pm.spec.formula import Formula
from eub_pm.spec.grouping import repeating_columns
from eub_pm.spec.sample import Sample, SampleReader
from eub_pm.spec.table import Table, is_blank
from eub_pm.tables.cells.ages import wider_bands
from eub_pm.tables.cells.columns import find_column
from eub_pm.tables.cells.numbers import read_numbers
from eub_pm.tables.cells.remarks import Remarks
from eub_pm.tables.cells.spellings import combined
from eub_pm.tables.cells.sums import Sums, find_sums
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.cells.timeline import pooled_periods
from eub_pm.tables.cells.totals import labelled_as_total

_MOST_NAMED = 10
_MOST_SHORTFALLS = 0.1
"""The share of places in which perturbation may leave a total below one of its parts."""
_COUNTED_TWICE = (
    "Some rows ({names}) look like totals of others but were treated like the rest, so some "
    "people may be counted twice."
)
_GIVES_AWAY = "since subtraction from a total would give away protected counts"

TOTAL_LEFT_OUT = Topic(
    "total_left_out",
    "{which} row ({names}) looks like the total of other rows, as its label says, and was left "
    "out. Rename it if it is an area.",
)
TOTALS_LEFT_OUT = Topic(
    "totals_left_out",
    "{count:,} rows ({names}) look like totals of other rows, as their labels say, and were left "
    "out. Rename any that is an area.",
)
TOTAL_FITTED = Topic(
    "total_fitted",
    "{which} row ({names}) looks like the total of other rows, but was fitted as an area. Remove "
    "it if it is a total.",
    _COUNTED_TWICE,
)
TOTALS_FITTED = Topic(
    "totals_fitted",
    "{count:,} rows ({names}) look like totals of other rows, but were fitted as areas. Remove "
    "them if they are totals.",
    _COUNTED_TWICE,
)
TOTAL_WITHHELD = Topic(
    "total_withheld",
    "{which} row ({names}) looks like the total of other rows, and was left out, "
    f"{_GIVES_AWAY}.",
)
TOTALS_WITHHELD = Topic(
    "totals_withheld",
    "{count:,} rows ({names}) look like totals of other rows, and were left out, "
    f"{_GIVES_AWAY}.",
)
LEVEL_LEFT_OUT = Topic(
    "total_level_left_out",
    "In column {column!r}, {names} looks like the total of other values, as its label says, so its "
    "rows ({count:,}) were left out. aggregate() (--aggregate) gives totals of the rest.",
)
LEVEL_FITTED = Topic(
    "total_level_fitted",
    "In column {column!r}, {names} looks like the total of other values, but its rows ({count:,}) "
    "were fitted beside theirs, which counts cases twice. Remove them if they are totals.",
    _COUNTED_TWICE,
)
LEVEL_WITHHELD = Topic(
    "total_level_withheld",
    "In column {column!r}, {names} looks like the total of other values, so its rows ({count:,}) "
    f"were left out, {_GIVES_AWAY}.",
)
TOTALS_UNPLACED = Topic(
    "totals_unplaced",
    "The rows add up to several times the largest of them, so some seem to be regions that hold "
    "the others. Keep only the areas of one kind.",
    "Some areas seem to contain others, so some people may be counted twice.",
)


class _Verdict(NamedTuple):
    """How to say what became of one row, of several, and of a time or a stratum."""

    row: Topic
    rows: Topic
    level: Topic


_LEFT_OUT = _Verdict(TOTAL_LEFT_OUT, TOTALS_LEFT_OUT, LEVEL_LEFT_OUT)
_FITTED = _Verdict(TOTAL_FITTED, TOTALS_FITTED, LEVEL_FITTED)
_WITHHELD = _Verdict(TOTAL_WITHHELD, TOTALS_WITHHELD, LEVEL_WITHHELD)


class Reading(NamedTuple):
    """The rows of a table that are to be fitted, with their sample."""

    table: Table
    labels: pd.Index
    sample: Sample
    regions: dict[Hashable, pd.Series]
    """The `repeating_columns`."""


def read_without_totals(
    declaration: Declaration, formula: Formula, whole: Table, remarks: Remarks
) -> Reading:
    """Read the response and the size of the rows that are not totals."""
    if declaration.totals is not None:
        reader = SampleReader(declaration, formula, whole.without(declaration.totals.rows), remarks)
        sample = reader.read()
        remarks.warnings += declaration.totals.warnings
        regions = repeating_columns(reader.table, formula.response_columns)
        return Reading(reader.table, reader.labels, sample, regions)

    is_protected = declaration.protect is not None
    labelled, doubtful = _labelled(whole, _counts(declaration, formula, whole))
    withheld = np.zeros(len(labelled), bool)
    # Taking totals away may uncover more, such as the regions under a nation.
    while True:
        remarks.clear()
        reader = SampleReader(declaration, formula, whole.without(labelled | withheld), remarks)
        table, sample = reader.table, reader.read()
        regions = repeating_columns(table, formula.response_columns)
        sums = _sums(table, sample, list(regions.values()), counts=reader.family.counts)
        confirmed = _confirmed(table, sample, sums.rows, doubtful[table.rows])
        if confirmed.any():
            labelled[table.rows[confirmed]] = True
        elif is_protected and (unsafe := sums.rows | _containing_others(table)).any():
            withheld[table.rows[unsafe]] = True
        else:
            break
    if sums.unplaced and is_protected:
        raise DataError(
            f"{TOTALS_UNPLACED.note()} With {spelt('protect')} none may stay, {_GIVES_AWAY}."
        )
    remarks.warnings += [
        *_describe(whole, labelled, _LEFT_OUT),
        *_describe(whole, withheld, _WITHHELD),
        *_describe(table, sums.rows, _FITTED),
    ]
    if sums.unplaced:
        remarks.warnings.append(TOTALS_UNPLACED.note())
    return Reading(table, reader.labels, sample, regions)


def is_about_totals(note: Note | str) -> bool:
    """Tell whether a warning is one of this module's."""
    topics = (*_LEFT_OUT, *_FITTED, *_WITHHELD, TOTALS_UNPLACED)
    return isinstance(note, Note) and note.topic in topics


def _area_names(table: Table) -> list[pd.Series | pd.Index]:
    label = table.roles.get("label")
    return table.id_parts if label is None else [*table.id_parts, label]


def _marked(column: pd.Series | pd.Index, certain: bool) -> np.ndarray:
    """Mark the cells that call their row a total, looking at each distinct label once."""
    try:
        codes, labels = pd.factorize(column)
    except (TypeError, NotImplementedError):
        return labelled_as_total(column, certain=certain)
    return np.append(labelled_as_total(labels, certain=certain), False)[codes]


def _rare(marked: np.ndarray) -> np.ndarray:
    """Drop the marks of a word that most rows share: "Kent: total" is about something else."""
    return marked & (2 * marked.sum() <= len(marked))


def _called_total(table: Table, rows: np.ndarray) -> np.ndarray:
    """Mark those of `rows` that any column calls a total, such as one of notes or of names."""
    found = np.zeros(len(rows), bool)
    if rows.any():
        for _, column in table.frame.items():
            if _marked(column[rows], certain=True).any():
                found |= rows & _rare(_marked(column, certain=True))
    return found


def _counts(declaration: Declaration, formula: Formula, table: Table) -> np.ndarray:
    """Return the counts that are plain numbers, and NaN for all else."""
    if not (table.within and formula.plain_response and get_family(declaration.family).counts):
        return np.full(len(table.frame), np.nan)
    column = find_column(table.frame, formula.response_columns[0])
    return read_numbers(column, declaration.codes).values


def _total_levels(table: Table, key: pd.Series, counts: np.ndarray) -> np.ndarray:
    """Mark the rows of the times or strata that are called totals, unless their counts deny it.

    "ALL" is a leukaemia, and "Total hip replacement" an operation.
    """
    marked = _marked(key, certain=False)
    if marked.all() or not marked.any():
        return np.zeros(len(marked), bool)
    others = [column for column in table.key_columns if column is not key]
    place = combined([pd.factorize(column)[0] for column in others or [key]])
    largest_part = pd.Series(np.where(marked, np.nan, counts)).groupby(place).transform("max")
    excess = counts - largest_part.to_numpy()
    for level in key[marked].unique():
        rows = key.isin([level]).to_numpy()
        compared = excess[rows & ~np.isnan(excess)]
        if len(compared) and np.mean(compared < 0) > _MOST_SHORTFALLS:
            marked &= ~rows
    return marked


def _labelled(table: Table, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows whose labels say that they are totals, and those that might."""
    sure = np.zeros(len(table.frame), bool)
    doubtful = sure.copy()
    for column in _area_names(table):
        if (likely := _rare(_marked(column, certain=False))).any():
            sure[likely] |= labelled_as_total(column[likely], certain=True)
            doubtful |= likely
    for column in table.within:
        sure |= _total_levels(table, column, counts)
    if table.ids:
        sure |= _called_total(table, is_blank(table.ids[0]))
    return sure, doubtful & ~sure


def _sums(table: Table, sample: Sample, regions: list[pd.Series], *, counts: bool) -> Sums:
    found = [find_sums(each, table.id_parts, table.within, regions) for each in sample.additive]
    if not counts:
        # Rates do not add up, but a region's is far more precise than those of its parts.
        found.append(find_sums([], table.id_parts, table.within, precision=sample.n))
    rows = np.zeros(len(table.frame), bool)
    for each in found:
        rows |= each.rows
    return Sums(rows, {}, any(each.unplaced for each in found))


def _confirmed(table: Table, sample: Sample, sums: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """Mark the totals that figures and labels show together."""
    sure = _called_total(table, sums)
    if doubtful.any() and not doubtful.all():
        largest = np.zeros(len(sums), bool)
        if table.within:
            peers = [pd.factorize(column)[0] for column in table.within]
            others = pd.Series(np.where(doubtful, np.nan, sample.n))
            largest = sample.n > others.groupby(peers).transform("max").to_numpy()
        sure |= doubtful & (sums | largest | (sample.n > sample.n[~doubtful].max()))
    return sure


def _containing_others(table: Table) -> np.ndarray:
    """Mark the rows whose period or age band holds another, whether or not the figures add up."""
    rows = np.zeros(len(table.frame), bool)
    if (time := table.roles.get("time")) is not None:
        rows |= pooled_periods(time, Clock.learn(time, None))
    for column in table.strata:
        rows |= wider_bands(column)
    return rows


def _describe(table: Table, rows: np.ndarray, verdict: _Verdict) -> list[Note]:
    """Name the times and strata of which every row is marked, and then any other marked rows."""
    if not rows.any():
        return []
    notes = []
    others = rows.copy()
    for column in table.within:
        in_level = ~column.isin(column[~rows].unique()).to_numpy()
        if (in_level & others).any():
            names = first_few(column[in_level].unique())
            count = int(in_level.sum())
            notes.append(verdict.level.note(column=str(column.name), names=names, count=count))
            others &= ~in_level
    places = np.flatnonzero(others)
    if not len(places):
        return notes
    # Only the first few are quoted, but all are counted.
    quoted = [_row_name(table, place) for place in places[:_MOST_NAMED]]
    listed = first_few([*quoted, *places[_MOST_NAMED:]], _MOST_NAMED)
    if len(places) > 1:
        return [*notes, verdict.rows.note(count=len(places), names=listed)]
    which = {0: "The first", len(rows) - 1: "The last"}.get(int(places[0]), "One")
    return [*notes, verdict.row.note(which=which, names=listed)]


def _row_name(table: Table, place: int) -> str:
    columns = list(table.key_columns)
    if "label" in table.roles:
        columns.append(table.roles["label"])
    cells = [column.array[place] for column in columns]
    name = " ".join(str(cell).strip() for cell in cells if pd.isna(cell) is not True).strip()
    return name or f"row {table.rows[place] + 1}"
