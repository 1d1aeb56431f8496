"""What a model keeps of the user's table, to declare variants of itself."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import COLUMN_OPTIONS, Declaration, Totals
from eub_pm.spec.grouping import could_group
from eub_pm.spec.protection import with_counts_hidden
from eub_pm.spec.table import names_columns, with_columns
from eub_pm.spec.total_rows import is_about_totals
from eub_pm.tables.cells.columns import (
    column_or_values,
    find_column,
    name_key,
    one_at_a_time,
    parse_numbers,
)

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@one_at_a_time
def private_copy(
    declaration: Declaration, frame: pd.DataFrame, areas: Areas
) -> tuple[Declaration, pd.DataFrame]:
    """Return a declaration and a table that give `areas` again, whatever the user does to theirs.

    The table has every row, the columns in use, and those that could group the areas in a variant
    of the model. Protected counts are replaced by their range. The declaration holds the map and
    the totals as they were found, so that no variant looks for them again.
    """
    is_total = np.ones(len(frame), bool)
    is_total[areas.rows] = False
    totals = Totals(is_total, tuple(filter(is_about_totals, areas.warnings)))
    options = {name: _copied(frame, getattr(declaration, name), name) for name in COLUMN_OPTIONS}
    options["area"] = _copied(frame, declaration.area, "area")
    own = replace(declaration, **options, neighbours=areas.structure.graph, totals=totals)

    named: list[Hashable] = [given for given in own.roles.values() if isinstance(given, str)]
    named += [*areas.formula.response_columns, *areas.covariates, *areas.id_columns, *areas.strata]
    used = set(map(name_key, named))
    counts = None
    if declaration.protect is not None:
        (response,) = areas.formula.response_columns
        frame = with_counts_hidden(declaration, areas.formula, frame)
        frame = with_columns(frame, {response: find_column(frame, response).mask(is_total)})
        counts = parse_numbers(find_column(frame, response))[0]
    keep = [name_key(name) in used or _may_stay(column, counts) for name, column in frame.items()]
    # With copy-on-write the columns are shared until the user changes theirs. A column's block
    # may hold others, though, so under protection nothing is shared.
    kept = frame.loc[:, keep].copy(deep=counts is not None or not _COPIES_ON_WRITE)
    kept.attrs = {}
    return own, kept


def _copied(frame: pd.DataFrame, given: Any, option: str) -> Any:
    """Return an option that names columns as it is, and a copy of one that gives values."""
    if isinstance(given, str | pd.MultiIndex | None):
        return given
    if option == "limits":
        return tuple(_copied(frame, end, "limit") for end in given)
    if names_columns(frame, given):
        return list(given)
    return column_or_values(frame, given, option).array.copy()


def _may_stay(column: pd.Series, counts: np.ndarray | None) -> bool:
    """Tell whether an unused column might hold groups, and is no copy of protected `counts`."""
    if not could_group(column):
        return False
    if counts is None:
        return True
    # Judged on the open rows alone, so that the verdict itself tells nothing of the others.
    is_open = ~np.isnan(counts)
    if not is_open.any():
        return bool(parse_numbers(column)[1].all())
    values = pd.Series(column.to_numpy()[is_open]).astype(str)
    follows_count = (values.groupby(counts[is_open]).nunique() <= 1).all()
    is_number = not parse_numbers(values)[1].any()
    return 2 * values.nunique() <= len(values) and not (is_number and follows_count)
