"""What there is to tell a user, as values. They become sentences only where they are shown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Fact: TypeAlias = str | int | float | bool | None
Audience: TypeAlias = Literal["analyst", "reader"]


@dataclass(frozen=True)
class Topic:
    """One kind of note, declared as a constant beside the code that raises it.

    Its sentences are `str.format` templates of a note's facts. They are ours: a user's text only
    ever goes in as a fact.
    """

    code: str
    for_analysts: str
    """For whoever runs the model. It may name arguments and flags."""
    for_readers: str | None = None
    """For the public, if it bears on trusting a figure. It names no argument or flag."""
    blind: bool = False
    """Whether the note would be the same whatever counts the table held."""

    def note(self, **facts: Fact) -> Note:
        """Return a note on this topic."""
        return Note(self, facts)


@dataclass(frozen=True)
class Note:
    """A topic with its facts."""

    topic: Topic
    facts: Mapping[str, Fact] = field(default_factory=dict, hash=False)

    @property
    def code(self) -> str:
        """What to look a note up by. Its wording may change."""
        return self.topic.code

    @property
    def audience(self) -> Audience:
        """Who it is for. The analyst sees the readers' notes too."""
        return "analyst" if self.topic.for_readers is None else "reader"

    def __str__(self) -> str:
        return self.topic.for_analysts.format_map(self.facts)


def worded(notes: Iterable[Note | str]) -> list[str]:
    """Return the analyst's sentences, each once."""
    return list(dict.fromkeys(map(str, notes)))


def worded_for_readers(notes: Iterable[Note | str]) -> list[str]:
    """Return the sentences for the public, each once."""
    sentences = (
        note.topic.for_readers.format_map(note.facts)
        for note in notes
        if isinstance(note, Note) and note.topic.for_readers is not None
    )
    return list(dict.fromkeys(sentences))


def blind_only(notes: Iterable[Note | str]) -> list[Note]:
    """Return those of the notes made from an unprotected table that `protect` lets out."""
    return [note for note in notes if isinstance(note, Note) and note.topic.blind]
