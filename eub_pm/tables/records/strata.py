"""Checking that the rows of a table of strata count everyone once."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm.tables.cells.ages import (
    BANDS_GAP,
    BANDS_OVERLAP,
    Bands,
    bands_of,
    check_bands,
    is_called_age,
)
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.cells.spellings import combined
from eub_pm.tables.cells.sums import find_sums
from eub_pm.tables.cells.totals import labelled_as_total
from eub_pm.tables.records.grouping import AreaGroups, joined
from eub_pm.tables.records.inputs import Records

_SLACK = 0.05
"""Published totals are rounded or perturbed apart from their parts."""
_SELDOM_TIED = 30
"""Populations this large are seldom equal by chance."""
_FEWEST_REPEATS = 3
_REPEATED = 0.45
"""With two rows for each population, half of the further rows of a stratum repeat one."""


def without_totals(
    records: Records, area: list[str], within: list[str], population: str
) -> Records:
    """Leave out the rows that are labelled as totals, with a warning."""
    found = {name: _labelled(records.column(name)) for name in within}
    found |= {name: _labelled(records.column(name), certain=True) for name in area}
    keep = ~np.any(list(found.values()), axis=0)
    # Rows are summed over any column that is no stratum, so a total there would count twice too.
    people = np.nan_to_num(records.cells(population).values)
    for name in _other_columns(records, list(found)):
        if (rows := _labelled(records.frame[name])).any():
            total, parts = people[rows & keep].sum(), people[~rows & keep].sum()
            if parts > 0 and abs(total - parts) <= _SLACK * parts:
                found[name], keep = rows, keep & ~rows
    if keep.all():
        return records
    ids = pd.Series(joined([records.column(name) for name in area]))
    is_named = ~np.any([found[name] | records.column(name).isna() for name in area], axis=0)
    bare = ids[is_named & ~ids.isin(ids[keep])].unique()
    levels = " and ".join(
        f"{first_few(records.column(name)[rows].unique())} in column {name!r}"
        for name, rows in found.items()
        if rows.any()
    )
    if len(bare):
        raise DataError(
            f"Area {first_few(bare)} has only rows of totals ({levels}). Give it the strata that "
            "the other areas have, or remove its rows."
        )
    warn(
        f"Left out {plural(int((~keep).sum()), 'row')} of totals, which would count people twice: "
        f"{levels}. Rename any that is not a total."
    )
    return records.without(~keep)


def _other_columns(records: Records, names: list[str]) -> list[str]:
    taken = set(map(name_key, names))
    columns = records.frame.columns.drop_duplicates(keep=False)
    return [name for name in columns if name_key(name) not in taken]


def _labelled(column: pd.Series, *, certain: bool = False) -> np.ndarray:
    """Mark the totals in a column, unless it has nothing else: "Persons" alone is a stratum."""
    if not _holds_labels(column):
        return np.zeros(len(column), bool)
    codes, levels = pd.factorize(column)
    totals = labelled_as_total(levels, certain=certain)
    return np.append(totals & ~totals.all(), False)[codes]


def _holds_labels(column: pd.Series) -> bool:
    is_nested = pd.api.types.infer_dtype(column) in ("mixed", "unknown-array")
    return column.dtype.kind == "O" and not is_nested


def _codes(records: Records, names: list[str]) -> np.ndarray:
    return combined([pd.factorize(records.column(name))[0] for name in names])


def without_wider_bands(
    records: Records, keys: list[str], strata: list[str], population: str
) -> Records:
    """Leave out each age band that stands beside all of its parts, and name any other overlap."""
    others = _other_columns(records, [*keys, *strata])
    # The rows of a column of ages are summed even if it is no stratum.
    ages = [name for name in others if is_called_age(name) and _holds_labels(records.frame[name])]
    for name in [*(name for name in strata if name not in keys), *ages]:
        bands = bands_of(records.column(name))
        if bands is None or bands.are_bare_numbers:
            continue
        cells = _codes(records, [*keys, *(other for other in strata if other != name)])
        band = pd.Index(bands.labels, dtype=object).get_indexer(records.column(name).astype(object))
        has_people = ~np.isnan(records.cells(population).values)
        present = np.zeros((cells.max() + 1, len(bands.labels)), bool)
        present[cells[has_people], band[has_people]] = True
        # Areas may differ in their bands, and only those of one area can overlap.
        patterns, pattern = np.unique(present, axis=0, return_inverse=True)
        is_wider = np.array([_made_up_of_others(bands, each) for each in patterns])
        rows = is_wider[pattern.ravel()[cells], band]
        if rows.any():
            labels = first_few(records.column(name)[rows].unique())
            warn(
                f"Left out {plural(int(rows.sum()), 'row')} of the age band {labels} in column "
                f"{name!r}. It overlaps narrower bands that cover the same ages, so its people "
                "would count twice."
            )
            records = records.without(rows)
        labels_of = pd.Series(bands.labels, dtype=object, name=name)
        notes = [note for each in patterns & ~is_wider for note in check_bands(labels_of[each])]
        overlaps = [note for note in notes if note.topic == BANDS_OVERLAP]
        gaps = [note for note in check_bands(labels_of) if note.topic == BANDS_GAP]
        for note in (*overlaps[:1], *gaps):
            warn(note)
    return records


def _made_up_of_others(bands: Bands, present: np.ndarray) -> np.ndarray:
    """Mark the bands whose ages are covered, end to end, by narrower ones that are `present`."""
    marked = np.zeros(len(present), bool)
    youngest_first = [at for at in bands.order() if present[at]]
    for wide in youngest_first:
        reached = {bands.low[wide]}
        for part in youngest_first:
            is_same = (bands.low[part], bands.high[part]) == (bands.low[wide], bands.high[wide])
            if bands.low[part] in reached and not is_same:
                reached.add(bands.high[part])
        marked[wide] = bands.high[wide] in reached
    return marked


def name_sums(groups: AreaGroups, strata: list[pd.Series], amounts: list[np.ndarray]) -> None:
    """Warn of the areas, times and strata that are the sum of others, whatever they are called."""
    area = [column.iloc[groups.codes] for column in groups.area_columns]
    within = {column.name: column for column in strata}
    if groups.time is not None:
        within[groups.time] = groups.keys[groups.time].iloc[groups.codes]
    sums = find_sums(amounts, area, list(within.values()))
    if sums.areas.any():
        names = pd.unique(joined([column[sums.areas] for column in area]))
        more = " Some of the other areas must be totals too." if sums.unplaced else ""
        warn(
            f"Area {first_few(names)} is the sum of other areas. If it is a total, remove its "
            f"rows.{more}"
        )
    for name, rows in sums.levels.items():
        warn(
            f"In column {name!r}, {first_few(within[name][rows].unique())} is the sum of other "
            "levels, so its people are counted twice. If it is a total, remove its rows."
        )


def name_repeats(
    records: Records,
    groups: AreaGroups,
    strata: list[pd.Series],
    people: np.ndarray,
    measures: list[str],
) -> None:
    """Warn of a population that stands in several rows, as it does beside each cause of death.

    `measures` names the population's column, and then the count's.
    """
    cells = combined([groups.codes, *(pd.factorize(column)[0] for column in strata)])
    figures = combined([cells, pd.factorize(people)[0]])
    further = pd.Index(cells).duplicated() & (people > 0)
    repeats = pd.Index(figures).duplicated() & (people > 0)
    if repeats.sum() < max(_FEWEST_REPEATS, _REPEATED * further.sum()):
        return
    if np.median(people[repeats]) < _SELDOM_TIED or np.nanmin(people) == np.nanmax(people):
        return
    first = np.unique(figures, return_index=True)[1][figures]
    differing = [
        name
        for name in _other_columns(records, measures)
        if _tells_apart(records.frame[name], first[repeats], repeats)
    ]
    cause = f"for each {first_few(differing, 3)}" if differing else "in rows that look alike"
    times = np.nansum(people) / np.nansum(people[~repeats])
    warn(
        f"Column {measures[0]!r} is repeated {cause}, as in row "
        f"{first_few(records.labels[repeats], 3)}, so its total counts the same people "
        f"{times:.3g} times. Unless those rows are different periods, add up their cases first, "
        "and keep the population once."
    )


def _tells_apart(column: pd.Series, rows: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether a column of labels differs between each of some rows and its partner."""
    if not _holds_labels(column) and column.dtype.kind not in "iu":
        return False
    codes = pd.factorize(column)[0]
    return bool((codes[rows] != codes[others]).all())


