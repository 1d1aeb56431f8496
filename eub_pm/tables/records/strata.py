"""Checking that the rows of a table of strata count everyone once."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.cells.columns import find_column, name_key, parse_numbers
from eub_pm.tables.cells.totals import adding_up, labelled_as_total
from eub_pm.tables.records.rows import Rows, as_levels

# Published totals are rounded or perturbed apart from their parts.
_SLACK = 0.05
_AREAS_COMPARED = 20


def without_totals(
    frame: pd.DataFrame, area: str, strata: list[str], population: str
) -> np.ndarray:
    """Return a mask of the rows that are not labelled as totals, warning of the others."""
    ids = find_column(frame, area)
    found = {area: _labelled(ids, certain=True)}
    found |= {name: _labelled(find_column(frame, name)) for name in strata}
    keep = ~np.any(list(found.values()), axis=0)
    # Rows are summed over any column that is no stratum, so a total there would count twice too.
    people = np.nan_to_num(parse_numbers(find_column(frame, population))[0])
    named = set(map(name_key, found))
    for name in frame.columns.drop_duplicates(keep=False):
        if name_key(name) not in named and (rows := _labelled(frame[name])).any():
            total, parts = people[rows & keep].sum(), people[~rows & keep].sum()
            if parts > 0 and abs(total - parts) <= _SLACK * parts:
                found[name], keep = rows, keep & ~rows
    if keep.all():
        return keep
    bare = ids[~found[area] & ~ids.isin(ids[keep]).to_numpy()].dropna().unique()
    levels = " and ".join(
        f"{first_few(find_column(frame, name)[rows].unique())} in column {name!r}"
        for name, rows in found.items()
        if rows.any()
    )
    if len(bare):
        raise DataError(
            f"Area {first_few(bare)} has only rows of totals ({levels}). Give it the strata that "
            "the other areas have, or remove its rows."
        )
    warn(
        f"Left out {int((~keep).sum()):,} row(s) of totals, which would count people twice: "
        f"{levels}. Rename any that is not a total."
    )
    return keep


def _labelled(column: pd.Series, *, certain: bool = False) -> np.ndarray:
    """Mark the totals in a column, unless it has nothing else: "Persons" alone is a stratum."""
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(column) in ("mixed", "unknown-array"):
        return np.zeros(len(column), bool)
    codes, levels = pd.factorize(column)
    totals = labelled_as_total(levels, certain=certain)
    return np.append(totals & ~totals.all(), False)[codes]


def name_sums(rows: Rows, groups: list[pd.Series], amounts: list[np.ndarray]) -> None:
    """Warn of the areas and strata that are the sum of others, whatever they are called."""
    sums = adding_up([rows.total(values) for values in amounts])
    if sums.any():
        warn(
            f"Area {first_few(rows.areas[sums])} is the sum of other areas. If it is a total, "
            "remove its rows."
        )
    near = rows.codes < _AREAS_COMPARED
    for group in groups:
        codes, levels = pd.factorize(as_levels(group))
        by_area = np.zeros((_AREAS_COMPARED, len(levels)))
        np.add.at(by_area, (rows.codes[near], codes[near]), amounts[0][near])
        sums = adding_up([*(np.bincount(codes, values) for values in amounts), *by_area])
        if sums.any():
            warn(
                f"In column {group.name!r}, {first_few(levels[sums])} is the sum of other strata, "
                "so its people are counted twice. If it is a total, remove its rows."
            )


def name_absent(rows: Rows, groups: list[pd.Series], people: np.ndarray) -> None:
    """Warn of the areas that have no row for a stratum in which others have people."""
    levels = [as_levels(group) for group in groups]
    # A column that never varies within an area, such as its region, is no part of its make-up.
    within = [each for each in levels if (each != each[rows.first()][rows.codes]).any()]
    if not within:
        return
    codes, strata = pd.MultiIndex.from_arrays(within).factorize()
    peopled = np.bincount(codes, people) > 0
    pairs = np.unique((rows.codes * len(strata) + codes)[peopled[codes]])
    lacking = np.bincount(pairs // len(strata), minlength=len(rows.areas)) < peopled.sum()
    if lacking.any():
        first = int(lacking.argmax())
        absent = np.setdiff1d(np.flatnonzero(peopled), codes[rows.codes == first])
        warn(
            f"Area {first_few(rows.areas[lacking])} has no row for some stratum (such as "
            f"{' / '.join(strata[absent[0]])!r} in {str(rows.areas[first])!r}), which is taken to "
            "have no people there. If rows with no cases were left out, the expected counts are "
            "too low: add those rows, with their populations."
        )
