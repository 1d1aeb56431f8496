"""The files that commands write: the table, a summary, a report, a map, the fit and its draws."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm._util.errors import DataError, check_choice
from eub_pm.cli.console import say, shown_warnings

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm.api.fitted import Fitted
    from eub_pm.tables.geography import Graph

Targets = list[tuple[Path | None, tuple[str, ...]]]
"""Each path, with the suffixes that it may have."""

REPORT_SUFFIXES = (".html", ".htm")
_GEODATA_SUFFIXES = (".gpkg", ".geojson")
_MAP_DPI = 200


def is_geodata(path: Path | None) -> bool:
    """Tell whether a table written there is joined to its boundaries."""
    return path is not None and path.suffix.lower() in _GEODATA_SUFFIXES


def say_written(targets: Targets, table: pd.DataFrame) -> None:
    """Name the files that were written, if any."""
    if written := [str(path) for path, _ in targets if path is not None]:
        noun = "areas" if table.index.nlevels == 1 else "rows"
        say(f"Wrote {', '.join(written)} ({len(table):,} {noun}).")


@dataclass(frozen=True)
class Shapes:
    """The boundaries to draw on, if there are any, and their column of ids."""

    boundaries: Any = None
    id_column: str | None = None


@dataclass(frozen=True)
class Archives:
    """The files that hold the fit itself."""

    save: Annotated[
        Path | None, Option(help="Write the fit, with its data, to this .nc, for eub-pm report.")
    ] = None
    idata: Annotated[Path | None, Option(help="Write draws for ArviZ to this .nc.")] = None

    def targets(self) -> Targets:
        """Return each path, with the suffixes that it may have."""
        return [(self.save, (".nc",)), (self.idata, (".nc",))]

    def write(self, fit: Fitted, draws: Any) -> None:
        """Write those that were asked for."""
        from eub_pm.publish.store.draws import write_draws

        if self.save is not None:
            fit.save(self.save)
        if self.idata is not None:
            write_draws(draws, self.idata)


@dataclass(frozen=True)
class Products:
    """The files to write."""

    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="Write the table to this .csv, .tsv, .xlsx or .parquet, or with its boundaries "
            "to this .gpkg or .geojson.",
        ),
    ] = None
    json: Annotated[Path | None, Option(help="Write a summary for scripts to this .json.")] = None
    report: Annotated[Path | None, Option(help="Write a report to this .html.")] = None
    title: Annotated[str | None, Option(help="The report's title.")] = None
    map: Annotated[Path | None, Option(help="Write a map to this .png, .svg or .pdf.")] = None
    map_column: Annotated[str | None, Option(help="What to map; by default estimate.")] = None
    map_time: Annotated[str | None, Option(help="The time to map; by default the latest.")] = None
    boundaries: Annotated[
        Path | None, Option(help="A boundary file for maps; by default that of --neighbours.")
    ] = None
    boundary_id: Annotated[str | None, Option(help="The column of area ids in that file.")] = None

    def targets(self) -> Targets:
        """Return each path, with the suffixes that it may have."""
        from eub_pm.tables.files.write import TABLE_SUFFIXES

        return [
            (self.output, (*TABLE_SUFFIXES, *_GEODATA_SUFFIXES)),
            (self.json, (".json",)),
            (self.report, REPORT_SUFFIXES),
            (self.map, (".png", ".svg", ".pdf")),
        ]

    def shapes(self, kept: pd.DataFrame, graph: Graph | None) -> Shapes:
        """Read the boundaries that will be drawn, and check their ids before any fitting."""
        from eub_pm.publish.glossary import COLUMNS
        from eub_pm.tables.cells.time import choose_time

        if self.map_column is not None:
            check_choice("--map-column", self.map_column, [*kept, *COLUMNS])
        if self.map_time is not None:
            choose_time(kept.index.get_level_values(-1).to_series(), self.map_time)
        needed = self.map or is_geodata(self.output)
        if not (needed or self.report):
            return Shapes()
        from eub_pm.tables.geography.boundaries import read_boundaries
        from eub_pm.tables.geography.matching import match

        if self.boundaries is None:
            if graph is not None and graph.boundaries is not None:
                return Shapes(graph.boundaries, graph.boundaries.index.name)
            if needed:
                held = "The fit" if graph is None else "--neighbours"
                raise DataError(f"{held} holds no shapes to draw. Give --boundaries too.")
            return Shapes()
        boundaries = read_boundaries(self.boundaries)
        match(kept, boundaries, self.boundary_id)
        return Shapes(boundaries, self.boundary_id)

    def joined(self, shapes: Shapes) -> dict[str, Any]:
        """Return the further arguments of `save` that the table's file needs."""
        return vars(shapes) if is_geodata(self.output) else {}

    def write(
        self, fit: Fitted, table: pd.DataFrame, shapes: Shapes, fdr: float | None, command: str
    ) -> None:
        """Write those that were asked for."""
        table.attrs["warnings"] = list(dict.fromkeys([*shown_warnings, *table.attrs["warnings"]]))
        if self.output is not None:
            fit.save(self.output, table, **self.joined(shapes))
        if self.json is not None:
            fit.save(self.json, table)
        if self.report is not None:
            options = vars(shapes) | ({} if fdr is None else {"fdr": fdr})
            fit.report(self.report, table=table, title=self.title, command=command, **options)
        if self.map is not None:
            self._draw(table, shapes, self.map)

    def _draw(self, table: pd.DataFrame, shapes: Shapes, path: Path) -> None:
        from matplotlib.figure import Figure

        from eub_pm.plots import choropleth
        from eub_pm.tables.files.destination import whole_file

        # A bare figure needs no display and picks no backend.
        figure = Figure(figsize=(7, 6), layout="constrained")
        column, ax = self.map_column or "estimate", figure.add_subplot()
        choropleth(table, column=column, time=self.map_time, ax=ax, **vars(shapes))
        with whole_file(path) as stream:
            figure.savefig(
                stream, format=path.suffix[1:].lower(), dpi=_MAP_DPI, bbox_inches="tight"
            )
