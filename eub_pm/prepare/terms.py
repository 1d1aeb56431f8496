"""The short notation for a column, or one level of it: "age", "gen=2", "female:gen=2"."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from eub_pm.errors import DataError, suggest
from eub_pm.prepare.rows import Rows, as_levels


def read_term(rows: Rows, term: str) -> tuple[str, np.ndarray]:
    """Return a term's name and its value in each row. The text is split, never evaluated."""
    if not isinstance(term, str):
        raise DataError(f"Name a column, or a level as in 'sex=female', not {term!r}.")
    names = {str(name).strip().casefold() for name in rows.frame.columns}

    def is_column(text: str) -> bool:
        return text.strip().casefold() in names

    # A real column wins over the notation, whatever characters its name has.
    name, rest = "", term
    if ":" in term.partition("=")[0] and not (is_column(term) or is_column(term.partition("=")[0])):
        name, rest = (part.strip() for part in term.split(":", 1))
    if is_column(rest) or "=" not in rest:
        remedy = f"Correct those cells, or take the share of one level, as in '{rest}=LEVEL'."
        return name or rest, rows.numbers(rest, remedy)
    column, level = (part.strip() for part in re.split("==?", rest, maxsplit=1))
    levels = as_levels(rows.complete(column))
    present = pd.unique(levels)
    if level not in present:
        alike = [other for other in present if other.casefold() == level.casefold()]
        if len(alike) != 1:
            raise DataError(f"Column {column!r} has no level {level!r}. {suggest(level, present)}")
        level = alike[0]
    return name or re.sub(r"\W+", "_", f"{column}_{level}"), (levels == level).astype(float)
