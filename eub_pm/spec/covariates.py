"""Deciding whether a covariate holds numbers or categories, and checking that it is complete."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.spec.responses import Cells
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import parse_numbers, refuse
from eub_pm.tables.cells.remarks import written
from eub_pm.tables.cells.signs import has_sign

_REMEDY = "Every area needs its covariates: fill them in, or remove the row or the term."


def covariate(column: pd.Series, labels: pd.Index, as_category: bool) -> pd.Series:
    """Return a complete column in a plain dtype: floats, or a category's own values."""
    missing = f"Covariate {column.name!r} is missing"
    refuse(column.isna().to_numpy(), labels, missing, _REMEDY)
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("boolean", "integer"):
        column = column.infer_objects()
    if column.dtype.kind in "mM" and not as_category:
        raise DataError(
            f"Covariate {column.name!r} holds dates. Convert it to a number, or write "
            f"C({column.name}) if it is a category."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind == "b" or (as_category and column.dtype.kind in "iu"):
        return column.astype(bool if column.dtype.kind == "b" else np.int64)
    if column.dtype.kind not in "iuf":
        words = column.astype(str).astype(object)
        refuse((words.str.strip() == "").to_numpy(), labels, missing, _REMEDY)
        if as_category or not _meant_as_numbers(words):
            return words
    cells = Cells.read(column, labels, Codes())
    cells.refuse_text(
        labels, f"Correct those cells, or write C({column.name}) if it is a category."
    )
    if cells.census.any():
        found = written(parse_numbers(column[cells.census])[0][0])
        code = f"{found}, the US Census Bureau's code for no figure,"
        refuse(cells.census, labels, f"Covariate {column.name!r} is {code}", _REMEDY)
    refuse(np.isnan(cells.values), labels, missing, _REMEDY)
    return pd.Series(cells.values, index=column.index)


def _meant_as_numbers(words: pd.Series) -> bool:
    """Tell whether text is mostly numbers (or "<5", "8%" and "NA"), and is not codes."""
    distinct = words.drop_duplicates()
    values, is_text = parse_numbers(distinct)
    signed = np.array([has_sign(word) for word in distinct], dtype=bool)
    if (np.isnan(values) & ~signed).all() or distinct.str.fullmatch(r"0\d+").any():
        return False
    censored = distinct.str.fullmatch(r"\s*[<>≤≥]=?\s*[\d.]+\s*").to_numpy(bool)
    return bool(words.isin(distinct[~is_text | censored | signed]).mean() >= 0.5)
