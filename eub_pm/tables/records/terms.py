"""The short notation for a column, or one level of it: "age", "gen=2", "female:gen=2"."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.tables.cells.columns import find_column
from eub_pm.tables.records.records import Records, no_answer
from eub_pm.tables.records.rows import as_levels


class Variable(NamedTuple):
    """A term's name, the column that it reads, and its value in each row: NaN where missing."""

    name: str
    column: str
    values: np.ndarray


def read_term(records: Records, term: str) -> Variable:
    """Read a term from the records. The text is split, never evaluated."""
    if not isinstance(term, str):
        raise DataError(f"Name a column, or a level as in 'sex=female', not {term!r}.")
    names = {str(name).strip().casefold() for name in records.frame.columns}

    def is_column(text: str) -> bool:
        return text.strip().casefold() in names

    # A real column wins over the notation, whatever characters its name has.
    name, rest = "", term
    if ":" in term.partition("=")[0] and not (is_column(term) or is_column(term.partition("=")[0])):
        name, rest = (part.strip() for part in term.split(":", 1))
    if is_column(rest) or "=" not in rest:
        remedy = f"Correct those cells, or take the share of one level, as in '{rest}=LEVEL'."
        return Variable(name or rest, rest, records.numbers(rest, remedy))
    column, level = (part.strip() for part in re.split("==?", rest, maxsplit=1))
    codes, found = pd.factorize(find_column(records.frame, column))
    levels = as_levels(pd.Series(found))
    if level not in levels:
        alike = {other for other in levels if other.casefold() == level.casefold()}
        if len(alike) != 1:
            raise DataError(f"Column {column!r} has no level {level!r}. {suggest(level, levels)}")
        (level,) = alike
    # A level that is asked for by name is an answer, even if it is spelt NA.
    by_level = np.where(levels == level, 1.0, np.where(no_answer(levels), np.nan, 0.0))
    values = np.append(by_level, np.nan)[codes]
    return Variable(name or re.sub(r"\W+", "_", f"{column}_{level}"), column, values)
