"""The data behind the lists, the map and the tables, which the page's script shows.

A subject is a table of estimates with one row for each area and time: a stratum, a standardised
figure, a change, or a subset of an atlas. A frame is a subject at one time. Every figure is written
here, so the script only chooses among them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note
from eub_pm.plots.classes import mark_colour
from eub_pm.plots.sheet import sheet_of
from eub_pm.posterior.decisions import HIGHER, LOWER
from eub_pm.posterior.display import written
from eub_pm.publish import publication
from eub_pm.publish.formats import decimals_of
from eub_pm.publish.grading import published_grades
from eub_pm.publish.naming import area_names
from eub_pm.publish.publication import UNRELIABLE, UNSAMPLED, signs_of
from eub_pm.publish.report.answer import Answer
from eub_pm.publish.report.drawing import Drawing, drawing_of
from eub_pm.publish.report.layers import layers_of
from eub_pm.publish.report.listing import columns_of, figure
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.keys import Keys

MAX_AREAS = 10_000
"""Without a map, a longer table keeps its two extremes."""
MOST_NAMED = 30
_SIGNS = {UNRELIABLE: "† Unreliable figure.", UNSAMPLED: "‡ No sample."}

# Printable ASCII, less what JSON inside a page would have to escape.
_DIGITS = bytes(code for code in range(35, 127) if chr(code) not in "&'<>\\")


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


@dataclass(frozen=True)
class MapSource:
    """Boundaries, and their column of ids."""

    boundaries: Any
    id_column: Hashable | None = None


class Explorer:
    """Some subjects over one list of areas. The template shows any of them without a script."""

    def __init__(
        self,
        subjects: Sequence[Subject],
        shapes: MapSource | None = None,
        regions: pd.Series | None = None,
    ) -> None:
        areas, area_of_row = _areas(subjects, shapes and shapes.id_column)
        self.total = len(areas)
        self.region_name = None if regions is None else str(regions.name)
        region, self._regions = _regions(areas.index, regions)
        self.region_names = [written(each) for each in self._regions]
        in_region = None if regions is None else np.array([*self.region_names, ""], object)[region]
        self.drawing: Drawing | None = None
        self.notes: tuple[Note, ...] = ()
        kept = np.arange(self.total)
        if shapes is not None:
            groups = None if in_region is None else np.where(region < 0, None, in_region)  # type: ignore[call-overload]
            sheet = sheet_of(areas, shapes.boundaries, shapes.id_column, groups)
            self.drawing, self.notes = drawing_of(sheet), sheet.notes
        elif self.total > MAX_AREAS:
            kept = _extremes(subjects[0].answer.table, area_of_row[0], self.total)
        labelled = areas["label"].notna().any()
        names = area_names(areas.index, areas["label"] if labelled else None, in_region)
        self.names = names[kept].tolist()
        self.ids = [written(each) for each in areas.index[kept]] if labelled else None
        self.id_name = publication.id_heading(subjects[0].answer.table)
        self._region_of = region[kept]
        self.meanings: list[str] = []
        self._views = [
            _View(subject, rows, kept, region[rows], self._regions)
            for subject, rows in zip(subjects, area_of_row, strict=True)
        ]
        self.subjects = [view.described(self.meanings) for view in self._views]

    def opening_rows(self) -> np.ndarray:
        """Return the rows of the first subject's table that the page opens on."""
        return self._views[0].opening_rows

    def opening(self, k: int = 0) -> dict[str, Any]:
        """Return what a subject opens on, with its areas from the highest down as `rows`."""
        view, subject = self._views[k], self.subjects[k]
        rows, frame = view.opening_rows, subject["frames"][subject["start"]]
        cells = {
            name: np.array(column.texts, object)[view.spread(rows, column.places)]
            for name, column in view.columns.items()
        }
        marks = view.spread(rows, view.marks)
        has_row = view.spread(rows, np.ones(len(view.marks), bool))
        order = np.argsort(-view.spread(rows, view.estimate), kind="stable")
        fills = np.array(view.layers[0].fills)[view.spread(rows, view.layers[0].codes)].tolist()

        def named(area: int) -> dict[str, str]:
            figures = {name: cells[name][area] for name in ("estimate", "lower", "upper")}
            return {"name": self.names[area], "signs": signs_of(marks[area]), **figures}

        return {
            "subject": subject,
            "frame": frame,
            "cells": cells,
            "rows": order[has_row[order]].tolist(),
            "named": [[named(area) for area in side["named"]] for side in frame["sides"]],
            "fills": fills,
            "spots": self._spots(marks, fills),
            "any_unreliable": (marks & UNRELIABLE).any(),
            "any_unsampled": (marks & UNSAMPLED).any(),
        }

    def _spots(self, marks: np.ndarray, fills: list[str]) -> list[dict[str, Any]]:
        """Return the dots and rings that the map has before any script runs."""
        found = []
        for area, spot in enumerate(self.drawing.spots if self.drawing else ()):
            for bit, size in ((UNRELIABLE, 1), (UNSAMPLED, 2)):
                if spot is not None and marks[area] & bit:
                    x, y, radius = spot
                    style = {"ring": bit == UNSAMPLED, "ink": mark_colour(fills[area])}
                    found.append({"x": x, "y": y, "r": size * radius, **style})
        return found

    def data(self) -> dict[str, Any]:
        """Return everything that the script needs."""
        strata = next((view.subject.levels for view in self._views if view.subject.is_stratum), {})
        has_regions = self.region_name is not None
        return {
            "digits": _DIGITS.decode(),
            "names": self.names,
            "ids": self.ids,
            "idName": self.id_name,
            "regionName": self.region_name,
            "regions": self.region_names if has_regions else None,
            "regionOf": self._region_of.tolist() if has_regions else None,
            "strataName": " and ".join(strata),
            "spots": self.drawing and self.drawing.spots,
            "order": self.drawing and self.drawing.order,
            "withheld": publication.WITHHELD,
            "remarks": publication.REMARKS,
            "meanings": self.meanings,
            "subjects": self.subjects,
        }


