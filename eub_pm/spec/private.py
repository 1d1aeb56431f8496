"""What a model may see and keep of the user's table."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.spec.areas import Areas
from eub_pm.spec.censoring import protected
from eub_pm.spec.declaration import COLUMN_OPTIONS, Declaration, spelt
from eub_pm.spec.formula import Formula
from eub_pm.spec.table import names_columns, with_columns
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import (
    column_or_values,
    find_column,
    name_key,
    one_at_a_time,
    parse_numbers,
)

_ROLES = (*COLUMN_OPTIONS, "area")
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def protect(declaration: Declaration, formula: Formula, frame: pd.DataFrame) -> pd.DataFrame:
    """Return `frame` with the counts that must stay secret replaced by their range."""
    if declaration.censors and not formula.plain_response:
        raise DataError(
            f"Counts can be censored only as they stand. Put a plain column left of ~, not "
            f"{formula.response_name}."
        )
    secret = declaration.protected_range
    if secret is None:
        return frame
    (name,) = formula.response_columns
    if name_key(name) in map(name_key, formula.covariate_columns) or name in frame.index.names:
        raise DataError(f"With {spelt('protect')}, {name!r} can only be the response.")
    if any(secret[0] <= code <= secret[1] for code in Codes.declared(declaration.missing).values):
        raise DataError(
            f"A code of {spelt('missing')} lies in the range of {spelt('protect')}, so it cannot "
            "be told from a count. Empty those cells beforehand."
        )
    return with_columns(frame, {name: protected(find_column(frame, name), secret)})


@one_at_a_time
def private_copy(
    declaration: Declaration, frame: pd.DataFrame, areas: Areas
) -> tuple[Declaration, pd.DataFrame]:
    """Return a declaration and a table that give `areas` again, whatever the user does to theirs.

    The table has every row, the columns in use, and those that could group the areas in a variant
    of the model. Protected counts are replaced by their range.
    """
    names = [*areas.formula.response_columns, *areas.covariates.columns, *areas.strata]

    def own(role: str, given: Any) -> Any:
        if isinstance(given, str) or names_columns(frame, given):
            names.extend([given] if isinstance(given, str) else given)
            return given
        if given is None or isinstance(given, pd.MultiIndex):
            return given
        return column_or_values(frame, given, role).array.copy()

    arrays = {role: own(role, getattr(declaration, role)) for role in _ROLES if role != "limits"}
    if declaration.limits is not None:
        arrays["limits"] = tuple(own("limits", end) for end in declaration.limits)
    used = set(map(name_key, names))
    frame = protect(declaration, areas.formula, frame)
    counts = None
    if declaration.protect is not None:
        counts = parse_numbers(find_column(frame, names[0]))[0]
        graph = areas.structure.graph
        if graph is not None and graph.boundaries is not None:
            # The user's boundaries are often the table itself, counts and all.
            shapes = graph.boundaries
            arrays |= {"neighbours": shapes.reset_index(), "neighbour_id": shapes.index.name}
    keep = [
        name_key(name) in used or _could_group(column, counts) for name, column in frame.items()
    ]
    # With copy-on-write the columns are shared until the user changes theirs. A column's block
    # may hold others, though, so under protection nothing is shared.
    kept = frame.loc[:, keep].copy(deep=counts is not None or not _COPIES_ON_WRITE)
    kept.attrs = {}
    return replace(declaration, **arrays), kept


def _could_group(column: pd.Series, counts: np.ndarray | None) -> bool:
    """Tell whether an unused column might hold groups, and cannot give protected counts away."""
    if column.dtype.kind == "f":
        head = column.iloc[:200].to_numpy(float, na_value=0.0)
        plain = bool((head == head.round()).all())
    else:
        cells = column.iloc[:20] if column.dtype.kind == "O" else ()
        plain = all(pd.api.types.is_scalar(cell) for cell in cells)
    if not plain or counts is None:
        return plain
    # Judged on the open rows alone, so that the verdict itself tells nothing of the others.
    known = ~np.isnan(counts)
    values = pd.Series(column.to_numpy()[known]).astype(str)
    if not known.any():
        return bool(parse_numbers(column)[1].all())
    follows_count = (values.groupby(counts[known]).nunique() <= 1).all()
    is_number = not parse_numbers(values)[1].any()
    return 2 * values.nunique() <= len(values) and not (is_number and follows_count)
