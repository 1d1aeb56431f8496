"""The file itself: a JSON manifest and arrays in NetCDF-4, with a version and a checksum."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from eub_pm._util.errors import DataError, suggest
from eub_pm._util.version import __version__
from eub_pm.tables.files.destination import PathLike, whole_file

FORMAT_VERSION = 2

_MANIFEST = "manifest"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_FEWEST_BYTES_TO_COMPRESS = 4096
_BEST_COMPRESSION = 1100
_FOREIGN = "It is not a saved fit. Give a file made by fit.save('fit.nc') or eub-pm fit --save."


class Archive(NamedTuple):
    """What a file holds."""

    manifest: dict[str, Any]
    arrays: dict[str, np.ndarray]
    version: int = FORMAT_VERSION

    def text(self) -> bytes:
        """Return the manifest as strict JSON."""
        return json.dumps(self.manifest, allow_nan=False, separators=(",", ":")).encode("ascii")

    def digest(self) -> str:
        """Return a checksum of everything."""
        return _checksum(self.text(), self.arrays)


def _checksum(text: bytes, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(text)
    for name in sorted(arrays):
        array = arrays[name]
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def write_archive(archive: Archive, path: PathLike, content: str) -> None:
    """Write a file whole or not at all. `content` says what kind of thing it holds."""
    import h5netcdf

    text = archive.text()
    variables = {_MANIFEST: np.frombuffer(text, np.uint8), **archive.arrays}
    with whole_file(path) as stream, h5netcdf.File(stream, "w") as file:
        file.attrs["eub_pm_content"] = np.bytes_(content)
        file.attrs["format_version"] = np.int32(archive.version)
        file.attrs["eub_pm_version"] = np.bytes_(__version__)
        file.attrs["sha256"] = np.bytes_(_checksum(text, archive.arrays))
        for name, array in variables.items():
            # NetCDF's readers dislike a variable that has one dimension twice.
            names = [f"n{n}" + "_" * array.shape[:k].count(n) for k, n in enumerate(array.shape)]
            for dimension, size in zip(names, array.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            packing: dict[str, Any] = {}
            if array.nbytes >= _FEWEST_BYTES_TO_COMPRESS:
                chunks = True if array.nbytes > 2**20 else array.shape
                packing = {"compression": "gzip", "shuffle": True, "chunks": chunks}
            file.create_variable(name, names, data=array, **packing)


@contextmanager
def opening(path: PathLike) -> Iterator[None]:
    """Name the file in a refusal, and take any other failure to read it for damage."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of a saved fit, not a {type(path).__name__}.")
    start = f"Cannot open {os.fspath(path)!r}."
    try:
        yield
    except DataError as error:
        raise DataError(f"{start} {error}") from error
    except MemoryError:
        raise
    except Exception as error:  # HDF5, JSON, NumPy and pandas each have error types of their own
        raise DataError(
            f"{start} It is cut short or damaged. Copy it again, or save the fit again."
        ) from error


def read_archive(path: PathLike, content: str) -> Archive:
    """Read and verify a file. Call this inside `opening`."""
    import h5netcdf

    with _open(os.path.expanduser(path)) as stream:
        start, size = stream.read(len(_HDF5)), os.fstat(stream.fileno()).st_size
        if not start:
            raise DataError("It is empty. Copy it again, or save the fit again.")
        if not _HDF5.startswith(start):
            raise DataError(_FOREIGN)
        with h5netcdf.File(stream, "r", phony_dims="access") as file:
            _check_header(file, content)
            arrays = {name: _values(each, size) for name, each in file.variables.items()}
            checksum = file.attrs["sha256"]
            version = int(file.attrs["format_version"])
    text = arrays.pop(_MANIFEST).tobytes()
    if _checksum(text, arrays) != checksum:
        raise ValueError("The checksum differs.")
    return Archive(json.loads(text), arrays, version)


def _open(path: str) -> BinaryIO:
    if os.path.isdir(path):
        raise DataError("It is a folder. Give the path of a file.")
    try:
        return open(path, "rb")
    except FileNotFoundError as error:
        folder, name = os.path.split(path)
        hint = suggest(name, os.listdir(folder or ".")) if os.path.isdir(folder or ".") else ""
        hint = hint if hint.startswith("Did you mean") else "Check the path."
        raise DataError(f"There is no such file. {hint}") from error
    except OSError as error:
        raise DataError(f"{error.strerror}.") from error


def _check_header(file: Any, content: str) -> None:
    found = file.attrs.get("eub_pm_content")
    if found is None and "posterior" in file.groups:
        raise DataError(
            "It holds draws for ArviZ, as --idata writes: open it with arviz.from_netcdf. A fit "
            "that reopens is made by fit.save('fit.nc') or eub-pm fit --save."
        )
    if not isinstance(found, str) or found != content:
        raise DataError(_FOREIGN)
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise DataError(
            f"It has format version {version}, from eub_pm {file.attrs.get('eub_pm_version')}, "
            f"and this eub_pm ({__version__}) reads up to version {FORMAT_VERSION}. Upgrade with: "
            "pip install --upgrade eub_pm"
        )


def _values(variable: Any, file_size: int) -> np.ndarray:
    size = np.prod(variable.shape, dtype=float) * variable.dtype.itemsize
    if variable.dtype.kind not in "iuf" or size > _BEST_COMPRESSION * file_size:
        raise ValueError("No such variable is ever written.")
    return np.asarray(variable[...])