class _View:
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
            "subtitle": "" if answer.is_change else subject.name,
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
            "overall": self._headline(frame.time, in_units),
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

    def _headline(self, time: str | None, figure: str | None) -> str:
        which = "" if time is None else f" in {time}"
        if self.answer.is_change:
            name = self.subject.name
            which = f" {name[0].lower()}{name[1:]}"
        if figure is None:
            return self.subject.name if self.answer.is_change else f"Estimates{which}"
        if self.subject.overall_limits is not None:
            lower, upper = map(self._figure, self.subject.overall_limits)
            figure = f"{figure} ({lower} to {upper})"
        heading = self.answer.overall_heading
        if self.answer.is_change and heading != "Overall":
            heading += "’s"
        return f"{heading}{which}: {figure}"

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


def _areas(
    subjects: Sequence[Subject], id_column: Hashable | None
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Return one row for each area of any subject, and the area of each subject's rows."""
    parts = []
    for subject in subjects:
        table = subject.answer.table
        if (index := table.index).has_duplicates:
            raise DataError(
                f"The table has several rows for {first_few(index[index.duplicated()])}. "
                "Keep one for each area, time and stratum."
            )
        own = {"label": table["label"].to_numpy(object) if "label" in table.columns else None}
        if id_column in table.columns:
            own[str(id_column)] = table[id_column].to_numpy(object)
        parts.append(pd.DataFrame(own, Keys.of_table(table).areas(index)))
    every = pd.concat(parts)
    codes = pd.factorize(every.index, use_na_sentinel=False)[0]
    areas = (
        every.groupby(codes).first().set_axis(every.index[np.unique(codes, return_index=True)[1]])
    )
    areas.attrs = subjects[0].answer.table.attrs
    return areas, np.split(codes, np.cumsum([len(part) for part in parts])[:-1])


def _regions(ids: pd.Index, regions: pd.Series | None) -> tuple[np.ndarray, pd.Index]:
    """Return each area's place among the regions, or −1, and the regions."""
    if regions is None:
        return np.full(len(ids), -1), pd.Index([])
    codes, distinct = pd.factorize(regions)
    return np.append(codes, -1)[regions.index.get_indexer(ids)], distinct.rename(regions.name)


def _extremes(table: pd.DataFrame, area: np.ndarray, total: int) -> np.ndarray:
    rows = np.maximum(np.bincount(area, minlength=total), 1)
    order = np.argsort(np.bincount(area, table["estimate"], total) / rows, kind="stable")
    return np.sort(np.r_[order[: MAX_AREAS // 2], order[-(MAX_AREAS // 2) :]])


def _units_sentence(words: str) -> str:
    if not words:
        return ""
    if words.startswith("of "):
        return f"Figures are percentages {words}."
    return f"Figures are {'given' if words.startswith(('per ', 'as ')) else 'in'} {words}."


def _packed(codes: np.ndarray, count: int = 1) -> str:
    """Write whole numbers below `count` with the same few characters each."""
    base, width = len(_DIGITS), 1
    while base**width < count:
        width += 1
    digits = codes[:, None] // base ** np.arange(width - 1, -1, -1) % base
    return np.frombuffer(_DIGITS, np.uint8)[digits].tobytes().decode()
