"""What an agency's layout states, and the steps that several of them share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from eub_pm.tables.files.cells import among
from eub_pm.tables.files.draft import Draft
from eub_pm.tables.files.headers import Header, TextRows

# What a symbol may mean. One that hides a figure is left as text, for the model to deal with.
ZERO, MISSING = "0", ""
CONTAINING = "of larger areas that contain other rows"


@dataclass(frozen=True)
class AgencyLayout:
    """What holds for one agency's downloads alone."""

    agency: str
    # Whether the first filled rows of a file are this agency's.
    shows: Callable[[TextRows], bool]
    # The column names among the first rows, or None to find them as in any file.
    header: Callable[[TextRows], Header | None] = lambda rows: None
    # Changes the table's rows and columns, once its notes are gone.
    amend: Callable[[Draft], None] = lambda draft: None
    # The meaning of each symbol, given a column's name.
    symbols: Callable[[str], Mapping[str, str]] = lambda name: {}
    # A pattern for the flags that follow numbers, beyond the usual ones.
    flag: str | None = None
    # The decimal mark, where nothing in the file says what "1,234" is.
    decimal: str = "."
    # A separator to try first, where another is as frequent.
    separator: str | None = None
    # How a file that is not UTF-8 begins, as a pattern, and its encoding.
    code_page: tuple[bytes, str] | None = None

    def imposed(self) -> AgencyLayout:
        """Return the layout as one that every file shows."""
        return replace(self, shows=lambda rows: True, separator=None)


def drop_containing(draft: Draft, codes: pa.Array, lengths: tuple[int, ...]) -> None:
    """Drop the areas whose code begins another's, given the lengths of each level's codes."""
    distinct = {code for code in pc.unique(codes).to_pylist() if code.isalnum()}
    children = (code for code in distinct if len(code) in lengths)
    parents = {code[:n] for code in children for n in lengths if n < len(code)}
    draft.leave_out(among(codes, parents), codes, CONTAINING)
