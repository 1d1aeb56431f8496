"""`(1 | group)`: an independent effect for each group."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.spec.terms.base import Field, Setting, Term, combinations, indicator


@dataclass(frozen=True, eq=False)
class Groups(Term):
    """Rows of one group share a value. With several columns, a group is one combination."""

    kind = "groups"
    function = None
    roles = ("id",)
    usage = "(1 | group), (1 | a:b) for each combination, or (1 | a/b) for b within a"

    @classmethod
    def learn(cls, text: str, columns: tuple[str, ...], setting: Setting) -> Self:
        """Check that the groups can be told from the intercept and from the area effects."""
        count = len(setting.inputs[list(columns)].drop_duplicates())
        if count < 2:
            raise DataError(f"{text} has only one group in the sampled areas. Drop the term.")
        if count == len(setting.inputs):
            raise DataError(
                f"{text} gives every sampled row a group of its own. Area effects need no term of "
                "their own; name the ids with area= (--area)."
            )
        return cls(text, columns)

    def field(self, inputs: pd.DataFrame) -> Field:
        """Return a value for each group."""
        codes, levels = combinations(inputs, self.columns)
        return Field.independent(levels, indicator(codes, len(levels)))
