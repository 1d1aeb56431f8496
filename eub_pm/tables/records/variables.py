"""The short notation for a column, or one level of it: "age", "gen=2", "female:gen=2"."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, suggest, warn
from eub_pm.tables.cells.ids import loosest_spelling
from eub_pm.tables.records.grouping import as_levels
from eub_pm.tables.records.inputs import Records, no_answer


class Variable(NamedTuple):
    """A variable's name, the column that it reads, and its value in each row: NaN where missing."""

    name: str
    column: str
    values: np.ndarray


def read_variable(records: Records, term: str) -> Variable:
    """Read a column, or one level of it, from the records. The text is split, never evaluated."""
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
        remedy = (
            f"Correct those cells, take the share of one level, as in '{rest}=LEVEL', or leave "
            "those records out with on_text='unsampled' (--on-text unsampled)."
        )
        return Variable(name or rest, rest, records.numbers(rest, remedy))
    column, level = (part.strip() for part in re.split("==?", rest, maxsplit=1))
    codes, found = pd.factorize(records.column(column))
    levels = as_levels(pd.Series(found))
    loose = loosest_spelling(pd.Index([level, *levels], dtype=object)).to_numpy()
    is_level = loose[1:] == loose[0]
    if not is_level.any():
        raise DataError(f"Column {column!r} has no level {level!r}. {suggest(level, levels)}")
    if len(spellings := dict.fromkeys(levels[is_level])) > 1:
        warn(
            f"Column {column!r} has the levels {first_few(spellings)}, which differ only in zeros, "
            "case, spaces or Unicode form. They were counted as one. Rename any that is not."
        )
    level = level if level in spellings else levels[is_level][0]
    # A level that is asked for by name is an answer, even if it is spelt NA.
    unanswered = no_answer(levels) | records.codes.find(pd.Series(found))
    by_level = np.where(is_level, 1.0, np.where(unanswered, np.nan, 0.0))
    values = np.append(by_level, np.nan)[codes]
    return Variable(name or re.sub(r"\W+", "_", f"{column}_{level}"), column, values)
