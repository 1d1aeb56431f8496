"""`eub-pm study`: the simulation studies."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eub_pm._util.errors import check_choice
from eub_pm.cli.console import check_outputs, emit, workers
from eub_pm.cli.options import Output, Workers
from eub_pm.cli.transcript import say

_PAPER = ["table1", "table2", "table3"]
_LAST = ["estimator", "measure", "point", "value", "mc_se", "runs"]


def study(
    names: Annotated[
        list[str] | None,
        Argument(
            help="table1, table2, table3, coverage or size. Default: the paper's three tables."
        ),
    ] = None,
    runs: Annotated[
        int | None, Option(min=2, help="Runs for each scenario; by default the full size.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Fixes the designs and every digit.")] = 1,
    checkpoints: Annotated[
        Path, Option(help="The folder of finished batches, from which a run resumes.")
    ] = Path("eub-pm-study"),
    output: Output = None,
    *,
    pool: Workers,
) -> None:
    """Run simulation studies, with Monte Carlo standard errors. Repeat a command to resume it."""
    from eub_pm.assess.studies.catalogue import STUDIES
    from eub_pm.assess.studies.runner import run_study
    from eub_pm.tables.files.write import TABLE_SUFFIXES

    check_outputs([(output, TABLE_SUFFIXES)], [])
    scenarios = []
    for name in dict.fromkeys(names or _PAPER):
        check_choice("study", name, STUDIES)
        scenarios += STUDIES[name](seed) if runs is None else STUDIES[name](seed, runs)
    say(f"Finished batches are kept in {checkpoints}.")
    with workers(pool.jobs, pool.scheduler) as n_jobs:
        table = run_study(scenarios, seed, checkpoints, n_jobs)
    emit(table[[*table.columns.drop(_LAST), *_LAST]], output, index=False)
