"""Compiling a few lines of C++ into a library, which is kept beside PyTensor's own.

PyTensor's linker would add a second to each compilation, for Python's and NumPy's headers, and a
third of a second to every run, to try the compiler out. So only its choice of compiler is used.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from eub_pm._util.progress import logger
from eub_pm.families.kernel.compile_folder import provide_compile_folder

# None of these reorders arithmetic. The last two let a loop with a choice in it be vectorised.
_FLAGS = ("-std=gnu++11", "-O2", "-ftree-vectorize", "-fno-math-errno", "-fno-trapping-math")
_TUNINGS = (
    ("-march=native", "-fno-thread-jumps", "-fno-tree-pre", "-fno-tree-sink"),
    ("-march=native",),
    (),
)
"""The first that the compiler accepts is used. GCC's three passes turn a choice into branches."""
_LINKING = ("-shared", "-fPIC", "-x", "c++", "-")
_PREAMBLE = f"""
#include <stddef.h>
typedef long long Whole;
// The first fields of an array, as NumPy's binary interface fixes them. Python passes its `id`,
// which is its address; asking NumPy for the address of the data would take ten times as long.
struct Array {{
    char head[{object.__basicsize__}];
    char* data;
    int axes;
    const ptrdiff_t *shape, *strides;
}};
"""


class _Compiler(NamedTuple):
    command: tuple[str, ...]
    identity: str
    """Its version and the processor's features, since unlike machines may share a folder."""
    folder: Path


def _run(command: list[str], source: str) -> str | None:
    """Return what the compiler prints, or None if it fails."""
    try:
        done = subprocess.run(command, input=source, capture_output=True, errors="replace")
    except OSError:
        return None
    if done.returncode:
        logger.debug(done.stderr)
    return None if done.returncode else done.stdout


@functools.cache
def _compiler() -> _Compiler | None:
    provide_compile_folder()
    from pytensor import config

    if not config.cxx:
        return None
    given = config.gcc__cxxflags.split()
    for tuning in _TUNINGS:
        command = [config.cxx, *_FLAGS, *tuning, *given]
        if macros := _run([*command, "-E", "-dM", "-x", "c++", "-"], ""):
            identity = "".join(sorted(macros.splitlines()))
            return _Compiler(tuple(command), identity, Path(config.base_compiledir, "eub_pm"))
    return None


def library(source: str, before_compiling: Callable[[], None], flags: Sequence[str] = ()) -> Any:
    """Load the library of some source, compiled now or earlier. Return None if there is no way."""
    if (compiler := _compiler()) is None:
        return None
    command, source = [*compiler.command, *flags, *_LINKING], _PREAMBLE + source
    key = hashlib.sha256(repr((command, compiler.identity, source)).encode())
    path = compiler.folder / f"{key.hexdigest()[:32]}.so"
    with suppress(OSError):
        return ctypes.CDLL(str(path))
    before_compiling()
    with suppress(OSError):
        compiler.folder.mkdir(parents=True, exist_ok=True)
        # Processes may race, so a library gets its name only when it is whole.
        with tempfile.TemporaryDirectory(dir=compiler.folder) as scratch:
            made = os.path.join(scratch, path.name)
            if _run([*command, "-o", made], source) is not None:
                with suppress(PermissionError):  # on Windows, if another process has it loaded
                    os.replace(made, path)
        return ctypes.CDLL(str(path))
    return None
