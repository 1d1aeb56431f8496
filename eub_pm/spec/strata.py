"""The levels of a stratum, such as age bands or causes, in their natural order."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm.spec.table import Table, with_columns
from eub_pm.tables.cells.ages import read_bands
from eub_pm.tables.cells.columns import parse_numbers
from eub_pm.tables.cells.ids import canonical_order


def natural_levels(column: pd.Series | pd.Index) -> pd.Index:
    """Return the distinct values in an order that does not depend on the order of the rows.

    An ordered category keeps its own order, and age bands run from youngest to oldest. Other
    values are sorted, numbers by their size.
    """
    levels = pd.Index(np.asarray(column.unique()), name=column.name, tupleize_cols=False)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return levels[np.argsort(column.dtype.categories.get_indexer(levels))]
    if levels.dtype.kind in "biufM":
        return levels.sort_values()
    levels = levels[canonical_order(levels)]
    bands = read_bands(levels)
    return levels if bands is None else levels[bands.order()]


def with_categories(table: Table) -> pd.DataFrame:
    """Return the frame with each stratum of words as a category, in its natural order.

    A formula then takes the youngest band for its baseline, and lists the others by age.
    """
    categories = {}
    for column in table.strata:
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biufM":
            continue
        levels = natural_levels(column)
        if parse_numbers(levels.to_series())[1].any():
            categories[str(column.name)] = column.astype(pd.CategoricalDtype(levels.rename(None)))
    return with_columns(table.frame, categories) if categories else table.frame
