"""Keeping protected counts out of `Areas`, in whichever column they stand.

The response is censored before anything reads it. Other columns may give its counts away too, as
a rate does. Each is judged on the open rows alone, so that a verdict tells nothing of the others.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.censoring import hidden_in_range
from eub_pm.spec.declaration import Declaration, spelt
from eub_pm.spec.formula import Formula
from eub_pm.spec.grouping import has_groups, other_columns
from eub_pm.spec.sample import Sample
from eub_pm.spec.table import Table, with_columns
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import find_column, name_key, parse_numbers
from eub_pm.tables.cells.numbers import read_numbers
from eub_pm.tables.cells.totals import resolution

SORTED_BY_COUNT = Topic(
    "sorted_by_count",
    "The rows are in order of their {measure}, and results keep that order, so a row's place hints "
    "at its protected count. Sort the table by area.",
)

_MOST_ROWS = 2_000
"""So many open rows are enough to recognise a column that was computed from the counts."""
_FEWEST_ROWS = 8
_NEARLY_ALL = 0.97
_FEWEST_STEPS = 15
"""From one row to the next; fewer may well all go one way."""
_LIKE_THE_SIZE = 0.8
"""The correlation of logarithms above which a column is another measure of size."""
_CLEARLY_MORE = 5
"""How many times its rounding a column must vary, beyond its size, for an exact fit to tell."""
_NAME = re.compile(r"\W*[^\W\d_].*", re.DOTALL)
"""Text that starts with a letter, unlike "3*", "<5" and "1-4"."""


class _Open(NamedTuple):
    """The rows whose counts may be published."""

    rows: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> _Open:
        rows = np.flatnonzero((sample.n > 0) & ~sample.censored)
        return cls(rows, sample.z[rows], sample.n[rows])

    @property
    def measures(self) -> dict[str, np.ndarray]:
        return {"counts": self.counts, "rates": self.counts / self.sizes}

    def some_positive(self) -> _Open:
        """Return a spread of the rows whose count is above zero."""
        places = np.flatnonzero(self.counts > 0)
        places = places[:: len(places) // _MOST_ROWS + 1]
        return _Open(self.rows[places], self.counts[places], self.sizes[places])


def with_counts_hidden(
    declaration: Declaration, formula: Formula, frame: pd.DataFrame
) -> pd.DataFrame:
    """Return `frame` with the counts that must stay secret replaced by their range."""
    if declaration.censors and not formula.plain_response:
        raise DataError(
            f"Counts can be censored only as they stand. Put a plain column left of ~, not "
            f"{formula.response_name}."
        )
    secret = declaration.protected_range
    if secret is None:
        return frame
    (name,) = formula.response_columns
    if name_key(name) in map(name_key, formula.covariate_columns) or name in frame.index.names:
        raise DataError(f"With {spelt('protect')}, {name!r} can only be the response.")
    if any(secret[0] <= code <= secret[1] for code in declaration.codes.values):
        raise DataError(
            f"A code of {spelt('missing')} lies in the range of {spelt('protect')}, so it cannot "
            "be told from a count. Empty those cells beforehand."
        )
    return with_columns(frame, {name: hidden_in_range(find_column(frame, name), secret)})


def refuse_telling_columns(
    used: list[pd.Series | pd.Index], table: Table, sample: Sample, response: str
) -> None:
    """Refuse a column in use that was computed from the counts: a copy, a rate, the non-cases."""
    known = _Open.of(sample).some_positive()
    if len(known.rows) < _FEWEST_ROWS:
        return
    denominators = [known.sizes]
    for name, column in table.frame.items():
        if name_key(name) != name_key(response):
            values = _numbers(column, known)
            if (values > 0).all() and _is_a_size(values, known):
                denominators.append(values)
    for each in used:
        if _quotes_counts(each, known) or _is_computed(_numbers(each, known), known, denominators):
            raise DataError(
                f"Column {each.name!r} follows from the counts in {response!r}, so it would give "
                f"away those that {spelt('protect')} hides. Leave it out of the model."
            )


def doubt_order(table: Table, labels: pd.Index, sample: Sample) -> list[Note]:
    """Warn of rows that are sorted by their counts or rates, within each time and stratum."""
    known = _Open.of(sample)
    peers = table.keys_of(labels).peers(labels)[known.rows]
    order = np.argsort(peers, kind="stable")
    follows = np.diff(peers[order]) == 0

    def is_sorted(values: np.ndarray) -> bool:
        steps = np.sign(np.diff(values[order])[follows])
        steps = steps[steps != 0]
        return len(steps) >= _FEWEST_STEPS and (1 + abs(steps.mean())) / 2 >= _NEARLY_ALL

    if is_sorted(known.sizes):
        return []
    measures = [name for name, values in known.measures.items() if is_sorted(values)]
    return [SORTED_BY_COUNT.note(measure=name) for name in measures[:1]]


def safe_regions(
    table: Table, labels: pd.Index, sample: Sample, response: str
) -> dict[Hashable, pd.Series]:
    """Return the unused columns that name each area's region, and so may be kept.

    Numbers never do, since a region's total of the counts would look just like its code. Where an
    area has an open row, its region is taken from that.
    """
    known = _Open.of(sample)
    if not len(known.rows):
        return {}
    area = pd.factorize(table.keys_of(labels).areas(labels))[0]
    source = np.empty(area.max() + 1, int)
    source[area] = np.arange(len(area))
    source[area[known.rows]] = known.rows
    one_for_each = np.unique(source[area[known.rows]])

    regions = {}
    for name, column in other_columns(table, [response]).items():
        shown = column.iloc[known.rows]
        if not has_groups(column.iloc[one_for_each]) or not _are_names(shown):
            continue
        region = pd.factorize(shown)[0]
        is_of_area = (pd.Series(region).groupby(area[known.rows]).nunique() == 1).all()
        if is_of_area and not _are_classes(region, known):
            cells = pd.Series(column.to_numpy(object)[source[area]])
            # A value that only hidden rows have may well be a remark on their counts.
            regions[name] = cells.where(cells.isin(shown.dropna().unique()))
    return regions


def _numbers(column: pd.Series | pd.Index, known: _Open) -> np.ndarray:
    if column.dtype.kind in "mM":
        return np.full(len(known.rows), np.nan)
    return read_numbers(pd.Series(column.array[known.rows]), Codes()).values


def _is_a_size(values: np.ndarray, known: _Open) -> bool:
    """Tell a rate's denominator from the rate: the counts over either one give the other."""
    if not np.isfinite(values).all() or not np.ptp(values) or not np.ptp(known.sizes):
        return False
    return bool(np.corrcoef(np.log(values), np.log(known.sizes))[0, 1] > _LIKE_THE_SIZE)


