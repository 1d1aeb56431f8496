"""The apostrophe that stops a spreadsheet from running a CSV cell as a formula."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

# Text that already starts with apostrophes gets one more, so that the rule can be undone.
_FORMULA = r"(?s)^'*\s*[=+\-@＝＋－＠]."
_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def _is_risky(cells: pa.Array) -> pa.Array:
    return pc.and_not(
        pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _NUMBER)
    )


def neutralise(cells: pa.Array) -> pa.Array:
    """Put an apostrophe before each text that a spreadsheet would run."""
    return pc.if_else(_is_risky(cells), pc.utf8_replace_slice(cells, 0, 0, "'"), cells)


def restore(cells: pa.Array) -> pa.Array:
    """Undo `neutralise`, and leave every other apostrophe alone."""
    marked = pc.starts_with(cells, "'")
    if not pc.any(marked).as_py():
        return cells
    rest = pc.utf8_slice_codeunits(cells, 1)
    return pc.if_else(pc.and_(marked, _is_risky(rest)), rest, cells)
