"""Finished subsets on disk, each named by a checksum of all that went into it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eub_pm._util.errors import DataError
from eub_pm._util.version import __version__
from eub_pm.api.atlases.entries import Entry
from eub_pm.publish.store.saving import digest, read_values, write_values
from eub_pm.tables.files.destination import PathLike, check_output

_CONTENT = "atlas checkpoint"
_KEPT = ("table", "summary", "checks", "warnings", "notes")


def open_folder(path: PathLike) -> Path:
    """Create the folder if need be, and refuse one that cannot be written to."""
    try:
        folder = Path(os.path.expanduser(path))
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError) as error:
        raise DataError(
            f"checkpoints= (--checkpoints) must be a folder, and {str(path)!r} cannot be one: "
            f"{getattr(error, 'strerror', None) or error}."
        ) from error
    check_output(folder / "checkpoint.nc")
    return folder


def place(folder: Path, inputs: Mapping[str, Any]) -> Path:
    """Return the file of the subset with these `inputs`, under this release."""
    return folder / f"{digest({**inputs, 'version': __version__})[:32]}.nc"


def recall(path: Path, key: dict[str, Any]) -> Entry | None:
    """Return a finished subset, or None if its file is missing or damaged."""
    if not path.exists():
        return None
    try:
        values = read_values(path, _CONTENT)
    except DataError:
        return None
    return Entry(key, **values) if values.pop("name") == path.name else None


def record(path: Path, entry: Entry) -> None:
    """Keep a finished subset."""
    write_values({"name": path.name, **{x: getattr(entry, x) for x in _KEPT}}, path, _CONTENT)
