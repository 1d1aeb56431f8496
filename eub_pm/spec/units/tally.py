"""The first reading of the census: each area's totals, its regions, and the linked records."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.parallel import run_tasks
from eub_pm.spec.terms.base import indicator
from eub_pm.spec.units.blocks import BlockReader, CensusBlock
from eub_pm.spec.units.columns import read_ids
from eub_pm.spec.units.source import BlockTasks, CensusSource
from eub_pm.tables.cells.ids import spelling


@dataclass(frozen=True, eq=False)
class Sought:
    """What the first reading looks for, besides totals."""

    constants: tuple[str, ...]
    """Columns that may turn out to be the same throughout each area."""
    unit_ids: pd.Index | None
    low: np.ndarray
    high: np.ndarray
    """With `low`, the survey's range in each column of the design."""


@dataclass(frozen=True, eq=False)
class CensusTally:
    """Totals over some of the census's rows. The tables are indexed by area id."""

    totals: pd.DataFrame
    """`rows`, `units`, `people`, and the sum over units of each column of the design."""
    constant_terms: pd.DataFrame
    constant_columns: pd.DataFrame
    """With `constant_terms`, those that vary within no area."""
    beyond: np.ndarray
    """For each column of the design, the units that lie outside the survey's range."""
    categories: dict[str, np.ndarray]
    links: pd.DataFrame
    """For each unit id found: the survey's `record`; the census's `row`, `area` and `size`."""
    gaps: Counter[str]
    incomplete: pd.Series
    empty: pd.Series
    """With `incomplete`, the rows left out, by area id; those with no id are under ""."""

    def __add__(self, other: CensusTally) -> CensusTally:
        seen = dict(self.categories)
        for alias, occurs in other.categories.items():
            seen[alias] = seen.get(alias, False) | occurs
        return CensusTally(
            _summed(self.totals, other.totals),
            _agreeing(self.constant_terms, other.constant_terms),
            _agreeing(self.constant_columns, other.constant_columns),
            self.beyond + other.beyond,
            seen,
            _joined(self.links, other.links),
            self.gaps + other.gaps,
            _summed(self.incomplete, other.incomplete),
            _summed(self.empty, other.empty),
        )


def tally_census(
    source: CensusSource, reader: BlockReader, sought: Sought, n_jobs: int | None, progressbar: bool
) -> CensusTally:
    """Read the whole census once."""
    tasks = BlockTasks(source, reader.block_rows, (reader, sought))
    tallies = run_tasks(_tally, tasks, "Checking the census", n_jobs, progressbar)
    return sum(tallies, start=next(tallies))


def _tally(frame: pd.DataFrame, start: int, reader: BlockReader, sought: Sought) -> CensusTally:
    block, declared = reader.read(frame), reader.declared
    members = indicator(block.area, len(block.ids)).T
    totals = pd.DataFrame(members @ (block.design * block.count[:, None]), index=block.ids)
    totals["rows"] = members @ np.ones(len(block.rows))
    totals["units"] = members @ block.count
    totals["people"] = members @ (block.count * block.size)
    outside = (block.design < sought.low) | (block.design > sought.high)
    areas = frame[declared.area]
    return CensusTally(
        totals,
        constant_within(pd.DataFrame(block.design, copy=False), block.area, block.ids),
        constant_within(frame[list(sought.constants)].iloc[block.rows], block.area, block.ids),
        block.count @ outside,
        block.categories,
        _links(frame, start, block, declared.unit_id, sought.unit_ids),
        Counter(block.gaps),
        _rows_by_area(areas[block.incomplete]),
        _rows_by_area(areas[block.empty]),
    )


def constant_within(frame: pd.DataFrame, area: np.ndarray, ids: pd.Index) -> pd.DataFrame:
    """Return, by area, those columns that have one value throughout every area."""
    member = np.zeros(len(ids), int)
    member[area] = np.arange(len(area))
    kept = {}
    for name, column in frame.items():
        is_complete = column.dtype.kind in "biuf" and not column.hasnans
        values = column.to_numpy() if is_complete else pd.factorize(column)[0]
        if (values == values[member][area]).all():
            kept[name] = np.asarray(column.iloc[member])
    return pd.DataFrame(kept, index=ids)


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Stack two tables, without letting an empty one change the other's types."""
    if not len(first) or not len(second):
        return first if len(first) else second
    return pd.concat([first, second])


def _summed(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    return _joined(first, second).groupby(level=0, sort=False).sum()


def _agreeing(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    if not len(first) or not len(second):
        return _joined(first, second)
    shared = [name for name in first if name in second]
    both = pd.concat([first[shared], second[shared]])
    return constant_within(both, *pd.factorize(both.index))


def _rows_by_area(areas: pd.Series) -> pd.Series:
    named = areas.dropna()
    codes, ids = read_ids(named)
    counts = pd.Series(np.bincount(codes, minlength=len(ids)), spelling(ids))
    return _summed(counts, pd.Series([len(areas) - len(named)], [""]))


def _links(
    frame: pd.DataFrame, start: int, block: CensusBlock, name: str | None, wanted: pd.Index | None
) -> pd.DataFrame:
    record = np.full(len(block.rows), -1)
    if name is not None and wanted is not None:
        record = _positions(frame[name].iloc[block.rows], wanted)
    found = record >= 0
    return pd.DataFrame(
        {
            "record": record[found],
            "row": start + block.rows[found],
            "area": block.ids[block.area[found]],
            "size": block.size[found],
        }
    )


def _positions(column: pd.Series, wanted: pd.Index) -> np.ndarray:
    """Return each id's position in `wanted`, or −1. One side may hold numbers as text."""
    if column.dtype.kind in "iuf":
        numbers = pd.to_numeric(pd.Series(wanted), errors="coerce").dropna().drop_duplicates()
        return np.append(numbers.index, -1)[pd.Index(numbers).get_indexer(column)]
    texts = column.astype("string").str.strip()
    if wanted.dtype.kind in "iu":
        texts = texts.str.replace(r"^0+(\d)", r"\1", regex=True)
    return spelling(wanted).get_indexer(texts.to_numpy(object, na_value=""))
