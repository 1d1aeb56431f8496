"""A label's text, without what varies in typing it."""

from __future__ import annotations

import re
import unicodedata

_DASHES = re.compile(r"[‐-―−]")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


def folded(label: object) -> str:
    """Return a label in lower case and one Unicode form, with plain dashes and single spaces."""
    text = str(label)
    if not text.isascii():
        text = _DASHES.sub("-", _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)))
    return " ".join(text.casefold().split())
