"""What there is to tell a user about a table that can be fitted."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note


@dataclass
class Remarks:
    """Notes gathered while a table is checked."""

    warnings: list[Note | str] = field(default_factory=list)
    notes: list[Note | str] = field(default_factory=list)
    """For the summary: what was done as asked, which needs no warning."""
    suspects: dict[str, Note | str] = field(default_factory=dict)
    """Warnings of undeclared codes, by column. They also explain a refusal of that column."""

    def clear(self) -> None:
        """Forget everything, before the table is read again."""
        self.warnings, self.notes, self.suspects = [], [], {}


def counted(rows: np.ndarray, labels: pd.Index, noun: str | None = None) -> str:
    """Count and name some areas, as in "2 areas ('a', 'b')"."""
    count = int(rows.sum())
    noun = noun or ("row" if labels.nlevels > 1 else "area")
    return f"{plural(count, noun)} ({first_few(labels[rows])})"


def plural(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def written(number: float) -> str:
    """Write a number in full, as a table would."""
    return f"{number:.12g}"
