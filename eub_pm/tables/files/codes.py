"""The codes that a user declares to mean "missing"."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.progress import announce
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.files.cells import among, spell
from eub_pm.tables.files.draft import Draft, counted


class MissingCodes:
    """Empties the cells that hold a code, and counts them. Text is matched in any case."""

    def __init__(self, codes: Any) -> None:
        several = isinstance(codes, Iterable) and not isinstance(codes, str | bytes)
        codes = [] if codes is None else list(codes) if several else [codes]
        for code in codes:
            if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
                raise DataError(
                    f"missing= (--missing) takes numbers or texts, such as -999, not {code!r}."
                )
        self.texts = {spell(code).strip().lower() for code in codes} - {""}
        values = pd.to_numeric(pd.Series([t.replace("−", "-") for t in self.texts]), "coerce")
        self.values = [value for value in values if math.isfinite(value)]
        self.found: Counter[str] = Counter()
        self.columns: dict[str, None] = {}

    def clear_cells(self, draft: Draft) -> None:
        """Empty the cells that are spelt as a code, so that the rest can be typed."""
        for j, column in draft.open_columns() if self.texts else ():
            coded = among(pc.utf8_lower(column.cells), self.texts)
            if coded.any():
                self._count(column.name, column.cells.filter(coded).to_pylist())
                draft.rewrite(j, coded, "")

    def clear_values(self, table: pd.DataFrame, text: Collection[str]) -> pd.DataFrame:
        """Empty the cells whose value is a code, however it was spelt, and say what was found."""
        for j, name in enumerate(table.columns if self.texts else ()):
            column = table.iloc[:, j]
            if name_key(name) in text or column.dtype.kind in "bmM":
                continue
            if column.dtype.kind in "iuf":
                # A code such as -99.9 is not the same number in single precision.
                single = column.dtype == "float32"
                coded = column.isin(pd.Series(self.values, dtype="float32" if single else float))
            else:
                words = column.astype(str).str.strip().str.lower()
                coded = words.isin(self.texts) | pd.to_numeric(words, "coerce").isin(self.values)
            if (coded := coded & column.notna()).any():
                self._count(name, map(spell, column[coded]))
                column = column.mask(coded)
                is_category = isinstance(column.dtype, pd.CategoricalDtype)
                table.isetitem(j, column.cat.remove_unused_categories() if is_category else column)
        if self.found:
            announce(
                f"Read {first_few(self.found, 8)} as missing in "
                f"{counted(self.found.total(), 'cell')} of column {first_few(self.columns)}."
            )
        return table

    def _count(self, name: str, cells: Iterable[str]) -> None:
        self.found.update(cells)
        self.columns[name] = None
