"""Each family's kernels, compiled on first use and kept for the life of the process."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Literal

import numpy as np

from eub_pm.families import Family
from eub_pm.progress import announce

Kernel = Callable[..., list[np.ndarray]]

_compiled: dict[tuple[type, str], Kernel] = {}
_lock = threading.Lock()
_PURPOSES = {"likelihood": "likelihood", "sensitivity": "CMSE derivatives", "m_step": "EM step"}


def kernel(family: Family, name: Literal["likelihood", "sensitivity", "m_step"]) -> Kernel:
    """Return the compiled function that `eub_pm.kernel.graphs` builds under this name."""
    key = (type(family), name)
    with _lock:
        if key not in _compiled:
            announce(
                f"Compiling the {family.label} {_PURPOSES[name]} "
                "(some seconds the first time on a machine, then cached)."
            )
            from eub_pm.kernel import graphs

            _compiled[key] = getattr(graphs, name)(family)
    return _compiled[key]
