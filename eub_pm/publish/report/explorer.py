"""The data behind the lists, the map and the table, which the page's script shows.

A subject is one table of estimates: a report has one, and an atlas many. A frame is a subject at
one time. Every text is made here, so the script only chooses among them.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.posterior.decisions import HIGHER, LOWER
from eub_pm.posterior.display import Naming, Units, written
from eub_pm.publish.report import layers
from eub_pm.publish.report.answer import Answer
from eub_pm.publish.report.listing import Column, coded, columns_of
from eub_pm.publish.report.shapes import Shapes, draw_shapes
from eub_pm.tables.cells.time import Clock

MAX_AREAS = 10_000
"""Without a map, a longer table keeps its two extremes."""
MOST_NAMED = 30

# Printable ASCII, less what JSON inside a page would have to escape.
_DIGITS = bytes(code for code in range(35, 127) if chr(code) not in "&'<>\\")


class Explorer:
    """Some answers over one list of areas. The template shows the first without any script."""

    def __init__(
        self,
        answers: Sequence[Answer],
        boundaries: Any = None,
        id_column: Hashable | None = None,
        every_column: bool = False,
    ) -> None:
        self.answers = answers
        self._namings = [Naming.of(answer.table) for answer in answers]
        areas, self._area_of_row = self._areas(id_column)
        self.total = len(areas)
        self.shapes: Shapes | None = None
        if boundaries is not None:
            self.shapes = draw_shapes(areas, boundaries, id_column)
        names = Naming(areas.index, None, areas["label"]).areas()
        self._kept = self._extremes() if boundaries is None else np.arange(len(areas))
        self.names = names[self._kept].tolist()
        labelled = areas["label"].notna().any()
        self.ids = [written(each) for each in areas.index[self._kept]] if labelled else None
        self.id_heading = "Area" if areas.index.name is None else str(areas.index.name)

        formatted = [columns_of(answer, every_column) for answer in answers]
        shared = [name for name in formatted[0] if all(name in each for each in formatted)]
        self.columns: dict[str, Column] = {name: formatted[0][name] for name in shared}
        self._coded = {name: coded([each[name] for each in formatted]) for name in shared}
        self._layers = [layers.layers_of(answer) for answer in answers]
        self._marks = [layers.marks_of(answer.table) for answer in answers]
        self._frames = [self._frames_of(k) for k in range(len(answers))]
        self.subjects = [self._subject(k) for k in range(len(answers))]

    def _areas(self, id_column: Hashable | None) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """Return one row for each area of any subject, and the area of each subject's rows."""
        parts = []
        for answer, naming in zip(self.answers, self._namings, strict=True):
            own = {"label": None if naming.labels is None else naming.labels.to_numpy(object)}
            if id_column in answer.table.columns:
                own[str(id_column)] = answer.table[id_column].to_numpy(object)
            parts.append(pd.DataFrame(own, naming.ids))
            if (index := answer.table.index).has_duplicates:
                raise DataError(
                    f"The table has several rows for {first_few(index[index.duplicated()])}. "
                    "Keep one for each area, or for each area and time."
                )
        every = pd.concat(parts)
        codes = pd.factorize(every.index, use_na_sentinel=False)[0]
        ends = np.cumsum([len(part) for part in parts])[:-1]
        return every.iloc[np.unique(codes, return_index=True)[1]], np.split(codes, ends)

    def _extremes(self) -> np.ndarray:
        if self.total <= MAX_AREAS or len(self.answers) > 1:
            return np.arange(self.total)
        area, estimate = self._area_of_row[0], self.answers[0].table["estimate"].to_numpy(float)
        order = np.argsort(np.bincount(area, estimate) / np.bincount(area), kind="stable")
        return np.sort(np.r_[order[: MAX_AREAS // 2], order[-(MAX_AREAS // 2) :]])

    def _frames_of(self, k: int) -> dict[str | None, np.ndarray]:
        """Return a subject's rows at each time, in order."""
        times = self._namings[k].times
        if times is None:
            return {None: np.arange(len(self.answers[k].table))}
        codes, distinct = pd.factorize(times)
        order = np.argsort(_in_time(distinct), kind="stable")
        return {written(distinct[code]): np.flatnonzero(codes == code) for code in order}

    def _spread(self, k: int, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Put the values of some rows in the order of the areas, with 0 where there is no row."""
        spread = np.zeros(self.total, values.dtype)
        spread[self._area_of_row[k][rows]] = values[rows]
        return spread[self._kept]

    def _subject(self, k: int) -> dict[str, Any]:
        answer, frames = self.answers[k], self._frames[k]
        sampled = answer.table["sampled"].to_numpy(bool)
        observed = [i for i, rows in enumerate(frames.values()) if sampled[rows].any()]
        level = answer.table.attrs.get("level")
        units = Units.of(answer.table.attrs).words
        return {
            "start": observed[-1] if observed else len(frames) - 1,
            "promise": answer.promise(len(frames) > 1),
            "units": units,
            "interval": f"{100 * level:g}% interval" if level else "interval",
            "layers": [{"title": each.title, "keys": each.keys} for each in self._layers[k]],
            "frames": [self._frame(k, time, rows) for time, rows in frames.items()],
        }

    def _frame(self, k: int, time: str | None, rows: np.ndarray) -> dict[str, Any]:
        answer = self.answers[k]
        estimate = self._spread(k, rows, answer.table["estimate"].to_numpy(float))
        sides = []
        for side, sign in ((HIGHER, -1), (LOWER, 1)):
            chosen = answer.direction == side
            members = np.flatnonzero(self._spread(k, rows, chosen))
            named = members[np.argsort(sign * estimate[members], kind="stable")[:MOST_NAMED]]
            sides.append({"count": int(chosen[rows].sum()), "named": named.tolist()})
        figure, when = answer.overall_at(time), "" if time is None else f" in {time}"
        return {
            "time": time,
            "figure": figure,
            "overall": f"Overall{when}: {figure}" if figure else f"Estimates{when}",
            "verdict": answer.verdict(rows),
            "sides": sides,
            "cells": [
                _packed(self._spread(k, rows, places[k]), len(texts))
                for texts, places in self._coded.values()
            ],
            "colours": [_packed(self._spread(k, rows, each.colours)) for each in self._layers[k]],
            "marks": _packed(self._spread(k, rows, self._marks[k])),
        }

    def opening_rows(self) -> np.ndarray:
        """Return the rows of the first subject's table that the page opens on."""
        return list(self._frames[0].values())[self.subjects[0]["start"]]

    def opening(self) -> dict[str, Any]:
        """Return what the page opens on, with its areas from the highest down as `rows`."""
        rows, subject = self.opening_rows(), self.subjects[0]
        cells = {
            name: np.array(texts, object)[self._spread(0, rows, places[0])]
            for name, (texts, places) in self._coded.items()
        }
        has_row = self._spread(0, rows, np.ones(len(self.answers[0].table), bool))
        estimate = self._spread(0, rows, self.answers[0].table["estimate"].to_numpy(float))
        order = np.argsort(-estimate, kind="stable")
        return {
            "subject": subject,
            "frame": subject["frames"][subject["start"]],
            "cells": cells,
            "rows": order[has_row[order]].tolist(),
            "colours": self._spread(0, rows, self._layers[0][0].colours).tolist(),
            "marks": self._spread(0, rows, self._marks[0]).tolist(),
        }

    def data(self) -> dict[str, Any]:
        """Return everything that the script needs."""
        return {
            "digits": _DIGITS.decode(),
            "names": self.names,
            "ids": self.ids,
            "columns": [
                {"name": name, "texts": self._coded[name][0], "isText": column.keys is None}
                for name, column in self.columns.items()
            ],
            "subjects": self.subjects,
        }


def _in_time(distinct: pd.Index) -> np.ndarray:
    times = distinct.to_series()
    return Clock.learn(times, None)(times)


def _packed(codes: np.ndarray, count: int = 1) -> str:
    """Write whole numbers below `count` with the same few characters each."""
    base, width = len(_DIGITS), 1
    while base**width < count:
        width += 1
    digits = codes[:, None] // base ** np.arange(width - 1, -1, -1) % base
    return np.frombuffer(_DIGITS, np.uint8)[digits].tobytes().decode()
