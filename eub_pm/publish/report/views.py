"""A subject written out for the page, frame by frame.

A subject is a table of estimates with one row for each area and time: a stratum, a standardised
figure, a change, or a subset of an atlas. A frame is a subject at one time. Every figure is written
here, so the script only chooses among them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.posterior.decisions import HIGHER, LOWER
from eub_pm.posterior.display import written
from eub_pm.publish import publication
from eub_pm.publish.formats import decimals_of
from eub_pm.publish.grading import published_grades
from eub_pm.publish.publication import UNRELIABLE, UNSAMPLED, signs_of
from eub_pm.publish.report.answer import Answer
from eub_pm.publish.report.layers import layers_of
from eub_pm.publish.report.listing import columns_of, figure
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.keys import Keys

MOST_NAMED = 30
_SIGNS = {UNRELIABLE: "† Unreliable figure.", UNSAMPLED: "‡ No sample."}

# Printable ASCII, less what JSON inside a page would have to escape.
DIGITS = bytes(code for code in range(35, 127) if chr(code) not in "&'<>\\")


@dataclass(frozen=True, eq=False)
class Subject:
    """An answer for one stratum, with what to say about it."""

    answer: Answer
    name: str = ""
    definition: str = ""
    levels: Mapping[str, str] = field(default_factory=dict)
    """Its level of each stratum."""
    is_stratum: bool = False
    """Whether it is listed among the chosen area's strata."""
    every_column: bool = False
    regions: pd.DataFrame | None = None
    """The same figure for each region and time."""
    overall_limits: tuple[float, float] | None = None


