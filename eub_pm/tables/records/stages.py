"""Stratified, multistage designs, and the linearised variance of an area's mean under them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.cells.columns import find_column
from eub_pm.tables.files.cells import spell
from eub_pm.tables.records.domains import Domains, crossed, ratio
from eub_pm.tables.records.inputs import Records

_LONE_RULES = {
    "adjust": "It is compared with the mean of the whole sample, which errs towards larger "
    "standard errors",
    "certainty": "It is taken to be certain of selection, and adds no variance at that stage",
}


@dataclass(frozen=True)
class Stage:
    """The drawing of units from groups: of clusters from strata, or of records from clusters."""

    units: np.ndarray
    """The unit of each record that counts."""
    groups: np.ndarray
    """The group of each such record."""
    drawn: np.ndarray
    """For each group, the number of units in the whole sample."""
    fractions: np.ndarray
    """For each group, the share of its units that were drawn: 0 if with replacement."""
    factors: np.ndarray
    """For each group, what multiplies the sum of squares of its units' totals."""

    def variance(self, domains: Domains, scores: np.ndarray) -> np.ndarray:
        """Return this stage's part of the variance of each area's total of `scores`."""
        # Only the pairs of area and unit that occur are formed. The other units have a total of 0.
        cell, rows = crossed(domains.codes, self.units)
        totals = np.bincount(cell, scores)
        block, cells = crossed(domains.codes[rows], self.groups[rows])
        area, group = domains.codes[rows[cells]], self.groups[rows[cells]]
        drawn = self.drawn[group]
        # A lone unit is compared with the mean over the whole sample, which is 0.
        centre = np.where(drawn > 1, np.bincount(block, totals) / drawn, 0)
        squares = np.bincount(block, (totals - centre[block]) ** 2)
        squares += (drawn - np.bincount(block)) * centre**2
        return np.bincount(area, self.factors[group] * squares, domains.count)


@dataclass(frozen=True)
class StagedDesign:
    """A design given by its strata, clusters and population sizes."""

    stages: tuple[Stage, ...]
    clusters: np.ndarray | None
    """The first-stage cluster of each record that counts, if there are clusters."""

    def variance(self, domains: Domains, residuals: np.ndarray) -> np.ndarray:
        """Return the linearised variance of each area's mean, as a domain of the whole design."""
        return np.sum([s.variance(domains, domains.shares * residuals) for s in self.stages], 0)

    def weights(self) -> np.ndarray:
        """Return the weights that the sampling fractions imply."""
        weights = np.ones(len(self.stages[0].units))
        for stage in self.stages:
            if (fractions := stage.fractions[stage.groups]).all():
                weights /= fractions
        return weights


def read_stages(
    records: Records,
    counted: np.ndarray,
    strata: Sequence[str],
    clusters: Sequence[str],
    fpc: Sequence[str],
    lone_cluster: str,
) -> StagedDesign:
    """Read a design from the records. Those that are not `counted` still belong to it."""
    if len(fpc) > len(clusters) + 1:
        raise DataError(
            f"There are {len(fpc)} columns in fpc (--fpc) and {len(clusters)} in cluster "
            "(--cluster). Give one of each for each stage, from the first."
        )
    ids, rows = _placed(records, counted, [*strata, *clusters])
    inside = counted[rows]
    groups = np.zeros(len(rows), int)
    for name in strata:
        groups = crossed(groups, ids[name][rows])[0]
    reached = np.ones(len(rows))
    stages = []
    for depth in range(max(len(clusters), len(fpc), 1)):
        # Crossing with the groups nests ids that repeat in several of them.
        own = ids[clusters[depth]][rows] if depth < len(clusters) else np.arange(len(rows))
        units, first = crossed(groups, own)
        drawn = np.bincount(groups[first])
        names = _GroupNames(records, [*strata, *clusters[:depth]], rows, groups, depth)
        fractions = np.zeros(len(drawn))
        if depth < len(fpc):
            fractions = _fractions(records, fpc[depth], counted, drawn, names)
        factors = np.zeros(len(drawn))
        factors[groups] = reached
        factors *= (1 - fractions) * ratio(drawn, drawn - 1, 1)
        lone = (drawn == 1) & (factors > 0) & (np.bincount(groups, inside) > 0)
        _report_lone(lone, names, "cluster" if depth == 0 and clusters else "unit", lone_cluster)
        if lone_cluster == "certainty":
            factors[lone] = 0
        stages.append(Stage(units[inside], groups[inside], drawn, fractions, factors))
        # Variance within a unit counts only as far as the units were drawn without replacement.
        passed = np.where(lone & (lone_cluster == "certainty"), 1, fractions)
        groups, reached = units, reached * passed[groups]
    return StagedDesign(tuple(stages), stages[0].units if clusters else None)


def _placed(
    records: Records, counted: np.ndarray, columns: Sequence[str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the codes of the design's columns, and the rows that have them all."""
    ids = {name: records.ids(name)[0] for name in columns}
    placed = np.ones(len(records), bool)
    for name, codes in ids.items():
        records.require(name, counted & (codes < 0), "The design needs it: fill in those cells.")
        placed &= codes >= 0
    if not placed.all():
        warn(
            f"{(~placed).sum():,} of the records that are left out, or have no weight, also lack "
            "a stratum or cluster, so they cannot stay in the design: row "
            f"{first_few(records.labels[~placed])}."
        )
    return ids, np.flatnonzero(placed)


@dataclass(frozen=True)
class _GroupNames:
    """The groups of one stage, as messages name them."""

    records: Records
    columns: Sequence[str]
    rows: np.ndarray
    groups: np.ndarray
    depth: int

    def __call__(self, chosen: np.ndarray) -> str:
        if not self.columns:
            return "the sample"
        rows = self.rows[np.unique(self.groups, return_index=True)[1][chosen]]
        parts = [find_column(self.records.frame, name).iloc[rows] for name in self.columns]
        names = [" / ".join(map(spell, each)) for each in zip(*parts, strict=True)]
        return f"{'cluster' if self.depth else 'stratum'} {first_few(names)}"


def _fractions(
    records: Records, name: str, counted: np.ndarray, drawn: np.ndarray, names: _GroupNames
) -> np.ndarray:
    """Return each group's sampling fraction, from a column of population sizes or of fractions."""
    column = records.numbers(name)
    records.require(name, counted & np.isnan(column), "The design needs it: fill in those cells.")
    grouped = pd.Series(column[names.rows]).groupby(names.groups)
    low, high = grouped.min().to_numpy(), grouped.max().to_numpy()
    meaning = (
        "fpc (--fpc) takes the number of units that could have been drawn at that stage, or the "
        "fraction that was."
    )
    if (varies := high - low > 1e-9 * np.abs(high)).any():
        raise DataError(
            f"Column {name!r} varies within {names(varies)}. {meaning} Check the strata."
        )
    are_sizes = (high > 1).any()
    if (too_few := high < (drawn if are_sizes else 0)).any():
        raise DataError(
            f"Column {name!r} is below the number of units sampled in {names(too_few)}. {meaning}"
        )
    return np.nan_to_num(drawn / high if are_sizes else high)


def _report_lone(lone: np.ndarray, names: _GroupNames, unit: str, rule: str) -> None:
    if not lone.any():
        return
    problem = f"There is only one sampled {unit} in {names(lone)}"
    if rule == "error":
        raise DataError(
            f"{problem}, so it gives no variance. Merge strata, or set lone_cluster "
            "(--lone-cluster) to 'adjust' or 'certainty'."
        )
    warn(f"{problem}. {_LONE_RULES[rule]}; lone_cluster (--lone-cluster) sets this rule.")
