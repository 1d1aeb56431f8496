"""Turning one block of the census's rows into arrays, in the survey's own terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.spec.formula import Formula
from eub_pm.spec.units.columns import gaps, naming, read_ids, read_weights, row_labels
from eub_pm.spec.units.declaration import UnitDeclaration
from eub_pm.spec.units.survey import SurveyRecords
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import one_at_a_time, refuse, to_numbers
from eub_pm.tables.cells.ids import as_index, locate

_MOST_ROWS, _FEWEST_ROWS = 250_000, 10_000
_MOST_CELLS = 4_000_000
"""Of a block's design, a few copies of which are alive at once."""


@dataclass(frozen=True, eq=False)
class CensusBlock:
    """The rows of a block that are complete and stand for someone."""

    rows: np.ndarray
    """Their positions in the block."""
    area: np.ndarray
    """Each one's position in `ids`."""
    ids: pd.Index
    design: np.ndarray
    count: np.ndarray
    size: np.ndarray
    categories: dict[str, np.ndarray]
    """Which of the survey's categories occur, by covariate."""
    incomplete: np.ndarray
    """Over all of the block's rows, as is `empty`."""
    empty: np.ndarray
    gaps: dict[str, int]


@dataclass(frozen=True, eq=False)
class BlockReader:
    """What is needed to read the census as the survey was read."""

    declared: UnitDeclaration
    formula: Formula
    levels: dict[str, pd.Series | None]
    """By the formula's alias of each covariate: its categories, or None if it holds numbers."""

    @classmethod
    def like(cls, declared: UnitDeclaration, survey: SurveyRecords) -> BlockReader:
        """Let the survey settle which covariates are categories, so that all blocks agree."""
        levels = {
            str(alias): None if column.dtype.kind == "f" else column.drop_duplicates()
            for alias, column in survey.covariates.items()
        }
        return cls(declared, survey.formula, levels)

    @property
    def columns(self) -> list[str]:
        """The columns in which every row needs a value."""
        declared = self.declared
        weights = (name for name in (declared.count, declared.census_weight) if name is not None)
        return [declared.area, *self.formula.covariate_columns, *weights]

    @property
    def block_rows(self) -> int:
        """How many rows to read at a time."""
        return int(np.clip(_MOST_CELLS // len(self.formula.terms), _FEWEST_ROWS, _MOST_ROWS))

    @one_at_a_time
    def read(self, block: pd.DataFrame) -> CensusBlock:
        """Check a block, and return its arrays."""
        declared = self.declared
        with naming("census"):
            codes = Codes.declared(declared.missing)
            incomplete, counts = gaps(block, self.columns, codes, declared.on_missing)
            count, size = np.zeros((2, len(block)))
            complete = block[~incomplete] if counts else block
            count[~incomplete] = read_weights(complete, declared.count)
            size[~incomplete] = read_weights(complete, declared.census_weight)
            kept = count * size > 0
            frame = block if kept.all() else block[kept]
            design, categories = self._design(frame)
        return CensusBlock(
            np.flatnonzero(kept),
            *read_ids(frame[declared.area]),
            design,
            count[kept],
            size[kept],
            categories,
            incomplete,
            ~kept & ~incomplete,
            counts,
        )

    def _design(self, frame: pd.DataFrame) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        if not len(frame):
            return np.empty((0, len(self.formula.terms))), {}
        labels, columns, categories = row_labels(frame), {}, {}
        for alias, levels in self.levels.items():
            column = frame[self.formula.names.columns[alias]]
            if levels is None:
                columns[alias] = _numbers(column, labels)
                continue
            position = _categories(column, levels)
            categories[alias] = np.bincount(position, minlength=len(levels)) > 0
            if levels.dtype.kind == "O" and not isinstance(levels.dtype, pd.CategoricalDtype):
                columns[alias] = pd.Categorical(levels).take(position)
            else:
                columns[alias] = levels.array.take(position)
        covariates = pd.DataFrame(columns, index=range(len(frame)), copy=False)
        return self.formula.apply(covariates, labels), categories


def _numbers(column: pd.Series, labels: pd.Index) -> np.ndarray:
    values = to_numbers(column, labels, "The survey has numbers there. Correct those cells.")
    remedy = "Empty those cells, or name their code with missing= (--missing)."
    refuse(np.isnan(values), labels, f"Column {column.name!r} is not a number", remedy)
    return values


def _categories(column: pd.Series, levels: pd.Series) -> np.ndarray:
    """Return each row's position among the survey's categories."""
    codes, found = pd.factorize(column)
    distinct = as_index(np.asarray(found))
    if levels.dtype.kind == "b" and distinct.isin([0, 1]).all():
        distinct = as_index(np.asarray(found, bool))
    position = locate(distinct, as_index(levels))
    if (position < 0).any():
        raise DataError(
            f"Covariate {column.name!r} has a category that the survey lacks "
            f"({first_few(distinct[position < 0])}; the survey has {first_few(levels)}). Its "
            "effect cannot be estimated: merge it with another, or code both tables alike."
        )
    return position[codes]
