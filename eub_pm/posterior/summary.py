"""A table of parameters that explains itself in a terminal and in a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence

import pandas as pd

from eub_pm._util.notes import Note, worded


class Summary(pd.DataFrame):
    """A DataFrame shown with the lines in `attrs["heading"]` above and `attrs["notes"]` below."""

    @classmethod
    def of(
        cls, table: pd.DataFrame, heading: Sequence[str], notes: Sequence[Note | str]
    ) -> Summary:
        """Attach the text to a table."""
        summary = cls(table)
        summary.attrs = {"heading": list(heading), "notes": worded(notes)}
        return summary

    def _cells(self) -> pd.DataFrame:
        def show(value: object, column: object) -> str:
            if not isinstance(value, float):
                return str(value)
            style = ".3f" if column in self.attrs.get("fixed_decimals", ()) else ".4g"
            return "-" if pd.isna(value) else format(value, style)

        cells = {name: [show(value, name) for value in column] for name, column in self.items()}
        return pd.DataFrame(cells, index=self.index)

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, 96) for note in self.attrs.get("notes", ())]
        parts = [
            "\n".join(self.attrs.get("heading", ())),
            self._cells().to_string(max_rows=self.attrs.get("most_rows")),
            "\n".join(notes),
        ]
        return "\n\n".join(part for part in parts if part)

    def _repr_html_(self) -> str:
        heading = "<br>".join(map(html.escape, self.attrs.get("heading", ())))
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        cells = self._cells().to_html(max_rows=self.attrs.get("most_rows"))
        return f"<div><p>{heading}</p>{cells}{notes}</div>"
