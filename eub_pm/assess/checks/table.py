"""The table of checks, which reads well in a terminal and in a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence

import pandas as pd

from eub_pm._util.notes import Note, worded
from eub_pm.assess.checks.finding import LEVEL, Finding

_WIDTH = 96
_COLUMNS = ["statistic", "ok", "advice", "finding", "limit", "p_value"]
_RULE = (
    f"A check fails if its statistic is beyond its limit, and its p-value, which allows for the "
    f"number of checks, is under {LEVEL:g}."
)


def _excuse(finding: Finding) -> str:
    """Say why a departure that is either large or clear does not fail."""
    if not finding.ok:
        return ""
    if abs(finding.statistic) > finding.limit:
        return " That could be chance."
    return " That is too small to matter." if finding.p_value <= LEVEL else ""


class Checks(pd.DataFrame):
    """A DataFrame that is shown with its failures spelt out. What is derived from it is plain."""

    @classmethod
    def of(cls, findings: Sequence[Finding], notes: Sequence[Note | str], seed: int) -> Checks:
        """Tabulate findings, keeping advice only for those that fail."""
        table = cls(
            [[getattr(each, column) for column in _COLUMNS] for each in findings],
            pd.Index([each.name for each in findings], name="check"),
            _COLUMNS,
        )
        table["advice"] = table["advice"].where(~table["ok"], "")
        table["finding"] += [_excuse(each) for each in findings]
        table.attrs = {"notes": [_RULE, *worded(notes)], "random_seed": seed}
        return table

    def _intact(self) -> bool:
        return list(self.columns) == _COLUMNS and self["ok"].dtype == bool

    def _verdict(self) -> str:
        failed = int((~self["ok"]).sum())
        if not failed:
            return f"All {len(self)} checks pass."
        return f"{failed} of {len(self)} checks {'fails' if failed == 1 else 'fail'}."

    def _cells(self) -> pd.DataFrame:
        def chance(p: float) -> str:
            return "-" if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}"

        return pd.DataFrame(
            {
                "ok": self["ok"].map({True: "yes", False: "NO"}),
                "statistic": self["statistic"].map("{:.3f}".format),
                "limit": self["limit"].map("{:g}".format),
                "p_value": self["p_value"].map(chance),
            }
        ).rename_axis(None)

    def __repr__(self) -> str:
        if not self._intact():
            return super().__repr__()
        failures = [
            textwrap.fill(f"{name}: {row.finding}", _WIDTH, subsequent_indent="    ")
            + "\n"
            + textwrap.fill(
                f"-> {row.advice}", _WIDTH, initial_indent="    ", subsequent_indent=" " * 7
            )
            for name, row in self[~self["ok"]].iterrows()
        ]
        notes = "\n".join(textwrap.fill(note, _WIDTH) for note in self.attrs.get("notes", ()))
        parts = [self._verdict(), "\n".join(failures), self._cells().to_string(), notes]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str | None:
        if not self._intact():
            return super()._repr_html_()
        cells = self._cells().assign(finding=self["finding"], advice=self["advice"])
        with pd.option_context("display.max_colwidth", None):
            table = cells.to_html(classes="tex2jax_ignore mathjax_ignore")
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return f"<div><p><b>{self._verdict()}</b></p>{table}{notes}</div>"
