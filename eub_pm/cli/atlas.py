"""`eub-pm fit --by`: one model for each subset, in one table and one report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from eub_pm._util.errors import DataError
from eub_pm.cli.columns import Columns, Copies, with_kept
from eub_pm.cli.console import PARTLY_FAILED, emit, say, shown_warnings, workers
from eub_pm.cli.groups import given
from eub_pm.cli.inference import Estimation, Inference
from eub_pm.cli.options import Workers
from eub_pm.cli.products import Products, Shapes, is_geodata, say_written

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
        columns: Columns,
        copies: Copies,
        products: Products,
        pool: Workers,
    ) -> None:
        """Fit the model that is `declared` to every subset, and write what was asked for."""
        import pandas as pd

        from eub_pm import atlas
        from eub_pm.tables.cells.columns import find_column

        area = declared.get("area")
        ids = frame.index if area is None else pd.Index(find_column(frame, area))
        named = pd.MultiIndex.from_arrays([ids, *(find_column(frame, x) for x in self.by or ())])
        kept = copies.kept(frame.set_axis(named))
        shapes = Shapes()
        if products.boundaries is not None:
            shapes = products.shapes(pd.DataFrame(index=ids.dropna().unique()), None)
        elif is_geodata(products.output) and not _holds_boundaries(declared["neighbours"]):
            raise DataError("--neighbours holds no shapes to draw. Give --boundaries too.")
        with workers(pool.jobs, pool.scheduler) as n_jobs:
            found = atlas(
                data=frame,
                groups=inference.group,
                check=not estimation.no_check,
                random_seed=estimation.seed or 0,
                n_jobs=n_jobs,
                **declared | columns.arguments() | given(columns, "fdr", "ranks"),
                **given(self) | given(inference, "auto", "method", "reml"),
                **given(estimation, "cmse", "bootstrap"),
            )
        _describe(found)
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


def _describe(found: Atlas) -> None:
    """Show the subsets, then every failure, and the first few failed checks and warnings."""
    from eub_pm.api.atlases.subsets import described

    say(f"\n{found.summary().dropna(subset='rows').drop(columns='error').dropna(axis=1)!r}\n")
    errors, checks, warnings = [], [], []
    for entry in found.entries:
        name = described(entry.key)
        errors += [f"{name}: {entry.error}"] * (entry.error is not None)
        warnings += [f"{name}: {text}" for text in entry.warnings]
        if entry.checks is not None:
            failed = entry.checks[~entry.checks["ok"]]
            checks += [f"{name}: {row.finding} -> {row.advice}" for row in failed.itertuples()]
    for title, lines, most in (
        ("Failed", errors, len(errors)),
        ("Failed check", checks, _MOST_LINES),
        ("Warning", warnings, _MOST_LINES),
    ):
        lines = [line for line in lines if not any(x.endswith(line) for x in shown_warnings)]
        for line in lines[:most]:
            say(f"{title}: {line}")
        if len(lines) > most:
            say(f"{len(lines) - most:,} more are in the --report, and in an .xlsx --output.")
