"""`eub-pm fit --by`: one model for each subset, in one table and one report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from eub_pm._util.errors import DataError
from eub_pm.cli.aggregation import Aggregation
from eub_pm.cli.columns import Columns, Copies, with_kept
from eub_pm.cli.console import PARTLY_FAILED, emit, workers
from eub_pm.cli.groups import given
from eub_pm.cli.inference import Estimation, Inference
from eub_pm.cli.options import Workers
from eub_pm.cli.products import Products, Shapes, is_geodata, say_written
from eub_pm.cli.secrecy import copies_allowed
from eub_pm.cli.transcript import say, transcript

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm import Atlas

_MOST_LINES = 20


@dataclass(frozen=True)
class Subsets:
    """The subsets of an atlas."""

    by: Annotated[
        list[str] | None,
        Option(
            help="Fit each value of this column by itself, and compare its areas with its own "
            "overall figure; repeat it. --seed is then 0 by default, and the exit code is 1 if a "
            "subset fails."
        ),
    ] = None
    checkpoints: Annotated[
        Path | None, Option(help="by: a folder of finished subsets, from which a run resumes.")
    ] = None

    def run(
        self,
        frame: pd.DataFrame,
        declared: dict[str, Any],
        inference: Inference,
        estimation: Estimation,
        aggregation: Aggregation,
        columns: Columns,
        copies: Copies,
        products: Products,
        pool: Workers,
    ) -> None:
        """Fit the model that is `declared` to every subset, and write what was asked for."""
        from eub_pm import atlas

        if copies.keep and aggregation.is_wanted:
            raise DataError("--keep cannot apply with both --by and --aggregate. Leave it out.")
        ids = _area_ids(frame, declared.get("area"))
        keys = [*(self.by or ()), *(name or "area" for name in ids.names)]
        copies.check_names(keys)
        kept = copies.kept(frame)
        shapes = Shapes()
        if products.boundaries is not None:
            shapes = products.read_boundaries(_areas_to_map(frame, ids, declared, aggregation))
        elif is_geodata(products.output) and not _holds_boundaries(declared["neighbours"]):
            raise DataError("--neighbours holds no shapes to draw. Give --boundaries too.")
        with workers(pool.jobs, pool.scheduler) as n_jobs:
            found = atlas(
                data=frame,
                groups=inference.group,
                standard=aggregation.standard_population(),
                check=not estimation.no_check,
                random_seed=estimation.seed or 0,
                n_jobs=n_jobs,
                **declared,
                **columns.arguments(),
                **given(columns, "fdr", "min_probability", "ranks"),
                **given(aggregation, "aggregate", "statistic"),
                **given(self),
                **given(inference, "auto", "method", "reml"),
                **given(estimation, "cmse", "bootstrap"),
            )
        _describe(found)
        if found.open_columns is not None:
            kept = copies_allowed(copies, frame, found.open_columns).kept(frame)
        found = replace(found, table=with_kept(found.table, kept.iloc[found.rows]))
        if products.output is None:
            emit(found.table, None)
        else:
            found.save(products.output, **products.joined(shapes))
        if products.report is not None:
            found.report(products.report, title=products.title, **vars(shapes))
        say_written(products.targets(), found.table)
        if failed := len(found.failures):
            say(f"Error: {failed:,} of {len(found.entries):,} subsets could not be fitted.")
            raise typer.Exit(PARTLY_FAILED)


def _holds_boundaries(path: Path) -> bool:
    from eub_pm.tables.files.source import read_bytes
    from eub_pm.tables.geography.boundaries import holds_boundaries

    # A file that is not there gets its own message when the map is read.
    return not path.is_file() or holds_boundaries(read_bytes(path))


def _area_ids(frame: pd.DataFrame, area: str | list[str] | None) -> pd.Index:
    from eub_pm.api.atlases.shared_map import ids_in

    if area is None:
        return frame.index
    return ids_in(frame, [area] if isinstance(area, str) else area)


def _areas_to_map(
    frame: pd.DataFrame, ids: pd.Index, declared: dict[str, Any], aggregation: Aggregation
) -> pd.DataFrame:
    """Return an empty table of the areas, or of the regions that they are pooled into."""
    import pandas as pd

    from eub_pm.tables.cells.columns import name_key

    within = {name_key(name) for name in (declared.get("time"), *declared.get("strata", ()))}
    if places := [name for name in aggregation.aggregate or () if name_key(name) not in within]:
        ids = _area_ids(frame, places)
    table = pd.DataFrame(index=ids.dropna().unique())
    table.attrs["time_column"] = None
    return table


def _describe(found: Atlas) -> None:
    """Show the subsets, then every failure, and the first few failed checks and warnings."""
    import pandas as pd

    from eub_pm.api.atlases.subsets import described
    from eub_pm.cli.findings import subset_findings

    fitted = found.summary().dropna(subset="rows")
    tables = [entry.table for entry in found.entries if entry.table is not None]
    index = pd.DataFrame(map(subset_findings, tables), fitted.index).dropna(axis=1)
    say(f"\n{index!r}\n")
    for note in transcript().unsaid([]):
        say(note)
    errors, checks, warnings = [], [], []
    for entry in found.entries:
        name = described(entry.key)
        if entry.error is not None:
            errors.append(f"{name}: {entry.error}")
        warnings += [f"{name}: {text}" for text in entry.warnings]
        if entry.checks is not None:
            failed = entry.checks[~entry.checks["ok"]]
            checks += [f"{name}: {row.finding} -> {row.advice}" for row in failed.itertuples()]
    _say_each("Failed", errors, len(errors))
    _say_each("Failed check", checks, _MOST_LINES)
    _say_each("Warning", warnings, _MOST_LINES)


def _say_each(title: str, lines: list[str], most: int) -> None:
    # The atlas's own warnings have quoted the first of them.
    lines = [line for line in lines if not any(text.endswith(line) for text in transcript().said)]
    for line in lines[:most]:
        say(f"{title}: {line}")
    if len(lines) > most:
        say(f"{len(lines) - most:,} more are in the --report, and in an .xlsx --output.")
