"""Each family's kernels, compiled on first use and kept for the life of the process."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np

from eub_pm.families import Family
from eub_pm.families.kernel.compile_folder import provide_compile_folder

Kernel = Callable[..., np.ndarray]

_compiled: dict[tuple[type, str], Kernel] = {}
_lock = threading.Lock()
# What users are told is being compiled, where a builder's own name would not do.
_PURPOSES = {"components": "area integrals", "m_step": "EM step", "sensitivity": "CMSE derivatives"}


def kernel(family: Family, name: str) -> Kernel:
    """Return the compiled function that `eub_pm.families.kernel.graphs` builds under this name."""
    key = (type(family), name)
    with _lock:
        if key not in _compiled:
            provide_compile_folder()
            from eub_pm.families.kernel import fuse, graphs

            purpose = _PURPOSES.get(name, name.replace("_", " "))
            with fuse.building(
                f"Compiling the {family.label} {purpose} "
                "(some seconds the first time on a machine, then cached)."
            ):
                _compiled[key] = getattr(graphs, name)(family)
    return _compiled[key]
