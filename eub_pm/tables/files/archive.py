"""Checks on a zipped workbook that the cell reader does not make."""

from __future__ import annotations

import copy
import io
import re
import zipfile
from xml.etree import ElementTree

from eub_pm._util.errors import DataError
from eub_pm.tables.files import limits

# Only a filled cell beyond column Z, or a row beyond Excel's last, can make a sheet too large.
_FAR_CELL = re.compile(rb' r="(?:([A-Z]{2,})\d+|[A-Z](\d{8,}))"[^<>/]*>')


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
        columns = max(column_number(letters or b"Z") for letters, _ in far)
        rows = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"[^<>/]*>', xml)))
        limits.check_shape(rows, columns)


def column_number(letters: bytes) -> int:
    """Return the number of a column from its letters: 1 for A."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:8])))
