"""Reading one section of a file by a function whose arguments are that section's names.

So the readers' signatures are the format. A name never changes, and one that is added later gets a
default for the files that lack it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

from eub_pm._util.errors import DataError

T = TypeVar("T")

Section: TypeAlias = dict[str, Any]

CACHE = "cache"
"""The name of any section that only saves time. A reader takes what it knows of it, or nothing."""


def newer(what: str) -> DataError:
    """Return the refusal of something that only a later release can have written."""
    return DataError(
        f"It holds {what}, which this eub_pm does not know. Upgrade with: "
        "pip install --upgrade eub_pm"
    )


def read(reader: Callable[..., T], section: Mapping[str, Any], *context: Any) -> T:
    """Call a reader with a section's parts as keywords. None of them is passed over."""
    known = inspect.signature(reader).parameters
    if unknown := [name for name in section if name not in known and name != CACHE]:
        raise newer(f"a field {unknown[0]!r}")
    return reader(*context, **{name: part for name, part in section.items() if name in known})


def look_up(table: Mapping[str, T], what: str, name: str) -> T:
    """Return the entry of a table that a file names."""
    if name not in table:
        raise newer(f"the {what} {name!r}")
    return table[name]


def present(**parts: Any) -> Section:
    """Return a section without the parts that are None, which is their readers' default."""
    return {name: part for name, part in parts.items() if part is not None}
