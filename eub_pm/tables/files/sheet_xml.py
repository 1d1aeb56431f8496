"""What the XML of an .xlsx sheet says about cells that the cell reader would misread."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from eub_pm._util.errors import first_few, warn
from eub_pm._util.notes import Topic
from eub_pm.tables.files.archive import column_number

UNCALCULATED = "#UNCALCULATED"

_SUSPECT = re.compile(rb"""\st\s*=\s*["']e["']|[<:]f[\s/>]|superscript""")
_STALE = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
_REFERENCE = re.compile(r"([A-Z]{1,3})(\d+)")
_FOOTNOTE = re.compile(r"[\d\W]{1,8}|\W?[A-Za-z]\W?")
_POWER = re.compile(r"(?<![A-Za-z])([kcq]?m|ft|mi|R)$")

RAISED_MARKS = Topic("raised_marks", "Left out the raised footnote mark of {cells}.")


def corrections(archive: zipfile.ZipFile, xml: bytes) -> dict[tuple[int, int], str]:
    """Return, by row and column from 0, the text that cells should have.

    An error or an uncalculated formula must not pass for an empty cell or for 0, nor 52 with a
    raised 1 for 521.
    """
    shared = _shared_with_footnotes(archive)
    if not shared and not _SUSPECT.search(xml):
        return {}
    # A program that cannot calculate stores 0, and asks the spreadsheet to do so on opening.
    stale = bool(_STALE.search(archive.read("xl/workbook.xml")))
    found, footnotes = {}, []
    for place, cell in _cells(xml):
        kind, value = cell.get("t"), (cell.findtext("{*}v") or "").strip()
        if kind == "e":
            found[place] = value or "#ERROR"
        elif cell.find("{*}f") is not None:
            # A formula whose result is text may rightly give nothing.
            if (not value and kind not in ("str", "inlineStr")) or (stale and value == "0"):
                found[place] = UNCALCULATED
        elif split := shared.get(value) if kind == "s" else _split_footnote(cell.find("{*}is")):
            found[place] = split[0]
            footnotes.append(f"{split[0]}^{split[1]}")
    if footnotes:
        warn(RAISED_MARKS.note(cells=first_few(footnotes)))
    return found


def _cells(xml: bytes) -> Iterator[tuple[tuple[int, int], Element]]:
    i = -1
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        # Without a reference, a row or a cell follows the last.
        i, j = int(row.get("r", i + 2)) - 1, -1
        for cell in row:
            place = _REFERENCE.fullmatch(cell.get("r", ""))
            i, j = (
                (int(place[2]) - 1, column_number(place[1].encode()) - 1) if place else (i, j + 1)
            )
            yield (i, j), cell
        row.clear()


def _shared_with_footnotes(archive: zipfile.ZipFile) -> dict[str, tuple[str, str]]:
    name = next((n for n in archive.namelist() if n.lower() == "xl/sharedstrings.xml"), None)
    xml = archive.read(name) if name else b""
    if b"superscript" not in xml:
        return {}
    items = enumerate(ElementTree.fromstring(xml).iterfind("{*}si"))
    return {str(k): split for k, item in items if (split := _split_footnote(item))}


def _split_footnote(item: Element | None) -> tuple[str, str] | None:
    """Return rich text without its raised footnote marks, and the marks, if it has any."""
    if item is None:
        return None
    text = [item.findtext("{*}t") or ""]
    marks: list[str] = []
    for run in item.iterfind("{*}r"):
        piece = run.findtext("{*}t") or ""
        raised = run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None
        # The 2 of km2, and the "er" of 1er, belong to the text.
        is_mark = raised and _FOOTNOTE.fullmatch(piece.strip()) and not _POWER.search(text[-1][-4:])
        (marks if is_mark else text).append(piece)
    plain = "".join(text).strip()
    return (plain, "".join(marks).strip()) if plain and marks else None
