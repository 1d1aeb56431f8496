"""Writing and reading results, and other plain values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from eub_pm.families import Family
from eub_pm.posterior.result import Result
from eub_pm.publish.store import foreign
from eub_pm.publish.store.archive import opening, read_archive, write_archive
from eub_pm.publish.store.codec import decode, encode
from eub_pm.publish.store.results import all_kinds
from eub_pm.publish.store.tables import plain
from eub_pm.tables.files.destination import PathLike

_FIT = "fit"


def write_values(values: Mapping[str, Any], path: PathLike, content: str) -> None:
    """Write named values to a file that says it holds `content`."""
    write_archive(encode(values, all_kinds(), plain), path, content)


def read_values(path: PathLike, content: str, families: Iterable[Family] = ()) -> dict[str, Any]:
    """Read what `write_values` wrote, or raise a `DataError` that says why it cannot be."""
    with opening(path):
        return decode(read_archive(path, content), all_kinds(families))


def digest(values: Mapping[str, Any]) -> str:
    """Return a checksum of everything that `write_values` would write."""
    return encode(values, all_kinds(), plain).digest()


def write_result(result: Result, idata: Any, path: PathLike) -> None:
    """Write a result, with its sampler's container if it has one."""
    groups = None if idata is None else foreign.groups_of(idata)
    write_values({"result": result, "idata": groups}, path, _FIT)


def read_result(path: PathLike, families: Iterable[Family] = ()) -> tuple[Result, Any]:
    """Return a saved result, and its sampler's container or None."""
    values = read_values(path, _FIT, families)
    with opening(path):
        result, groups = values["result"], values["idata"]
        if not isinstance(result, Result):
            raise TypeError("It holds no result.")
        return result, None if groups is None else foreign.container_of(groups)
