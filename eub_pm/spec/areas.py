"""The validated arrays that everything downstream works on."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.families import Family
from eub_pm.families.transforms import IDENTITY, Transform
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.design import Basis
from eub_pm.spec.formula import Formula
from eub_pm.spec.structure import Structure
from eub_pm.spec.table import keys_of
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.keys import Keys


def read_only(array: Any) -> np.ndarray:
    """Return `array` as floats that cannot be written to."""
    array = np.ascontiguousarray(array, dtype=float)
    array.setflags(write=False)
    return array


class Variances(NamedTuple):
    """Sampling variances on the user's scale, NaN where there is none."""

    given: np.ndarray
    used: np.ndarray
    sample_size: np.ndarray | None = None
    smoothed: bool = False
    pooled: bool = False


class Censoring(NamedTuple):
    """The range, ends included, in which each hidden count lies; NaN where it is known."""

    low: np.ndarray
    high: np.ndarray
    ranges: tuple[tuple[float, float], ...]
    """The distinct ranges as declared or written, before any is cut at an area's trials."""


class Rescaling(NamedTuple):
    """What a transform took away: the estimates as given, and the log of its slope at each."""

    direct: np.ndarray
    log_jacobian: np.ndarray


@dataclass(frozen=True, eq=False)
class Display:
    """How a person reads the areas and their rates. Nothing in `Areas` is scaled by `per`."""

    names: pd.Index | None = None
    per: float = 1
    unit: str | None = None
    label_column: str | None = None


@dataclass(frozen=True, eq=False)
class Areas:
    """One entry for each input row, totals apart. An area with no sample has `z` and `n` of zero.

    With a transform, `z` and `n` are on the modelled scale. A censored area counts as sampled,
    and its `z` is the midpoint of its range.
    """

    family: Family
    labels: pd.Index
    z: np.ndarray
    n: np.ndarray
    design: np.ndarray
    basis: Basis
    formula: Formula
    area_column: str | None = None
    size_description: str = ""
    warnings: tuple[Note | str, ...] = field(default=())
    transform: Transform = IDENTITY
    rescaling: Rescaling | None = None
    variances: Variances | None = None
    """Set if there is a transform or a sample size; otherwise the variance is 1 / n."""
    censoring: Censoring | None = None
    display: Display = field(default_factory=Display)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The raw columns that the formulas use, under their own names; never the response."""
    size_column: str | None = None
    notes: tuple[Note | str, ...] = ()
    """Sentences for the summary that are not warnings."""
    structure: Structure = field(default_factory=Structure)
    kept: np.ndarray | None = None
    """The value of `rows`, if any row was left out."""
    id_columns: tuple[Hashable, ...] = ()
    """Where new rows have their ids, if not in the index."""
    codes: Codes = field(default_factory=Codes)
    """What stands for a missing value, in new rows too."""
    median_sizes: Mapping[str, float] = field(default_factory=dict)
    """What stands in for a size column where it is a covariate of a row that has none."""
    declaration: Declaration | None = None
    """The options as declared, in plain values."""
    strata: Mapping[str, pd.Index] = field(default_factory=dict)
    """The levels of each stratum, in their natural order."""
    population: np.ndarray | None = None
    """How many people each row stands for, sampled or not; 0 for an empty cell.

    For a rate it is the exposure, and NaN where a row with no count has none.
    """
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The table's columns that sort rows into regions or the like. A cell may be missing."""

    @cached_property
    def sampled(self) -> np.ndarray:
        """Which areas have a sample."""
        return self.n > 0

    @property
    def keys(self) -> Keys:
        """What each level of `labels` stands for."""
        return keys_of(self.labels, self.structure.time_column, tuple(self.strata))

    @property
    def sample_size(self) -> np.ndarray | None:
        """How many units each row's sample has, if known: the trials, or `sample_size`."""
        if "trials" in self.family.size_options:
            return self.n
        if self.variances is None or self.variances.sample_size is None:
            return None
        return np.where(self.sampled, self.variances.sample_size, 0.0)

    @property
    def rows(self) -> np.ndarray:
        """Each area's position in the input."""
        return np.arange(len(self.z)) if self.kept is None else self.kept

    @property
    def censored(self) -> np.ndarray:
        """Which areas have a count that is known only to lie in a range."""
        if self.censoring is None:
            return np.zeros(len(self.z), bool)
        return ~np.isnan(self.censoring.low)

    @property
    def smoothed(self) -> bool:
        """Whether the sampling variances were moderated."""
        return self.variances is not None and self.variances.smoothed

    @property
    def pooled(self) -> bool:
        """Whether the sampling variances were pooled."""
        return self.variances is not None and self.variances.pooled

    @property
    def direct(self) -> np.ndarray:
        """The direct estimates on the user's scale, NaN where unsampled or censored."""
        given = self.rescaling.direct if self.rescaling else self.family.direct(self.z, self.n)
        return np.where(self.sampled & ~self.censored, given, np.nan)

    @property
    def direct_se(self) -> np.ndarray:
        """The standard errors of `direct`, as given or from the count."""
        direct = self.direct
        if self.variances is None:
            variance = self.family.variance(direct) / np.where(self.sampled, self.n, np.nan)
        else:
            variance = self.variances.given
        return np.where(np.isnan(direct), np.nan, np.sqrt(variance))

    @property
    def log_jacobian(self) -> np.ndarray:
        """What to add to each log density of `z` to get one of the user's estimate."""
        return self.rescaling.log_jacobian if self.rescaling else np.zeros(len(self.z))

    def only_sampled(self, array: np.ndarray) -> np.ndarray:
        """Return the rows of `array` that belong to sampled areas."""
        return array if self.sampled.all() else array[self.sampled]


def tables_to_estimate(fitted: Areas, new: Areas | None, with_fitted: bool) -> list[Areas]:
    """Return the tables whose rows `Result.posterior` is asked for, in order."""
    if new is None:
        return [fitted]
    return [fitted, new] if with_fitted else [new]