class WrittenSubject:
    """One subject, written out frame by frame in the order of the explorer's areas."""

    def __init__(
        self,
        subject: Subject,
        area_of_row: np.ndarray,
        kept: np.ndarray,
        region_of_row: np.ndarray,
        regions: pd.Index,
    ) -> None:
        self.subject, self.answer = subject, subject.answer
        table = self.answer.table
        self._place_of_row = pd.Index(kept).get_indexer(area_of_row)
        self._places = len(kept)
        self._region_of_row, self._regions = region_of_row, regions
        self._decimals = decimals_of(table)
        self._times = Keys.of_table(table).times(table.index)
        self.estimate = table["estimate"].to_numpy(float)
        self.columns = columns_of(self.answer, subject.every_column, (regions.name,))
        self.layers = layers_of(self.answer)
        self._codes = [layer.codes for layer in self.layers]
        self.marks = publication.marks_of(table, self.answer.grades)
        self._frames = _frames(self._times, len(table))
        sampled = table["sampled"].to_numpy(bool)
        observed = [k for k, frame in enumerate(self._frames) if sampled[frame.rows].any()]
        self._start = observed[-1] if observed else len(self._frames) - 1
        self.opening_rows = self._frames[self._start].rows

    def spread(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Put the values of some rows in the order of the areas, with 0 where there is no row."""
        rows = rows[self._place_of_row[rows] >= 0]
        spread = np.zeros(self._places, values.dtype)
        spread[self._place_of_row[rows]] = values[rows]
        return spread

    def described(self, meanings: list[str]) -> dict[str, Any]:
        """Return what the page needs. Explanations go into `meanings`, which subjects share."""
        subject, answer = self.subject, self.answer
        columns = []
        for name, column in self.columns.items():
            label, meaning = column.explanation
            if meaning not in meanings:
                meanings.append(meaning)
            about = {"name": name, "label": label, "meaning": meanings.index(meaning)}
            columns.append(about | {"texts": column.texts, "isText": column.is_text})
        level = answer.table.attrs.get("level")
        time_name = "Time" if self._times is None else str(self._times.name)
        headings = publication.headings(answer.table)
        if answer.is_change:
            headings["estimate"] = answer.units.heading(subject.name)
            headings["direction"] = self.columns["direction"].explanation.label
        return {
            "name": subject.name,
            "subtitle": self._subtitle(),
            "option": subject.name or "Estimate",
            "definition": subject.definition,
            "levels": list(subject.levels.items()),
            "isStratum": subject.is_stratum,
            "isChange": answer.is_change,
            "start": self._start,
            "timeName": time_name,
            "overallName": answer.overall_heading,
            "pooledName": None if answer.overall_heading == "Overall" else answer.overall_heading,
            "compared": answer.compared,
            "sides": answer.sides,
            "said": answer.said,
            "promise": answer.promise(timed=len(self._frames) > 1),
            "units": answer.units.words,
            "unitsSentence": _units_sentence(answer.units.words),
            "interval": f"{100 * level:g}% interval" if level else "Interval",
            "headings": headings,
            "columns": columns,
            "layers": [layer.described() for layer in self.layers],
            "frames": [self._frame(frame) for frame in self._frames],
        }

    def _figure(self, value: float) -> str:
        return figure(value, self.answer, self._decimals)

    def _frame(self, frame: _Frame) -> dict[str, Any]:
        answer, rows = self.answer, frame.rows
        estimate = self.spread(rows, self.estimate)
        sides = []
        for side, sign in ((HIGHER, -1), (LOWER, 1)):
            chosen = answer.direction == side
            members = np.flatnonzero(self.spread(rows, chosen))
            named = members[np.argsort(sign * estimate[members], kind="stable")[:MOST_NAMED]]
            sides.append({"count": int(chosen[rows].sum()), "named": named.tolist()})
        overall = answer.overall[rows[0]]
        bare = None if np.isnan(overall) else self._figure(overall)
        in_units = bare and f"{bare} {answer.units.words}".strip()
        about = ", ".join(filter(None, (self.subject.name, frame.time)))
        return {
            "time": frame.time,
            "at": frame.at,
            "bare": bare,
            "figure": in_units,
            "overall": self._headline(frame),
            "caption": answer.units.heading(about or "Estimate"),
            "verdict": answer.verdict(rows),
            "sides": sides,
            "cells": [
                _packed(self.spread(rows, column.places), len(column.texts))
                for column in self.columns.values()
            ],
            "colours": [_packed(self.spread(rows, codes)) for codes in self._codes],
            "marks": _packed(self.spread(rows, self.marks)),
            **self._of_regions(frame),
        }

    def _subtitle(self) -> str:
        if self.subject.overall_limits is not None:
            lower, upper = map(self._figure, self.subject.overall_limits)
            return f"({lower} to {upper})"
        return "" if self.answer.is_change else self.subject.name

    def _headline(self, frame: _Frame) -> str:
        answer, rows = self.answer, frame.rows
        heading, value = answer.overall_heading, answer.overall[rows[0]]
        if not Keys.of_table(answer.table).area:
            value = self.estimate[rows[0]]
        elif answer.table.attrs.get("measure") == "total" and answer.contrast != "ratio":
            heading, value = "These areas together", self.estimate[rows].sum()
        which = "" if frame.time is None else f" in {frame.time}"
        if answer.is_change:
            name = self.subject.name
            which = f"{'' if heading == 'Overall' else ','} {name[0].lower()}{name[1:]}"
        if np.isnan(value):
            return self.subject.name if answer.is_change else f"Estimates{which}"
        return f"{heading}{which}: {self._figure(value)} {answer.units.words}".strip()

    def _of_regions(self, frame: _Frame) -> dict[str, Any]:
        """Return each region's cells, and the regions that have any from the highest down."""
        table = self.subject.regions
        if table is None:
            return {}
        keys = Keys.of_table(table)
        if (times := keys.times(table.index)) is not None:
            table = table[np.array([written(time) == frame.time for time in times], bool)]
        if table.empty:
            return {}
        table = table.sort_values("estimate", ascending=False, kind="stable")
        order = self._regions.get_indexer(keys.areas(table.index))
        marks = publication.marks_of(table, published_grades(table))
        region, direction = self._region_of_row[frame.rows], self.answer.direction[frame.rows]
        cells: list[list[str]] = [[] for _ in self._regions]
        figures = table[["estimate", "lower", "upper", "direct"]].to_numpy(float)
        for k, values, mark in zip(order, figures, marks, strict=True):
            if k >= 0:
                estimate, lower, upper, direct = map(self._figure, values)
                own = direction[region == k]
                counts = (len(own), (own == HIGHER).sum(), (own == LOWER).sum())
                cells[k] = [estimate + signs_of(mark), f"{lower} to {upper}", direct]
                cells[k] += [f"{count:,}" for count in counts]
        return {
            "regions": cells,
            "regionOrder": order[order >= 0].tolist(),
            "regionSigns": " ".join(text for bit, text in _SIGNS.items() if (marks & bit).any()),
        }


@dataclass(frozen=True)
class _Frame:
    time: str | None
    at: float
    """The time as a number."""
    rows: np.ndarray


def _frames(times: pd.Index | None, count: int) -> list[_Frame]:
    if times is None:
        return [_Frame(None, 0.0, np.arange(count))]
    codes, distinct = pd.factorize(times)
    column = distinct.to_series()
    at = Clock.learn(column, None)(column)
    return [
        _Frame(written(distinct[code]), float(at[code]), np.flatnonzero(codes == code))
        for code in np.argsort(at, kind="stable")
    ]


def _units_sentence(words: str) -> str:
    if not words:
        return ""
    if words.startswith("of "):
        return f"Figures are percentages {words}."
    return f"Figures are {'given' if words.startswith(('per ', 'as ')) else 'in'} {words}."


def _packed(codes: np.ndarray, count: int = 1) -> str:
    """Write whole numbers below `count` with the same few characters each."""
    base, width = len(DIGITS), 1
    while base**width < count:
        width += 1
    digits = codes[:, None] // base ** np.arange(width - 1, -1, -1) % base
    return np.frombuffer(DIGITS, np.uint8)[digits].tobytes().decode()
