"""Giving PyTensor somewhere to compile, when the home folder is read-only."""

from __future__ import annotations

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from eub_pm._util.progress import announce


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def provide_compile_folder() -> None:
    """Fall back on a temporary folder. Without one that it can write to, PyTensor's import fails.

    A user's own setting is left alone.
    """
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.path.expanduser("~"))
    configured = "compiledir" in flags or "PYTENSORRC" in os.environ
    if "pytensor" in sys.modules or configured or os.name == "nt":
        return
    if os.access(home / ".pytensorrc", os.R_OK) or _can_write(home / ".pytensor"):
        return
    folder = tempfile.mkdtemp(prefix="eub_pm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    # Through the environment, so that workers share it.
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
    announce(
        "The home folder cannot be written to, so compiled code is not kept. To keep it, set "
        "PYTENSOR_FLAGS=base_compiledir=FOLDER."
    )
