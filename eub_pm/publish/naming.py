"""Which column gives the areas their regions, and what a reader calls each area."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.posterior.display import Naming, written
from eub_pm.posterior.figures import Figures
from eub_pm.tables.keys import Keys

_MOST_REGIONS = 300


def regions_of(
    figures: Figures, region: str | bool | None = None, modelled: tuple[str, ...] = ()
) -> pd.Series | None:
    """Return each area's region, by area id and under the name of its column, if there is one.

    Unless `region` names it or is False, it is a column that the model groups by (`modelled`), or
    else the column of text with the most groups that have two areas each on average.
    """
    if region is False:
        return None
    ids = figures.keys.areas(figures.labels)
    area, distinct = pd.factorize(ids)
    columns = figures.groups
    of_areas = [name for name in columns if (columns[name].groupby(area).nunique() <= 1).all()]
    if isinstance(region, str):
        if region not in of_areas:
            others = suggest(region, of_areas) if of_areas else "The table has no such column."
            raise DataError(
                f"region= (--region) must name a column that puts each area in one group, not "
                f"{region!r}. {others}"
            )
        chosen = region
    else:
        sizes = {name: columns[name].nunique() for name in of_areas}
        most = min(len(distinct) // 2, _MOST_REGIONS)
        usable = [
            name
            for name, size in sizes.items()
            if 2 <= size <= most
            and name != figures.display.label_column
            and (name in modelled or _is_text(columns[name]))
        ]
        if not usable:
            return None
        chosen = max(usable, key=lambda name: (name in modelled, sizes[name]))
    return columns[chosen].groupby(area).first().set_axis(distinct)


def _is_text(column: pd.Series) -> bool:
    """Tell names from numbers, which are as likely to be scores or indicators as codes."""
    values = pd.Series(column.dropna().unique().tolist(), dtype=object)
    return bool(pd.to_numeric(values, errors="coerce").isna().all())


def regions_of_rows(table: pd.DataFrame, regions: pd.Series) -> np.ndarray:
    """Return each row's region as text, which is empty if it has none."""
    texts = np.array(["" if pd.isna(each) else written(each) for each in regions] + [""], object)
    return texts[regions.index.get_indexer(Keys.of_table(table).areas(table.index))]


def area_names(ids: pd.Index, labels: pd.Series | None, regions: np.ndarray | None) -> np.ndarray:
    """Name each row's area. Where regions tell namesakes apart, every name has its region."""
    if labels is None or regions is None:
        return Naming(ids, None, labels).areas()
    own = pd.Series([None if pd.isna(each) else written(each) for each in labels], dtype=object)
    joined = own.mask(own.notna() & (own != "") & (regions != ""), own.fillna("") + ", " + regions)
    return Naming(ids, None, joined if joined.nunique() > own.nunique() else own).areas()
