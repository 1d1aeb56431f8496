"""The files that commands write: the table, a summary, a report, a map, the fit and its draws."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from eub_pm._util.errors import DataError, check_choice, first_few
from eub_pm._util.notes import Note, worded
from eub_pm.cli.groups import given
from eub_pm.cli.transcript import say, transcript

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm import Aggregate
    from eub_pm.api.fitted import Fitted
    from eub_pm.posterior.figures import Figures

Targets = list[tuple[Path | None, tuple[str, ...]]]
"""Each path, with the suffixes that it may have."""

REPORT_SUFFIXES = (".html", ".htm")
_GEODATA_SUFFIXES = (".gpkg", ".geojson")
_MAP_DPI = 200
_NO_REGION = "none"


def is_geodata(path: Path | None) -> bool:
    """Tell whether a table written there is joined to its boundaries."""
    return path is not None and path.suffix.lower() in _GEODATA_SUFFIXES


def say_written(targets: Targets, table: pd.DataFrame) -> None:
    """Name the files that were written, if any."""
    if written := [str(path) for path, _ in targets if path is not None]:
        from eub_pm.tables.cells.remarks import plural
        from eub_pm.tables.keys import Keys

        noun = "row" if Keys.of_table(table).within or "by" in table.attrs else "area"
        say(f"Wrote {', '.join(written)} ({plural(len(table), noun)}).")


@dataclass(frozen=True)
class Shapes:
    """The boundaries to draw on, if there are any, and their column of ids."""

    boundaries: Any = None
    id_column: str | list[str] | None = None


@dataclass(frozen=True)
class Archives:
    """The files that hold the fit itself."""

    save: Annotated[
        Path | None, Option(help="Write the fit, with its data, to this .nc, for eub-pm report.")
    ] = None
    idata: Annotated[Path | None, Option(help="Write the table's draws for ArviZ to this .nc.")] = (
        None
    )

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
    region: Annotated[
        str | None,
        Option(help=f"The column of regions for the report, or {_NO_REGION}; else one is chosen."),
    ] = None
    map: Annotated[Path | None, Option(help="Write a map to this .png, .svg or .pdf.")] = None
    map_column: Annotated[str | None, Option(help="What to map; by default estimate.")] = None
    map_time: Annotated[str | None, Option(help="The time to map; by default the latest.")] = None
    map_stratum: Annotated[
        list[str] | None, Option(help="The stratum to map, such as F or sex=F; repeat it.")
    ] = None
    map_groups: Annotated[
        str | None, Option(help="Outline the groups in this column, such as states, on the map.")
    ] = None
    boundaries: Annotated[
        Path | None, Option(help="A boundary file for maps; by default that of --neighbours.")
    ] = None
    boundary_id: Annotated[
        list[str] | None,
        Option(help="The column of area ids in that file, or each of their columns."),
    ] = None

    def targets(self) -> Targets:
        """Return each path, with the suffixes that it may have."""
        from eub_pm.tables.files.write import TABLE_SUFFIXES

        return [
            (self.output, (*TABLE_SUFFIXES, *_GEODATA_SUFFIXES)),
            (self.json, (".json",)),
            (self.report, REPORT_SUFFIXES),
            (self.map, (".png", ".svg", ".pdf")),
        ]

    def shapes(self, figures: Figures, kept: pd.DataFrame, has_outlines: bool) -> Shapes:
        """Check what will be drawn of some figures before any fitting, and read its boundaries.

        `has_outlines` says whether the model's neighbours are boundaries.
        """
        from eub_pm.posterior.aggregates.grouping import groupable
        from eub_pm.publish.glossary import COLUMNS
        from eub_pm.tables.cells.time import choose_time

        if self.map_column is not None:
            check_choice("--map-column", self.map_column, [*kept, *COLUMNS])
        if self.map_time is not None:
            if (times := figures.keys.times(figures.labels)) is None:
                raise DataError("--map-time needs figures that have a time.")
            choose_time(times.to_series(), self.map_time)
        if self.map_stratum is not None and not figures.keys.strata:
            raise DataError("--map-stratum needs figures that have strata.")
        if self.map is not None and figures.keys.strata:
            self._check_stratum(figures)
        if self.map_groups is not None and self.boundaries is None:
            check_choice("--map-groups", self.map_groups, [*kept, *map(str, groupable(figures))])
        is_needed = self.map is not None or is_geodata(self.output)
        if not figures.keys.area and (is_needed or self.boundaries):
            raise DataError("There is nothing to map, since --aggregate pools all the areas.")
        if self.boundaries is not None:
            from eub_pm.posterior.display import units_attrs

            rows = kept.reindex(figures.labels)
            rows.attrs = units_attrs(figures)
            return self.read_boundaries(rows)
        if is_needed and not has_outlines:
            raise DataError("The model has no shapes to draw. Give --boundaries too.")
        return Shapes()

    def _check_stratum(self, figures: Figures) -> None:
        from eub_pm.plots.choosing import of_stratum

        strata = figures.keys.strata
        if self.map_stratum is None and len(set(figures.keys.peers(figures.labels))) > 1:
            raise DataError(
                f"--map needs a --map-stratum for each of {first_few(strata)}, or an --aggregate "
                "that pools them."
            )
        of_stratum(figures.labels, strata, self.map_stratum, whole=True)

    def read_boundaries(self, rows: pd.DataFrame) -> Shapes:
        """Read --boundaries, refusing them if they cannot be joined to a table's rows."""
        from eub_pm.tables.geography import check_boundaries
        from eub_pm.tables.geography.boundaries import read_boundaries

        boundaries, names = read_boundaries(self.boundaries), self.boundary_id
        id_column = names[0] if names is not None and len(names) == 1 else names
        check_boundaries(rows, boundaries, id_column)
        return Shapes(boundaries, id_column)

    def joined(self, shapes: Shapes) -> dict[str, Any]:
        """Return the further arguments of `save` that the table's file needs."""
        return vars(shapes) if is_geodata(self.output) else {}

    def write(
        self,
        figures: Fitted | Aggregate,
        table: pd.DataFrame,
        shapes: Shapes,
        command: str,
        on_page: dict[str, Any],
    ) -> None:
        """Write those that were asked for. `on_page` holds further arguments of the report."""
        warned = transcript().warnings
        table.attrs["warnings"] = worded([*warned, *table.attrs["warnings"]])
        if self.output is not None:
            figures.save(self.output, table, **self.joined(shapes))
        if self.json is not None:
            figures.save(self.json, table)
        if self.report is not None:
            notes = [each for each in warned if isinstance(each, Note)]
            options = vars(shapes) | on_page | given(self, "title")
            if self.region is not None:
                options["region"] = False if self.region == _NO_REGION else self.region
            figures.report(
                self.report, table=table, command=command, extra_warnings=notes, **options
            )
        if self.map is not None:
            drawn = shapes if self.boundaries else _own_shapes(figures)
            self._draw(table, drawn, self._groups(figures.result.figures()), self.map)

    def _groups(self, rows: Figures) -> str | pd.Series | None:
        """Return each area's group if the model has them, and otherwise the name as given."""
        if self.map_groups not in rows.groups:
            return self.map_groups
        groups = rows.groups[self.map_groups].set_axis(rows.keys.areas(rows.labels))
        return groups[~groups.index.duplicated()]

    def _draw(
        self, table: pd.DataFrame, shapes: Shapes, groups: str | pd.Series | None, path: Path
    ) -> None:
        from matplotlib.figure import Figure

        from eub_pm.plots import choropleth
        from eub_pm.tables.files.destination import whole_file

        # A bare figure needs no display and picks no backend.
        figure = Figure(figsize=(8, 6.5), layout="constrained")
        choropleth(
            table,
            column=self.map_column or "estimate",
            time=self.map_time,
            stratum=self.map_stratum,
            groups=groups,
            ax=figure.add_subplot(),
            **vars(shapes),
        )
        with whole_file(path) as stream:
            image_format = path.suffix[1:].lower()
            figure.savefig(stream, format=image_format, dpi=_MAP_DPI, bbox_inches="tight")


def outlines_of(figures: Fitted | Aggregate) -> Any:
    """Return the boundaries that came with the model's neighbours, if any."""
    from eub_pm import Aggregate

    if isinstance(figures, Aggregate):
        return figures.boundaries
    graph = figures.result.areas.structure.graph
    return None if graph is None else graph.boundaries


def _own_shapes(figures: Fitted | Aggregate) -> Shapes:
    if (outlines := outlines_of(figures)) is None:
        raise DataError("These figures have no shapes to draw. Give --boundaries too.")
    return Shapes(outlines, outlines.index.name)
