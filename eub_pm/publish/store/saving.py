"""Writing and reading fits, aggregates and other plain values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from eub_pm.families import Family
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.result import Result
from eub_pm.publish.store import foreign, version_1
from eub_pm.publish.store.aggregates import read_aggregate, write_aggregate
from eub_pm.publish.store.archive import opening, read_archive, write_archive
from eub_pm.publish.store.codec import decode, encode
from eub_pm.publish.store.fits import read_fit, write_fit
from eub_pm.publish.store.sections import Section, read
from eub_pm.publish.store.tables import TABLE_KINDS, plain
from eub_pm.tables.files.destination import PathLike

FIT = "fit"
"""What a file says that it holds, if `load` opens it."""

_KINDS = (*TABLE_KINDS, foreign.BOUNDARIES, foreign.NOTE)


def write_values(values: Mapping[str, Any], path: PathLike, content: str) -> None:
    """Write named values to a file that says it holds `content`."""
    write_archive(encode(values, _KINDS, plain), path, content)


def read_values(path: PathLike, content: str) -> Section:
    """Read what `write_values` wrote, or raise a `DataError` that says why it cannot be."""
    with opening(path):
        archive = read_archive(path, content)
        if archive.version == 1 and content == FIT:
            return version_1.migrated(decode(archive, (*_KINDS, *version_1.KINDS)))
        return decode(archive, _KINDS)


def digest(values: Mapping[str, Any]) -> str:
    """Return a checksum of everything that `write_values` would write."""
    return encode(values, _KINDS, plain).digest()


def write_result(result: Result | Aggregated, idata: Any, path: PathLike) -> None:
    """Write a fit or an aggregate, with the sampler's container if there is one."""
    if isinstance(result, Aggregated):
        sections = {"aggregate": write_aggregate(result)}
    else:
        sections = {"fit": write_fit(result)}
    if idata is not None:
        sections["sampler_output"] = foreign.groups_of(idata)
    write_values(sections, path, FIT)


def read_result(path: PathLike, families: Iterable[Family] = ()) -> tuple[Result | Aggregated, Any]:
    """Return a saved fit or aggregate, and the sampler's container or None."""
    sections = read_values(path, FIT)
    with opening(path):
        return read(_read_file, sections, families)


def _read_file(
    families: Iterable[Family],
    *,
    fit: Section | None = None,
    aggregate: Section | None = None,
    sampler_output: Mapping[str, Section] | None = None,
) -> tuple[Result | Aggregated, Any]:
    if aggregate is not None:
        return read_aggregate(aggregate, families), None
    if fit is None:
        raise ValueError("It holds no fit.")
    idata = None if sampler_output is None else foreign.container_of(sampler_output)
    return read_fit(fit, families), idata
