"""What a command tells its user on standard error: each thing once, and nothing protected."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import typer

from eub_pm._util.errors import DataError, EubWarning
from eub_pm._util.notes import Note, Topic, blind_only
from eub_pm._util.progress import announce, logger

READING_WITHHELD = Topic(
    "protect.reading_withheld",
    "With --protect, any remarks on the file's cells are withheld, since they could quote a count. "
    "To see them, run the command privately without it.",
    blind=True,
)
_CELLS_WITHHELD = "text that --protect withholds"


def say(text: object) -> None:
    """Write to standard error, which keeps standard output for the table."""
    typer.echo(text, err=True)


@dataclass
class Transcript:
    """One command's messages. Warnings and progress show at once, and notes after the findings."""

    warnings: list[Note | str] = field(default_factory=list)
    """The package's own, for the files."""
    said: set[str] = field(default_factory=set)
    waiting: list[str] = field(default_factory=list)
    blind_only: bool = False

    def is_new(self, text: str) -> bool:
        """Tell whether something has yet to be said, and take it as said from now on."""
        is_new = text not in self.said
        self.said.add(text)
        return is_new

    def unsaid(self, notes: list[str]) -> list[str]:
        """Hand over the notes that are waiting, and those of `notes` that are new."""
        waiting, self.waiting = self.waiting, []
        return [text for text in (*waiting, *notes) if self.is_new(text)]

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Stand in for `warnings.showwarning`."""
        note = getattr(message, "note", None) or str(message)
        if self._may_go_out(note) and self.is_new(str(message)):
            say(f"Warning: {message}")
            if isinstance(message, EubWarning):
                self.warnings.append(note)

    def filter(self, record: logging.LogRecord) -> bool:
        """Let the package's progress messages through, and keep its notes for later."""
        note = getattr(record, "note", None) or record.getMessage()
        if not self._may_go_out(note):
            return False
        if isinstance(note, Note):
            self.waiting.append(str(note))
            return False
        return self.is_new(note)

    def _may_go_out(self, note: Note | str) -> bool:
        return not self.blind_only or bool(blind_only([note]))


_current: ContextVar[Transcript] = ContextVar("transcript")


def transcript() -> Transcript:
    """Return that of the command that is running."""
    return _current.get()


@contextmanager
def transcribed() -> Iterator[None]:
    """Run a command with a transcript of its own. Notes that it never shows come at its end."""
    own = Transcript()
    token = _current.set(own)
    logger.addFilter(own)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EubWarning)
            warnings.showwarning = own.show_warning  # type: ignore[assignment]
            yield
    finally:
        logger.removeFilter(own)
        _current.reset(token)
        for text in own.unsaid([]):
            logger.info(text)


@contextmanager
def reading(is_protected: bool) -> Iterator[None]:
    """Read a file. If its counts are protected, say only what would be the same for any counts."""
    own = transcript()
    own.blind_only = is_protected
    try:
        yield
    except DataError as error:
        if is_protected and error.quoted:
            raise DataError(str(error).replace(error.quoted, _CELLS_WITHHELD)) from None
        raise
    finally:
        own.blind_only = False
    if is_protected:
        announce(READING_WITHHELD.note())