def _quotes_counts(column: pd.Series | pd.Index, known: _Open) -> bool:
    """Tell whether cells spell out their row's count, as "Kent (12)" does."""
    cells = zip(column.array[known.rows], known.counts, strict=True)
    quoting = [f"{count:.12g}" in re.findall(r"\d+", str(cell)) for cell, count in cells]
    return len(np.unique(known.counts)) > 2 and bool(np.mean(quoting) >= _NEARLY_ALL)


def _is_computed(values: np.ndarray, known: _Open, denominators: list[np.ndarray]) -> bool:
    """Tell whether the counts explain, to within rounding, what the sizes leave of a column."""
    rows = np.isfinite(values)
    if rows.sum() < _FEWEST_ROWS or not np.ptp(values[rows]):
        return False
    rounding = resolution(np.abs(values[rows]))
    of_size = [np.ones(len(values)), known.sizes, np.log(known.sizes)]

    def largest_miss(columns: list[np.ndarray]) -> float:
        design = np.column_stack(columns)[rows]
        design /= np.abs(design).max(axis=0).clip(np.finfo(float).tiny)
        fitted = design @ np.linalg.lstsq(design, values[rows])[0]
        return float(np.abs(values[rows] - fitted).max())

    if largest_miss(of_size) <= _CLEARLY_MORE * rounding:
        return False
    others = [each for each in denominators if not np.array_equal(each, values)]
    return any(largest_miss([*of_size, each]) <= rounding for each in _derived(known, others))


def _derived(known: _Open, denominators: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield what is commonly computed from a count."""
    for denominator in (1.0, *denominators):
        rate = known.counts / denominator
        yield rate
        yield np.log(rate)
        yield np.sqrt(known.counts) / denominator  # the rate's standard error
    yield np.log1p(known.counts)


def _are_names(column: pd.Series) -> bool:
    levels = pd.Series(column.dropna().unique(), dtype=object)
    if not all(isinstance(level, str) and _NAME.fullmatch(level) for level in levels):
        return False
    return len(levels) > 1 and bool(parse_numbers(levels)[1].all())


def _are_classes(level: np.ndarray, known: _Open) -> bool:
    """Tell whether levels are classes of the counts or rates, as "low" and "high" or "odd" are."""
    per_count = pd.Series(level).groupby(known.counts)
    repeats = len(level) - per_count.ngroups
    if repeats >= _FEWEST_ROWS and (per_count.nunique() == 1).all():
        return True
    for values in known.measures.values():
        ranges = pd.Series(values).groupby(level).agg(["min", "max"]).sort_values(["min", "max"])
        if (ranges["max"].to_numpy()[:-1] <= ranges["min"].to_numpy()[1:]).all():
            return True
    return False
