"""Checking where output goes, and putting it there whole or not at all."""

from __future__ import annotations

import io
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eub_pm._util.errors import DataError

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike,
    *,
    inputs: Iterable[PathLike | None] = (),
    suffixes: Collection[str] | None = None,
) -> None:
    """Refuse, before any work is done, an output path that cannot or must not be written.

    Parameters
    ----------
    path : str or path
        Where the output will go.
    inputs : iterable of str or path, optional
        Files that must not be replaced, under any name. "-" stands for the file, if any, that
        standard input is redirected from. None is ignored.
    suffixes : collection of str, optional
        The allowed endings, such as ".csv". Case is ignored.

    Raises
    ------
    DataError
        If `path` is an input, a folder or a device, is read-only, lies in a missing or read-only
        folder, or has another ending.
    """
    target = _resolve(path)
    start = f"Cannot write {os.fspath(path)!r}."
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        raise DataError(f"{start} It is a folder. Add a file name.")
    for source in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        if source is not None and _is_same_file(source, target):
            raise DataError(f"{start} It is also an input, which would be lost. Use another name.")
    if suffixes is not None and Path(path).suffix.lower() not in map(str.lower, suffixes):
        raise DataError(f"{start} Its name must end in {' or '.join(suffixes)}.")
    if not os.path.isdir(target.parent):
        raise DataError(f"{start} There is no folder {str(target.parent)!r}. Create it first.")
    exists = os.path.exists(target)
    if exists and not os.path.isfile(target):
        raise DataError(f"{start} It is not a regular file. Use another name.")
    if not os.access(target.parent, os.W_OK) or (exists and not os.access(target, os.W_OK)):
        raise DataError(f"{start} It or its folder is read-only. Choose another place.")


@contextmanager
def whole_file(path: PathLike) -> Iterator[io.BytesIO]:
    """Yield a stream in memory, whose bytes replace `path` once the block has succeeded.

    Every file is written through this. Libraries that write to disk themselves may ignore a write
    that fails (GDAL), or crash on it (HDF5), so they are only ever given the stream. After any
    failure or interrupt, `path` is as it was and no temporary file is left.

    Parameters
    ----------
    path : str or path
        The file to create or replace. A replaced file keeps its permissions, and a symbolic
        link is written through.

    Yields
    ------
    io.BytesIO
        Where to write. Leave it open.

    Raises
    ------
    DataError
        If the file cannot be written.
    """
    check_output(path)
    target = _resolve(path)
    temporary = target.with_name(f".eub-pm-{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        # Unlike tempfile, this leaves the permissions to the user's umask.
        temporary.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, temporary)
        stream = io.BytesIO()
        yield stream
        with temporary.open("wb") as file:
            # Not getbuffer(): Python 3.12.1 crashes on collecting one that a traceback has kept.
            file.write(stream.getvalue())
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise DataError(
            f"Cannot write {os.fspath(path)!r}. {error.strerror or error}. Check that the disk "
            "has room and that no other program has the file open. Any earlier file of that name "
            "is as it was."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _resolve(path: PathLike) -> Path:
    try:
        return Path(os.path.realpath(os.path.expanduser(path)))
    except (TypeError, ValueError) as error:
        raise DataError(f"The output must be the path of a file, not {path!r}.") from error


def _is_same_file(source: PathLike, target: Path) -> bool:
    try:
        status = os.fstat(0) if source == "-" else os.stat(_resolve(source))
        return os.path.samestat(status, os.stat(target))
    except OSError:
        return source != "-" and _resolve(source) == target
