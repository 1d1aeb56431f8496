"""Getting a file's bytes, and telling its format from them."""

from __future__ import annotations

import os
import re
import sys
from typing import BinaryIO

from eub_pm._util.errors import DataError, suggest
from eub_pm.tables.files import limits

FileSource = str | os.PathLike[str] | BinaryIO

_SIGNATURES = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x08\x15-\x19]",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
}
_UNSUPPORTED = {
    "a compressed file. Unpack it first": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc",
    "a PDF document. Save the table as CSV": rb"%PDF-",
    "an SPSS file. Save the table as CSV": rb"\$FL[23]@",
    "a web page or XML. Save the table as CSV": rb"(?i)\s*<(!doctype|html|\?xml|table)",
    "JSON. Save the table as CSV": rb'\s*(\[\s*)?\{\s*"',
}


def describe(source: FileSource) -> str:
    """Name a source for messages."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else repr(os.fspath(source))
    name = getattr(source, "name", None)
    return repr(name) if isinstance(name, str) else "the input"


def read_bytes(source: FileSource) -> bytes:
    """Return the content of a path, a binary file object, or standard input for "-"."""
    try:
        if not isinstance(source, str | os.PathLike):
            return _drain(source)
        if source == "-":
            return _drain(getattr(sys.stdin, "buffer", None))
        return _read_path(os.fspath(source))
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"{getattr(error, 'strerror', None) or error}.") from error


def file_format(data: bytes) -> str:
    """Return "workbook", "parquet", "stata" or "text". File names often lie, so bytes decide."""
    for name, signature in _SIGNATURES.items():
        if re.match(signature, data[:64]):
            return name
    for what, signature in _UNSUPPORTED.items():
        if re.match(signature, data[:64]):
            raise DataError(f"It is {what}.")
    return "text"


def _read_path(path: str) -> bytes:
    if re.match(r"[A-Za-z][\w+.-]+://", path):
        raise DataError("Web addresses are not opened. Download the file and give its path.")
    path = os.path.expanduser(path)
    if os.path.isdir(path):
        raise DataError("It is a folder. Give the path of a file.")
    if not os.path.exists(path):
        folder, name = os.path.split(path)
        hint = suggest(name, os.listdir(folder or ".")) if os.path.isdir(folder or ".") else ""
        hint = hint if hint.startswith("Did you mean") else "Check the path."
        raise DataError(f"There is no such file. {hint}")
    limits.check_file_size(os.path.getsize(path))
    with open(path, "rb") as stream:
        return _drain(stream)


def _drain(stream: BinaryIO | None) -> bytes:
    if stream is None or not hasattr(stream, "read"):
        raise DataError('Give a path, "-" for standard input, or a file opened in binary mode.')
    # A pipe has no size to look up, so count as it comes.
    blocks, size = [], 0
    while block := stream.read(2**24):
        if not isinstance(block, bytes):
            raise DataError('It is open in text mode. Open it with mode "rb", or give its path.')
        size += len(block)
        limits.check_file_size(size)
        blocks.append(block)
    if not size:
        raise DataError("It is empty. Check the step that produced it.")
    return b"".join(blocks)
