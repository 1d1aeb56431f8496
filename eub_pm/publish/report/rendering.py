"""Filling in a template, and writing the page."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from typing import Any

from eub_pm._util.errors import DataError, EubWarning, warn
from eub_pm._util.notes import Note
from eub_pm._util.version import __version__
from eub_pm.publish import formats
from eub_pm.tables.cells.remarks import plural
from eub_pm.tables.files.destination import PathLike, check_output, whole_file

REPORT_SUFFIXES = (".html", ".htm")
_PACKAGE = "eub_pm.publish.report"
_SCRIPTS = ("frames.js", "map.js", "profile.js", "table.js", "downloads.js", "explorer.js")


def check_files(path: PathLike | None, boundaries: Any, id_column: Any) -> None:
    """Refuse, before any work, a path that cannot be written or an id column of nothing."""
    if path is not None:
        inputs = [boundaries] if isinstance(boundaries, str | os.PathLike) else []
        check_output(path, inputs=inputs, suffixes=REPORT_SUFFIXES)
    if boundaries is None and id_column is not None:
        raise DataError("id_column names a column of the boundaries. Pass boundaries= too.")


@contextmanager
def noting_warnings() -> Iterator[list[Note | str]]:
    """Collect the package's warnings for the page, and then issue each of them once."""
    notes: list[Note | str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EubWarning)
        yield notes
    for text, each in {str(each.message): each for each in caught}.items():
        if isinstance(each.message, EubWarning):
            notes.append(each.message.note or text)
            warn(notes[-1])
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def render(template: str, path: PathLike | None, data: dict[str, Any], **content: Any) -> str:
    """Return a page that carries `data` for its script, having written it to any `path`."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    folder = resources.files(_PACKAGE) / "assets"
    style = (folder / "style.css").read_text(encoding="utf-8")
    script = "\n".join((folder / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    environment = Environment(
        loader=PackageLoader(_PACKAGE, "assets"),
        bytecode_cache=_template_cache(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=formats.number, percent=formats.percent, count="{:,}".format, counted=plural
    )
    # The browser runs this script and this style sheet, and nothing else, whatever the data hold.
    policy = (
        f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
        f"script-src {_digest(script)}; base-uri 'none'; form-action 'none'"
    )
    # With no "<" in it, no name can close the element that holds the data.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    html = environment.get_template(template).render(
        policy=policy, style=style, script=script, data=text.replace("<", "\\u003c"), **content
    )
    if path is not None:
        with whole_file(path) as stream:
            stream.write(html.encode("utf-8", "backslashreplace"))
    return html


def _template_cache() -> Any:
    """Return Jinja's cache, in a temporary folder that is this user's alone, if one can be had."""
    from jinja2 import FileSystemBytecodeCache

    class Optional(FileSystemBytecodeCache):
        def dump_bytecode(self, bucket: Any) -> None:
            with suppress(OSError):  # a full disk
                super().dump_bytecode(bucket)

    try:
        # Jinja looks at a template's text alone, but how it is compiled may change with a release.
        return Optional(pattern=f"eub_pm-{__version__}-%s.cache")
    except (OSError, RuntimeError):
        return None


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
