"""The second reading of the census, which merges people whose predictions are nearly equal.

A cell keeps its people's mean covariates, so a draw of the slopes moves it as it would move them.
Whatever follows then costs the same for an area of a thousand as for one of a million.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.parallel import run_tasks
from eub_pm.engines.units.regressors import Regressors
from eub_pm.spec.terms.base import indicator
from eub_pm.spec.units.blocks import BlockReader
from eub_pm.spec.units.matched import SurveyAndCensus
from eub_pm.spec.units.source import BlockTasks

WIDTH = 1 / 8
"""Of a cell, in SDs of the error. Merging takes width² / 12, or 0.13%, off a person's variance."""
_SIZE_CLASSES_PER_DOUBLING = 4
"""Enough to keep households of 1 to 7 people apart."""


@dataclass(frozen=True, eq=False)
class PeopleCells:
    """The census's units whose values are unknown, in order of area."""

    keys: np.ndarray
    """(cells, 3): the area, the step of the prediction, and the class of the census weight."""
    sums: np.ndarray
    """(cells, 2 + columns): the units, the people, and the people's sum of each column."""

    @classmethod
    def merged(cls, parts: Sequence[PeopleCells]) -> PeopleCells:
        """Add up the cells that have the same keys."""
        keys = np.concatenate([part.keys for part in parts])
        order = np.lexsort(keys.T[::-1])
        is_first = np.ones(len(keys), bool)
        is_first[1:] = np.diff(keys[order], axis=0).any(axis=1)
        cell = np.empty(len(keys), int)
        cell[order] = np.cumsum(is_first) - 1
        count, start = int(is_first.sum()), 0
        sums = np.zeros((count, parts[0].sums.shape[1]))
        for part in parts:
            own, position = np.unique(cell[start : start + len(part.keys)], return_inverse=True)
            sums[own] += indicator(position, len(own)).T @ part.sums
            start += len(part.keys)
        return cls(keys[order[is_first]], sums)

    def of_area(self, area: int) -> np.ndarray:
        """Return one area's rows of `sums`."""
        return self.sums[slice(*np.searchsorted(self.keys[:, 0], [area, area + 1]))]


@dataclass(frozen=True, eq=False)
class _Merging:
    """What a worker needs to turn a block into cells."""

    reader: BlockReader
    ids: pd.Index
    known_rows: np.ndarray
    regressors: Regressors
    steps: np.ndarray
    """The slopes, over the width of a cell."""


def census_cells(
    units: SurveyAndCensus,
    regressors: Regressors,
    slopes: np.ndarray,
    unit_sd: float,
    n_jobs: int | None,
    progressbar: bool,
) -> PeopleCells:
    """Read the census, and merge it."""
    if units.declared.means:
        return _from_means(units, regressors)
    steps = slopes / (WIDTH * unit_sd)
    merging = _Merging(units.reader, units.census_ids, units.known.rows, regressors, steps)
    tasks = BlockTasks(units.source, units.reader.block_rows, (merging,))
    parts: list[PeopleCells] = []
    for part in run_tasks(_of_block, tasks, "Predicting the census", n_jobs, progressbar):
        parts.append(part)
        # Merging only when the new cells outnumber the old keeps time in proportion to the rows.
        if sum(len(each.keys) for each in parts[1:]) > len(parts[0].keys):
            parts = [PeopleCells.merged(parts)]
    cells = PeopleCells.merged(parts)
    return PeopleCells(np.asfortranarray(cells.keys), cells.sums)  # its areas are searched often


def _of_block(frame: pd.DataFrame, start: int, merging: _Merging) -> PeopleCells:
    block = merging.reader.read(frame)
    unknown = ~np.isin(start + block.rows, merging.known_rows)
    columns = merging.regressors.people(block.design[unknown])
    count, size = block.count[unknown], block.size[unknown]
    keys = [
        merging.ids.get_indexer(block.ids)[block.area[unknown]],
        np.floor(columns @ merging.steps),
        np.rint(_SIZE_CLASSES_PER_DOUBLING * np.log2(size)),
    ]
    people = count * size
    sums = np.column_stack([count, people, columns * people[:, None]])
    return PeopleCells.merged([PeopleCells(np.column_stack(keys), sums)])


def _from_means(units: SurveyAndCensus, regressors: Regressors) -> PeopleCells:
    """Make one cell of each area, less its sample. With no count it has endless units."""
    areas = len(units.people)
    totals = regressors.people(units.means[:areas]) * units.people[:, None]
    count, people = np.full(areas, np.inf), units.people
    if units.has_sizes:
        members = indicator(units.survey.area, len(units.ids)).T[:areas]
        totals -= members @ regressors.people(units.survey.design)
        count = people = units.people - units.sample_size[:areas]
    keys = np.column_stack([np.arange(areas), np.zeros((areas, 2))])
    return PeopleCells(keys[people > 0], np.column_stack([count, people, totals])[people > 0])
