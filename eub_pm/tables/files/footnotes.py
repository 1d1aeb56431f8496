"""Telling where a table ends and the notes below it begin."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from eub_pm.tables.files.headers import TextRows, is_number

_RULE = re.compile(r"[-_=*—─]{3,}")
_COPYRIGHT = re.compile(r"©|\(c\) ?\w|(crown )?copyright\b", re.IGNORECASE)
_OPENER = re.compile(
    r"((data )?sources?|(foot)?notes?|caveats?|quellen?|stand|hinweise?|anmerkung(en)?|fuentes?"
    r"|fontes?|notas?|bron|källa|kilde|źródło|dataset|(last )?updated|資料|出典|注\d*) ?[:：)）]"
    rf"|{_COPYRIGHT.pattern}|[*†‡#¹²³※]{{1,5}} ?\w+ \w|※",
    re.IGNORECASE,
)
_MARK = re.compile(r"\W{1,5}|[(\[]?\w{1,2}[)\]]|.*[:：]|INFO")
_FLAG = re.compile("[a-z]{1,3}")


def is_rule(row: Sequence[str]) -> bool:
    """Tell whether a row is only a line drawn with dashes or the like."""
    cells = _filled(row)
    return len(cells) == 1 and bool(_RULE.fullmatch(cells[0]))


def count_notes(upwards: Iterable[Sequence[str]], top: TextRows) -> int:
    """Count the closing rows that are notes, given all rows from the last up, and the first few.

    Notes lie below the last row of data. They begin with a rule, a sentence or a word such as
    "Source:"; after a blank row, any lone cell or prose will do. An area with no figures does not.
    """
    width = max((len(_filled(row)) for row in top), default=0)
    has_figures = any(is_number(cell) for row in top for cell in _filled(row)[1:])
    count = 0
    below: list[str] = []
    for height, row in enumerate(upwards):
        cells = _filled(row)
        if _is_data(cells, width, has_figures):
            return count
        if cells and (is_rule(cells) or _OPENER.match(cells[0]) or _is_sentence(cells)):
            count = height + 1
        elif not cells and below and (len(below) == 1 or _is_prose(below)):
            count = height
        below = cells
    return 0


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in map(str.strip, row) if cell]


def _is_data(cells: list[str], width: int, has_figures: bool) -> bool:
    if len(cells) < 2 or _COPYRIGHT.match(cells[0]):
        return False
    figures = sum(map(is_number, cells[1:]))
    if _OPENER.match(cells[0]) or cells[0].endswith(":"):
        return figures > 0 and len(cells) >= width
    if figures or not has_figures:
        return True
    # Figures may all be withheld, or carry flags or signs.
    return len(cells) >= width and not _is_prose(cells)


def _is_sentence(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].endswith(".") and cells[0].count(" ") >= 5


def _is_prose(cells: list[str]) -> bool:
    is_key = len(cells) == 2 and _FLAG.fullmatch(cells[0]) and cells[1].islower()
    return bool(is_key or _MARK.fullmatch(cells[0])) or cells[-1].count(" ") >= 3
