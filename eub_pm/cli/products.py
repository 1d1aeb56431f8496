"""The files that `eub-pm fit` writes: the table, a summary, draws, a report and a map."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm.cli.console import emit, say
from eub_pm.cli.options import Output
from eub_pm.errors import DataError, check_choice

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm import Fit, Posterior
    from eub_pm.geography import Graph

_MAP_DPI = 200


@dataclass(frozen=True)
class Shapes:
    """The boundaries to draw on, if there are any, and their column of ids."""

    boundaries: Any = None
    id_column: str | None = None


@dataclass(frozen=True)
class Products:
    """The files to write."""

    output: Output = None
    json: Annotated[Path | None, Option(help="Write a summary for scripts to this .json.")] = None
    idata: Annotated[Path | None, Option(help="Write draws for ArviZ to this .nc.")] = None
    report: Annotated[Path | None, Option(help="Write a report to this .html.")] = None
    title: Annotated[str | None, Option(help="The report's title.")] = None
    map: Annotated[Path | None, Option(help="Write a map to this .png, .svg or .pdf.")] = None
    map_column: Annotated[str | None, Option(help="What to map; by default estimate.")] = None
    map_time: Annotated[str | None, Option(help="The time to map; by default the latest.")] = None
    boundaries: Annotated[
        Path | None, Option(help="A boundary file for --map or --report; by default --neighbours.")
    ] = None
    boundary_id: Annotated[str | None, Option(help="The column of area ids in that file.")] = None

    def targets(self) -> list[tuple[Path | None, tuple[str, ...]]]:
        """Return each path, with the suffixes that it may have."""
        from eub_pm.files.write import TABLE_SUFFIXES

        return [
            (self.output, TABLE_SUFFIXES),
            (self.json, (".json",)),
            (self.idata, (".nc",)),
            (self.report, (".html", ".htm")),
            (self.map, (".png", ".svg", ".pdf")),
        ]

    def shapes(self, kept: pd.DataFrame, graph: Graph | None) -> Shapes:
        """Read the boundaries that will be drawn, and check their ids before any fitting."""
        from eub_pm.data.time import choose_time
        from eub_pm.publish.glossary import COLUMNS

        if self.map_column is not None:
            check_choice("--map-column", self.map_column, [*kept, *COLUMNS])
        if self.map_time is not None:
            choose_time(kept.index.get_level_values(-1).to_series(), self.map_time)
        if not (self.map or self.report):
            return Shapes()
        from eub_pm.geography.boundaries import read_boundaries
        from eub_pm.geography.matching import match

        if self.boundaries is None:
            if graph is not None and graph.boundaries is not None:
                return Shapes(graph.boundaries, graph.boundaries.index.name)
            if self.map:
                raise DataError("--neighbours holds no shapes to draw. Give --boundaries too.")
            return Shapes()
        boundaries = read_boundaries(self.boundaries)
        match(kept, boundaries, self.boundary_id)
        return Shapes(boundaries, self.boundary_id)

    def write(
        self, result: Fit | Posterior, table: pd.DataFrame, draws: Any, shapes: Shapes, command: str
    ) -> None:
        """Write every file, and the table to standard output if it has no file."""
        from eub_pm.files.destination import atomic_path

        if self.output is None:
            emit(table, None)
        for path in filter(None, (self.output, self.json)):
            result.save(path, table)
        if self.idata is not None:
            with atomic_path(self.idata) as temporary:
                draws.to_netcdf(str(temporary), engine="h5netcdf")
        if self.report is not None:
            result.report(
                self.report, table=table, title=self.title, command=command, **vars(shapes)
            )
        if self.map is not None:
            self._draw(table, shapes, self.map)
        if written := [str(path) for path, _ in self.targets() if path is not None]:
            noun = "areas" if table.index.nlevels == 1 else "rows"
            say(f"Wrote {', '.join(written)} ({len(table):,} {noun}).")

    def _draw(self, table: pd.DataFrame, shapes: Shapes, path: Path) -> None:
        from matplotlib.figure import Figure

        from eub_pm.files.destination import atomic_path
        from eub_pm.plots import choropleth

        # A bare figure needs no display and picks no backend.
        figure = Figure(figsize=(7, 6), layout="constrained")
        column, ax = self.map_column or "estimate", figure.add_subplot()
        choropleth(table, column=column, time=self.map_time, ax=ax, **vars(shapes))
        with atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=_MAP_DPI, bbox_inches="tight")
