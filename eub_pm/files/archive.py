"""Checks on a zipped workbook that the cell reader does not make."""

from __future__ import annotations

import copy
import io
import re
import zipfile
from xml.etree import ElementTree

from eub_pm.errors import DataError
from eub_pm.files import limits

_REFERENCE = re.compile(rb'\sr="([A-Z]{1,3})(\d+)"')
# Only a filled cell beyond column Z, or a row beyond Excel's last, can make a sheet too large.
_FAR_CELL = re.compile(rb' r="(?:([A-Z]{2,})\d+|[A-Z](\d{8,}))"[^<>/]*>')
_ERROR = re.compile(rb' t="e"[^<>]*>(?:<f[^<>]*(?:/>|>[^<]*</f>))?<v>([^<]*)')
_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def open_archive(data: bytes) -> zipfile.ZipFile:
    """Open a zipped workbook, refusing one that unpacks to too much."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise DataError("It is a zip archive, not a workbook. Unpack it first.")
    limits.check_unpacked_size(sum(member.file_size for member in archive.infolist()))
    # The declared sizes may be false, so measure too.
    size = 0
    for member in map(copy.copy, archive.infolist()):
        member.file_size = 2**62
        with archive.open(member) as stream:
            while block := stream.read(2**22):
                size += len(block)
                limits.check_unpacked_size(size)
    return archive


def sheet_xml(archive: zipfile.ZipFile | None, sheet: str) -> bytes:
    """Return the XML of an .xlsx sheet, or nothing for the other workbook formats."""
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return b""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for node in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if node.get("name") == sheet:
            target = next(targets[v] for key, v in node.items() if key.endswith("}id"))
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    return b""


def check_extent(xml: bytes) -> None:
    """Refuse a sheet with a stray far cell: the reader would allocate all that lies between."""
    far = set(_FAR_CELL.findall(xml))
    if far:
        columns = max(_column_number(letters or b"Z") for letters, _ in far)
        rows = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"[^<>/]*>', xml)))
        limits.check_shape(rows, columns)


def lost_cells(xml: bytes) -> dict[tuple[int, int], str]:
    """Return, by row and column from 0, text for cells that the reader would show as empty.

    An error or an uncalculated formula must not pass for an area with no sample.
    """
    found = {}
    for pattern in (_ERROR, _NO_RESULT):
        for match in pattern.finditer(xml):
            start = xml.rfind(b"<c ", 0, match.start())
            tag = xml[start : xml.find(b">", start)]
            # A formula whose result is text may rightly give nothing.
            if b't="str"' not in tag and (place := _REFERENCE.search(tag)):
                shown = match[1].decode() if pattern is _ERROR else "#UNCALCULATED"
                found[int(place[2]) - 1, _column_number(place[1]) - 1] = shown
    return found


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:8])))
