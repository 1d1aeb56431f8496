"""Finding the subsets that are sums of others, from which protected counts follow by subtraction.

Only censored counts are read, so the verdict itself says nothing of the hidden ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm.api.atlases.subsets import Subset
from eub_pm.spec.areas import Areas
from eub_pm.tables.cells.totals import labelled_as_total

_COINCIDENCE = 1e-3
"""A match is taken for a sum if unrelated counts would give one less often than this."""
_ROUNDING = 1e-3
"""The share by which exposures or trials may miss their sum."""
_MOST_ROWS = 300
"""The search for a total's parts uses its largest rows; what it finds is tried on them all."""
_MOST_BRANCHES = 1000


class _Ranges(NamedTuple):
    """The least and the most that counts can be, with their sizes. The last axis is the rows."""

    low: np.ndarray
    high: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, areas: Areas) -> _Ranges:
        low, high = areas.z, areas.z
        if areas.censoring is not None:
            low = np.where(areas.censored, areas.censoring.low, low)
            high = np.where(areas.censored, areas.censoring.high, high)
        return cls(low, np.where(areas.sampled, high, np.inf), areas.n)

    def at(self, where: np.ndarray) -> _Ranges:
        return _Ranges(self.low[where], self.high[where], self.size[where])

    def summed(self) -> _Ranges:
        return _Ranges(self.low.sum(axis=0), self.high.sum(axis=0), self.size.sum(axis=0))

    def overlaps(self, other: _Ranges) -> bool:
        return bool(np.all((self.low <= other.high) & (other.low <= self.high)))

    def has_the_size_of(self, other: _Ranges) -> bool:
        return bool(np.allclose(self.size, other.size, rtol=_ROUNDING, atol=0))


def totals_among(subsets: Sequence[Subset], inputs: Sequence[Areas]) -> list[int]:
    """Return the positions of the subsets that hold the counts of others over again."""
    ranges = [_Ranges.of(areas) for areas in inputs]
    rows = [areas.labels.to_flat_index() for areas in inputs]
    found: list[int] = []
    # From the largest down, so that a total of totals is still seen to be the sum of its parts.
    for k in np.argsort([-each.low.sum() for each in ranges], kind="stable").tolist():
        others = [j for j in _siblings(subsets, k) if j not in found]
        if not others:
            continue
        total, own_rows = ranges[k].at(inputs[k].sampled), rows[k][inputs[k].sampled]
        parts = [_within(total, own_rows, ranges[j], rows[j]) for j in others]
        possible = [(j, part) for j, part in zip(others, parts, strict=True) if part is not None]
        if (
            any(_is_called_total_of(subsets[k], subsets[j]) for j, _ in possible)
            or _is_a_sum(total, [part for _, part in possible])
            or any(_is_coarser(ranges[k], rows[k], ranges[j], rows[j]) for j in others)
        ):
            found.append(k)
    return sorted(found)


def _siblings(subsets: Sequence[Subset], k: int) -> list[int]:
    """Return the subsets that could be parts of one: those that differ from it in one column.

    A grand total may be given with no margins, so if there are none, any other subset could.
    """
    key = subsets[k].key
    differences = [sum(other.key[name] != key[name] for name in key) for other in subsets]
    nearest = min(filter(None, differences), default=0)
    return [j for j, count in enumerate(differences) if count == nearest and j != k]


def _within(total: _Ranges, rows: pd.Index, part: _Ranges, its_rows: pd.Index) -> _Ranges | None:
    """Return another subset's counts in a total's rows, or None if it cannot be a part of it."""
    position = its_rows.get_indexer(rows)
    found, shared = part.at(position), position >= 0
    low = np.where(shared, found.low, 0.0)
    if not shared.any() or (low > total.high).any():
        return None
    # A row that is absent or has no count could hold anything up to the total.
    high = np.where(shared, np.minimum(found.high, total.high), total.high)
    return _Ranges(low, high, np.where(shared, found.size, 0.0))


def _is_called_total_of(total: Subset, part: Subset) -> bool:
    """Tell whether one subset says "Persons" or "All ages" where the other names a category."""
    ours, theirs = (np.array(list(each.key.values()), object) for each in (total, part))
    return bool((labelled_as_total(ours) & ~labelled_as_total(theirs)).any())


def _is_a_sum(total: _Ranges, candidates: list[_Ranges]) -> bool:
    """Tell whether two or more of the candidates add up to the total, beyond coincidence."""
    if len(candidates) < 2:
        return False
    parts = _Ranges(*map(np.array, zip(*candidates, strict=True)))
    chosen = _parts_that_fit(total, parts)
    if chosen is None or not total.overlaps(added := parts.at(chosen).summed()):
        return False
    # Two unrelated Poisson counts of mean m are equal with a chance of about 1 / √(4πm).
    values_that_match = (added.high - added.low) + (total.high - total.low) + 1
    chance = values_that_match / np.sqrt(4 * np.pi * np.maximum(total.high, 0.5))
    log_chance = np.log(np.minimum(chance, 1)).sum() + len(candidates) * np.log(2)
    return bool(log_chance < np.log(_COINCIDENCE)) or total.has_the_size_of(added)


def _parts_that_fit(total: _Ranges, parts: _Ranges) -> np.ndarray | None:
    """Mark parts whose ranges can add up to the total's in every row, and are narrowest."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = np.argsort(-total.low, kind="stable")[:_MOST_ROWS]
    every_part = np.ones(len(parts.low))
    solution = milp(
        (parts.high - parts.low).sum(axis=1),
        integrality=every_part,
        bounds=Bounds(0, 1),
        constraints=[
            LinearConstraint(parts.low[:, rows].T, ub=total.high[rows]),
            LinearConstraint(parts.high[:, rows].T, lb=total.low[rows]),
            LinearConstraint(every_part, lb=2),
        ],
        options={"node_limit": _MOST_BRANCHES},
    )
    return None if solution.x is None else solution.x > 0.5


def _is_coarser(total: _Ranges, rows: pd.Index, other: _Ranges, its_rows: pd.Index) -> bool:
    """Tell whether a subset counts another's people in fewer areas, as states do counties'."""
    if len(rows) >= len(its_rows) or rows.isin(its_rows).all():
        return False
    ours, theirs = total.summed(), other.summed()
    return ours.has_the_size_of(theirs) and ours.overlaps(theirs)
