"""Finding the survey's records in the census, so that they keep their observed values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.declaration import spelt
from eub_pm.spec.units.columns import counted_areas
from eub_pm.spec.units.declaration import UnitDeclaration
from eub_pm.spec.units.matched import KnownValues
from eub_pm.spec.units.survey import SurveyRecords

FEWEST_SHOWN = 3
"""With fewer records, a mean and its standard error give the values away."""

UNLINKED = Topic(
    "units.unlinked",
    "{rows:,} of the survey's records, in {areas}, have an id in {column!r} that the census "
    "lacks. They help to fit the model, but are not counted among their areas' people.",
)
MORE_THAN_THE_CENSUS = Topic(
    "units.more_than_the_census",
    "The survey has more records than the census has units in {areas}. Check that the census is "
    "complete; if its rows are cells, name their counts with count= (--count).",
)
LAID_BARE = Topic(
    "units.laid_bare",
    "The survey covers everyone in {areas}, who are fewer than three, so the figures there are "
    "those people's own. Merge such areas with others before you publish.",
)


class Linked(NamedTuple):
    """The outcome of linking."""

    known: KnownValues
    size: np.ndarray | None
    """Each of the survey's records' census weight, if all are known."""
    warnings: list[Note]


def link(
    declared: UnitDeclaration,
    survey: SurveyRecords,
    area: np.ndarray,
    totals: pd.DataFrame,
    links: pd.DataFrame,
) -> Linked:
    """Say which of the census's values are known. `area` places each record in `totals`."""
    ids, units = totals.index, totals["units"].to_numpy()
    in_census = (area >= 0) & (area < len(ids))
    outnumbered = np.bincount(area[in_census], minlength=len(ids)) > units
    size, warnings = survey.size, []
    records = rows = np.empty(0, int)
    sizes = np.empty(0)
    if survey.unit_ids is not None:
        _refuse_mismatches(declared, survey.unit_ids, area, ids, links)
        records, rows = links["record"].to_numpy(), links["row"].to_numpy()
        sizes = links["size"].to_numpy()
        lost = in_census & ~np.isin(np.arange(len(area)), records)
        if lost.any():
            areas = counted_areas(ids[np.unique(area[lost])])
            warnings.append(
                UNLINKED.note(rows=int(lost.sum()), areas=areas, column=declared.unit_id)
            )
        elif size is None:
            size = np.ones(len(area))
            size[records] = sizes
    elif declared.means and declared.count is not None:
        if outnumbered.any():
            raise DataError(
                f"Column {declared.count!r} is less than the number of the survey's records in "
                f"{counted_areas(ids[outnumbered])}. It must count all of an area's units."
            )
        # The sample is part of what the means describe, so it can be taken out of them.
        records = np.flatnonzero(in_census & (survey.weight > 0))
        sizes = np.ones(len(records))
    elif not declared.means and outnumbered.any():
        warnings.append(MORE_THAN_THE_CENSUS.note(areas=counted_areas(ids[outnumbered])))

    covered = np.bincount(area[records], minlength=len(ids)) >= units
    if (bare := covered & (units < FEWEST_SHOWN)).any():
        warnings.append(LAID_BARE.note(areas=counted_areas(ids[bare])))
    return Linked(KnownValues(survey.y[records], area[records], sizes, rows), size, warnings)


def _refuse_mismatches(
    declared: UnitDeclaration,
    unit_ids: pd.Index,
    area: np.ndarray,
    ids: pd.Index,
    links: pd.DataFrame,
) -> None:
    records, name = links["record"].to_numpy(), declared.unit_id
    if not len(records):
        raise DataError(
            f"No id in the survey's column {name!r} ({first_few(unit_ids, 3)}) is in the census. "
            f"If the tables cannot be linked, leave out {spelt('unit_id')}."
        )
    if (repeated := np.bincount(records, minlength=len(area)) > 1).any():
        raise DataError(
            f"The census has several rows whose {name!r} is {first_few(unit_ids[repeated])}. "
            f"{spelt('unit_id')} must tell every row from the others, across all areas."
        )
    if (moved := ids.get_indexer(links["area"]) != area[records]).any():
        raise DataError(
            f"The survey and the census put {name} {first_few(unit_ids[records[moved]])} in "
            f"different areas. Correct {declared.area!r}, or leave out {spelt('unit_id')}."
        )
