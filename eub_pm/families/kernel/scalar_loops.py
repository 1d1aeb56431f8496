"""Compiling plain Python loops over scalars: as C++, or by Numba where there is no compiler.

Numba takes seconds longer to compile them, and is slow to load in every later run.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

from eub_pm._util.progress import announce
from eub_pm.families.kernel.compiler import library
from eub_pm.families.kernel.scalar_source import in_c, kinds_of

Function = Callable[..., None]

# Sums may be taken in any order, and so in vectors.
_FLAGS = ("-fassociative-math", "-fno-signed-zeros")
_COMPILING = "Compiling {} (a few seconds the first time, then cached)."
_NOT_KEPT = (
    "Compiling {} (a few seconds). To keep it for the next run, set NUMBA_CACHE_DIR to a folder "
    "that can be written to."
)


def _caller(function: Function, entry: Any) -> Function:
    kinds = kinds_of(function)
    packed = struct.Struct(f"{len(kinds)}q").pack

    def call(*arguments: Any) -> None:
        numbers = []
        for each, (name, kind) in zip(arguments, kinds.items(), strict=True):
            if kind and not (
                each.dtype == kind.dtype and each.ndim == kind.axes and each.flags.c_contiguous
            ):
                raise TypeError(f"{function.__name__} needs {name} as a contiguous {kind}.")
            numbers.append(id(each) if kind else each)
        entry(packed(*numbers))

    return call


def _by_numba(functions: Sequence[Any], name: str) -> dict[str, Function]:
    """Have Numba compile each at its first call, and cache it if any folder can be written to."""
    import numba

    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    options["no_cfunc_wrapper"] = True
    # In this copy of their module, they call each other's compiled forms.
    scope, loops = dict(functions[0].__globals__), {}
    for each in functions:
        copy = FunctionType(each.__code__, scope)
        try:
            loop = numba.njit(cache=True, **options)(copy)
        except RuntimeError:  # a read-only install and home, as in a container
            loop = numba.njit(**options)(copy)
        loops[each.__name__] = scope[each.__name__] = loop
    if (folder := loop.stats.cache_path) is None:
        announce(_NOT_KEPT.format(name))
    elif not any(Path(folder).glob(f"{Path(each.__code__.co_filename).stem}.*.nbi")):
        announce(_COMPILING.format(name))
    return loops


def compiled(functions: Sequence[Function], name: str) -> Any:
    """Return an object that has the compiled `functions`, which users are told are the `name`."""
    found = None
    with suppress(OSError):  # an install with no source
        found = library(in_c(functions), partial(announce, _COMPILING.format(name)), _FLAGS)
    if found is None:
        return SimpleNamespace(**_by_numba(functions, name))
    entries = {each: getattr(found, f"call_{each.__name__}") for each in functions}
    return SimpleNamespace(**{each.__name__: _caller(each, entries[each]) for each in functions})
