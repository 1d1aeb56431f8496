"""The validated survey and census, which everything downstream works on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.spec.formula import Formula
from eub_pm.spec.units.blocks import BlockReader
from eub_pm.spec.units.declaration import UnitDeclaration
from eub_pm.spec.units.source import CensusSource
from eub_pm.tables.geography.graph import Graph


class Respondents(NamedTuple):
    """The survey's records that have a positive weight."""

    y: np.ndarray
    design: np.ndarray
    area: np.ndarray
    weight: np.ndarray
    size: np.ndarray | None
    """The people that each stands for in the census, if that is known."""


class KnownValues(NamedTuple):
    """The members of the census whose values the survey gives."""

    y: np.ndarray
    area: np.ndarray
    size: np.ndarray
    rows: np.ndarray
    """Their positions in the census, if it has a row for each."""


@dataclass(frozen=True, eq=False)
class SurveyAndCensus:
    """A survey and its census. Areas are numbered as in `ids`."""

    declared: UnitDeclaration
    reader: BlockReader
    source: CensusSource
    survey: Respondents
    known: KnownValues
    ids: pd.Index
    """The census's areas, and then any that only the survey has."""
    unit_count: np.ndarray
    """How many units each of the census's areas has; 1 if area means came with no count."""
    people: np.ndarray
    """The same, each counted as often as its census weight says."""
    means: np.ndarray
    """The design's mean in every area of `ids`: over the census if it can be, else the survey."""
    area_level: np.ndarray
    """Which columns of the design are the same for everyone in an area."""
    beyond: np.ndarray
    """For each column of the design, the share of the census that is outside the survey's range."""
    regions: pd.DataFrame
    """The columns that are the same throughout each area, with a row for each of `ids`."""
    terms: tuple[str, ...]
    """The formula's Gaussian terms, as written."""
    graph: Graph | None
    warnings: tuple[Note | str, ...]
    notes: tuple[Note | str, ...]

    @property
    def formula(self) -> Formula:
        """The formula without its Gaussian terms, as learnt from the survey."""
        return self.reader.formula

    @property
    def census_ids(self) -> pd.Index:
        """The areas that get a figure."""
        return self.ids[: len(self.people)]

    @property
    def sample_size(self) -> np.ndarray:
        """The number of records in each area of `ids`."""
        return np.bincount(self.survey.area, minlength=len(self.ids))

    @property
    def has_sizes(self) -> bool:
        """Whether the areas' sizes are known."""
        return not self.declared.means or self.declared.count is not None
