"""Emptying the cells that hold a code which the user has declared to mean "missing"."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable

import pandas as pd
import pyarrow.compute as pc

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Topic
from eub_pm._util.progress import announce
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import name_key
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.files.cells import among, matches, spell
from eub_pm.tables.files.draft import Draft

CODES_CLEARED = Topic("codes_cleared", "Read {codes} as missing in {cells} of column {columns}.")

_MARK_IN_DOUBT = r"^-?[1-9]\d{0,2}\.\d{3}$"


class CodeClearer:
    """Empties the cells that hold a code, and counts them."""

    def __init__(self, codes: Codes) -> None:
        self.codes = codes
        self.found: Counter[str] = Counter()
        self.columns: dict[str, None] = {}

    def clear_cells(self, draft: Draft) -> None:
        """Empty the cells that are spelt as a code, so that the rest can be typed."""
        for j, column in draft.open_columns() if self.codes else ():
            texts = pc.unique(column.cells)
            # "9.000" may be nine thousand, so it waits until its column has a type.
            texts = pd.Series(
                texts.filter(~matches(texts, _MARK_IN_DOUBT)).to_pylist(), dtype=object
            )
            coded = among(column.cells, texts[self.codes.find(texts)])
            if coded.any():
                self._count(column.name, column.cells.filter(coded).to_pylist())
                draft.rewrite(j, coded, "")

    def clear_values(self, table: pd.DataFrame, text: Collection[str]) -> pd.DataFrame:
        """Empty the cells whose value is a code, however it was spelt, and say what was found."""
        for j, name in enumerate(table.columns if self.codes else ()):
            column = table.iloc[:, j]
            if name_key(name) not in text and (coded := self.codes.find(column)).any():
                self._count(name, map(spell, column[coded]))
                column = column.mask(coded)
                is_category = isinstance(column.dtype, pd.CategoricalDtype)
                table.isetitem(j, column.cat.remove_unused_categories() if is_category else column)
        if self.found:
            cells = plural(self.found.total(), "cell")
            codes, columns = first_few(self.found, 8), first_few(self.columns)
            announce(CODES_CLEARED.note(codes=codes, cells=cells, columns=columns))
        return table

    def _count(self, name: str, cells: Iterable[str]) -> None:
        self.found.update(cells)
        self.columns[name] = None
