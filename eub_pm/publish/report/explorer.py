"""The areas, regions and map that a page's subjects share, and the data for its script."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note
from eub_pm.plots.classes import mark_colour
from eub_pm.plots.sheet import sheet_of
from eub_pm.posterior.display import written
from eub_pm.publish import publication
from eub_pm.publish.naming import area_names
from eub_pm.publish.publication import UNRELIABLE, UNSAMPLED, signs_of
from eub_pm.publish.report.answer import Answer
from eub_pm.publish.report.drawing import Drawing, drawing_of
from eub_pm.publish.report.views import DIGITS, Subject, WrittenSubject
from eub_pm.tables.keys import Keys

MAX_AREAS = 10_000
"""Without a map, a longer table keeps its two extremes."""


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
        self._name_of_row = names[area_of_row[0]]
        self.ids = [written(each) for each in areas.index[kept]] if labelled else None
        self.id_name = publication.id_heading(subjects[0].answer.table)
        self._region_of = region[kept]
        self.meanings: list[str] = []
        self._views = [
            WrittenSubject(subject, rows, kept, region[rows], self._regions)
            for subject, rows in zip(subjects, area_of_row, strict=True)
        ]
        self.subjects = [view.described(self.meanings) for view in self._views]

    def opening_answer(self) -> Answer:
        """Return the rows that the page opens on, labelled with the page's own names."""
        rows = self._views[0].opening_rows
        answer = self._views[0].answer.of_rows(rows)
        return replace(answer, table=answer.table.assign(label=self._name_of_row[rows]))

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
            "digits": DIGITS.decode(),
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
