"""The atlas that users hold."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.api.atlases.entries import Entry
from eub_pm.api.atlases.subsets import described
from eub_pm.api.estimating import shapes_to_join
from eub_pm.publish.glossary import explain
from eub_pm.publish.protection import listed_columns, open_columns
from eub_pm.spec.areas import Areas
from eub_pm.tables.files.write import TABLE_SUFFIXES, check_output, write_table
from eub_pm.tables.geography import Graph, map_attrs
from eub_pm.tables.keys import Keys

_SHARED_ATTRS = (
    *("family", "level", "per", "unit", "label_column", "time_column", "strata", "measure"),
    *("contrast", "overall_name", "definition", "min_probability", "code_changes"),
    *("reliability", "fdr", "cmse", "support"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """One model fitted to every subset of a table, made by `atlas`.

    Attributes
    ----------
    table : DataFrame
        The estimates of the subsets that were fitted, in input order, indexed by the columns of
        `by` and then as `Fit.estimates` is. It adds `q_value`, `flagged` and `direction`.
    entries : tuple
        For each subset: `key`, and its own `table`, `summary`, `checks` and `warnings`, or `error`.
    rows : ndarray
        The position in the input of each row of `table`; for an aggregate, of the first behind it.
    boundaries : GeoDataFrame or None
        Those of `neighbours`, if it was given as boundaries.
    """

    table: pd.DataFrame
    entries: tuple[Entry, ...]
    rows: np.ndarray
    boundaries: Any = None
    open_columns: tuple[Hashable, ...] | None = None
    """With `protect`, the only columns of the input that may be written beside the estimates."""

    @classmethod
    def gather(
        cls,
        entries: list[Entry],
        keys: pd.DataFrame,
        rows: list[np.ndarray],
        attrs: dict[str, Any],
        open_columns: tuple[Hashable, ...] | None,
    ) -> Atlas:
        """Join the entries' tables, whose `rows` of the input have the `keys`."""
        tables = [entry.table for entry in entries if entry.table is not None]
        positions, first = np.concatenate(rows), tables[0]
        table = pd.concat(tables, ignore_index=True)
        own = first.index.append([each.index for each in tables[1:]])
        levels = [keys[name].array[positions] for name in keys]
        levels += [own.get_level_values(k) for k in range(own.nlevels)]
        names = [name or "area" for name in first.index.names]
        table.index = pd.MultiIndex.from_arrays(levels, names=[*keys, *names])
        if "censored" in table:  # a subset with no hidden count has no such column
            table["censored"] = table["censored"].eq(True)
        order = np.argsort(positions)
        table = table.iloc[order]
        shared = {
            name: first.attrs[name]
            for name in _SHARED_ATTRS
            if name in first.attrs and all(x.attrs.get(name) == first.attrs[name] for x in tables)
        }
        table.attrs = {**shared, **attrs, "by": list(keys)}
        return cls(table, tuple(entries), positions[order], open_columns=open_columns)

    def on_map(self, graph: Graph | None, fitted: Keys) -> Atlas:
        """Return the atlas with a graph's boundaries, unless its areas were pooled into regions."""
        is_of_areas = all(name is None or name in self.table.index.names for name in fitted.area)
        if graph is None or not is_of_areas:
            return self
        table = self.table.copy(deep=False)
        table.attrs = self.table.attrs | map_attrs(graph)
        return replace(self, table=table, boundaries=graph.boundaries)

    @property
    def failures(self) -> pd.Series:
        """Why each subset that could not be fitted failed."""
        return self.summary()["error"].dropna()

    @property
    def warnings(self) -> pd.Series:
        """What each subset warned of, one row for each warning."""
        pairs = [(entry, text) for entry in self.entries for text in entry.warnings]
        index = self._index([entry for entry, _ in pairs])
        return pd.Series([text for _, text in pairs], index, object, "warning")

    @property
    def checks(self) -> pd.DataFrame:
        """Every subset's `Fit.check`, indexed by subset and check."""
        found = [
            entry.checks.rename_axis("check").reset_index().assign(**entry.key)
            for entry in self.entries
            if entry.checks is not None
        ]
        names = [*self.entries[0].key, "check"]
        empty = pd.DataFrame(columns=[*names, "statistic", "ok", "advice"])
        return (pd.concat(found) if found else empty).set_index(names)

    def summary(self) -> pd.DataFrame:
        """Tabulate the subsets.

        Returns
        -------
        DataFrame
            By subset: how many `rows` it has, how many are `higher` and `lower` than the
            threshold, its numbers of `failed_checks` and `warnings`, and any `error`.
        """
        counts = ["rows", "higher", "lower", "failed_checks", "warnings"]
        table = pd.DataFrame(list(map(_counts, self.entries)), self._index(self.entries), counts)
        table = table.astype("Int64")
        return table.assign(error=np.array([entry.error for entry in self.entries], object))

    def save(
        self, path: str | Path, *, boundaries: Any = None, id_column: str | None = None
    ) -> None:
        """Write the long table to a file, atomically, in the format that its suffix names.

        Parameters
        ----------
        path : str or Path
            .csv, .tsv or .parquet; .xlsx, which adds the subsets, checks, warnings and an
            explanation of the columns; or .gpkg or .geojson, with a feature for each row.
        boundaries, id_column
            As for `Fit.save`.
        """
        from eub_pm.tables.geography.export import GEODATA_SUFFIXES, write_geodata

        check_output(path, suffixes=(*TABLE_SUFFIXES, *GEODATA_SUFFIXES))
        shapes = shapes_to_join(path, boundaries, id_column, self.boundaries)
        is_protected = self.open_columns is not None
        table = self.table
        if self.open_columns is not None:
            table = listed_columns(table, self.open_columns)
        if shapes is not None:
            write_geodata(_by_area(table), shapes, path, id_column, protected=is_protected)
        elif Path(path).suffix.lower() == ".xlsx":
            write_table(table, path, sheets=self._sheets(table))
        else:
            write_table(table, path)

    def report(
        self,
        path: str | Path | None = None,
        *,
        title: str | None = None,
        boundaries: Any = None,
        id_column: str | None = None,
    ) -> str:
        """Make one self-contained HTML page, with an index of the subsets.

        Parameters
        ----------
        path : str or Path, optional
            Where to write it.
        title : str, optional
            The heading of the page.
        boundaries, id_column
            For maps, as in `Fit.report`; by default the `neighbours`, if they are boundaries.

        Returns
        -------
        str
            The page.
        """
        from eub_pm.publish.report import make_atlas_report

        if boundaries is None and id_column is None and self.boundaries is not None:
            boundaries, id_column = self.boundaries, self.boundaries.index.name
        entries = [replace(entry, warnings=entry.notes) for entry in self.entries]  # type: ignore[arg-type]
        return make_atlas_report(
            entries, path, title=title, boundaries=boundaries, id_column=id_column
        )

    def __repr__(self) -> str:
        table = self.summary()
        failed = [f"{described(x.key)}: {x.error}" for x in self.entries if x.error is not None]
        heading = f"An atlas of {len(table):,} subsets"
        if failed:
            heading += f", {len(failed):,} failed"
        fitted = table[table["error"].isna()].drop(columns="error")
        return "\n".join([heading, repr(fitted), *failed])

    def _index(self, entries: Sequence[Entry]) -> pd.Index:
        names = list(self.entries[0].key)
        return pd.DataFrame([entry.key for entry in entries], columns=names).set_index(names).index

    def _sheets(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        columns = [(str(name), *explain(name, table.attrs)) for name in table.columns]
        return {
            "Subsets": self.summary(),
            "Checks": self.checks,
            "Warnings": self.warnings.to_frame(),
            "Columns": pd.DataFrame(columns, columns=["column", "name", "meaning"]),
        }


def shown_by_all(inputs: Sequence[Areas]) -> tuple[Hashable, ...]:
    """Return the columns of the input that every one of some protected fits may show."""
    first, *others = map(open_columns, inputs)
    return tuple(name for name in first if all(name in each for each in others))


def _by_area(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the subsets as further strata, after the area."""
    by = table.attrs["by"]
    moved = table.reorder_levels([*table.index.names[len(by) :], *by])
    keys = Keys.of_table(table)
    moved.attrs = table.attrs | replace(keys, strata=(*keys.strata, *by)).recorded()
    return moved


def _counts(entry: Entry) -> dict[str, int]:
    if entry.table is None:
        return {}
    counts = {"rows": len(entry.table), "warnings": len(entry.warnings)}
    counts |= {side: int(entry.table["direction"].eq(side).sum()) for side in ("higher", "lower")}
    if entry.checks is not None:
        counts["failed_checks"] = int(entry.checks["ok"].eq(False).sum())
    return counts
