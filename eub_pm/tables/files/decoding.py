"""From bytes in any common encoding to text."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from typing import TYPE_CHECKING

from eub_pm._util.errors import DataError, warn
from eub_pm._util.notes import Topic

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

_FLAG = "encoding= (--encoding)"
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What spreadsheets save in. Rarer code pages would only win by chance on a few names.
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)]
_CODE_PAGES += ["gb18030", "cp874"]

ENCODING_GUESSED = Topic(
    "encoding_guessed",
    "The file is not UTF-8, so it was read as {encoding}, which gives {example!r}. If that is "
    f"misspelt, name the right encoding with {_FLAG}{{alternatives}}.",
)


def decode(data: bytes, encoding: str | None, usual: str | None = None) -> str:
    """Decode a text file, warning of a guess. `usual` is its publisher's code page, if known."""
    encoding = encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or _mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"Line {line:,} is not valid {encoding or 'UTF-8'}. Retype the damaged "
                f"character, or name the right encoding with {_FLAG}."
            ) from error
        _refuse_binary(data.decode("latin-1"))
        text = _decode_legacy(data, usual)
    except (LookupError, ValueError, TypeError) as error:
        raise DataError(
            f"Unknown encoding {encoding!r}. Give {_FLAG} a name such as 'utf-8' or 'cp1252'."
        ) from error
    _refuse_binary(text)
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _refuse_binary(text: str) -> None:
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise DataError(
            f"Line {line:,} holds a null character, so the file is damaged, or is not CSV, Excel, "
            "Parquet or Stata. Save the table again in one of those formats, or name its encoding "
            f"with {_FLAG}."
        )


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside every digit and separator.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 2 * broken


def _decode_legacy(data: bytes, usual: str | None) -> str:
    if usual:
        with suppress(UnicodeDecodeError):
            return data.decode(usual)
    from charset_normalizer import from_bytes

    # Digits say nothing about the language, and would drown the few names that do.
    lines = [line for line in data.splitlines() if not line.isascii()][:2000]
    sample = re.sub(rb"[\d.,;\t]+", b" ", b" ".join(lines))
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5)
    pages = [match.encoding for match in sorted(matches, key=_oddities)]
    # Short names rarely tell the Latin code pages apart, and this one is the commonest.
    if _looks_western(sample):
        pages.insert(0, "cp1252")
    for page in [*pages, "cp1252"]:
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        example = _first_name(lines[0], page)
        readings = {other: _first_name(lines[0], other) for other in pages}
        others = [f"{other} gives {name!r}" for other, name in readings.items() if name != example]
        alternatives = f": {', '.join(others[:3])}" if others else ""
        warn(ENCODING_GUESSED.note(encoding=page, example=example, alternatives=alternatives))
        return text
    raise DataError(f"Its encoding cannot be told. Name it with {_FLAG}, or save it as UTF-8.")


def _oddities(match: CharsetMatch) -> int:
    """Count the marks of a wrong code page: symbols for letters, and Chinese amid Korean."""
    odd = r"[^\w\x00-\x7f]|[¹²³]" + ("|[一-鿿]" if match.encoding == "cp949" else "")
    return len(re.findall(odd, str(match)))


def _first_name(line: bytes, page: str) -> str:
    words = re.split(r"[,;\t|]", line.decode(page, "replace"))
    return next((word[:60] for word in words if not word.isascii()), "")


def _looks_western(sample: bytes) -> bool:
    """Tell whether, in cp1252, the sample is plain words with an occasional common accent."""
    common = "àáâãäåæçèéêëìíîïñòóôõöøùúüßÀÁÄÅÇÉÍÎÑÓÖØÚÜ’–\xa0"
    runs = re.findall(r"[^\x00-\x7f]+", sample.decode("cp1252", "replace"))
    return all(len(run) <= 2 and not run.strip(common) for run in runs)