def name_absent(groups: AreaGroups, strata: list[pd.Series], people: np.ndarray) -> None:
    """Warn of the areas that have no row for a stratum in which others have people."""
    levels = [pd.factorize(column)[0] for column in strata]
    # A column that never varies within an area, such as its region, is no part of its make-up.
    varies = [(each != each[groups.first][groups.codes]).any() for each in levels]
    if not any(varies):
        return
    codes = combined([each for each, kept in zip(levels, varies, strict=True) if kept])
    peopled = np.bincount(codes, np.nan_to_num(people)) > 0
    pairs = np.unique((groups.codes * len(peopled) + codes)[peopled[codes]])
    lacking = np.bincount(pairs // len(peopled), minlength=len(groups)) < peopled.sum()
    if lacking.any():
        first = int(lacking.argmax())
        absent = np.setdiff1d(np.flatnonzero(peopled), codes[groups.codes == first])
        row = [int((codes == absent[0]).argmax())]
        (example,) = joined([c.iloc[row] for c, kept in zip(strata, varies, strict=True) if kept])
        warn(
            f"Area {first_few(groups.names[lacking])} has no row for some stratum (such as "
            f"{example!r} in {groups.names[first]!r}), which is taken to have no people there. If "
            "rows with no cases were left out, the expected counts are too low: add those rows, "
            "with their populations."
        )
