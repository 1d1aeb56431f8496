"""Options that several commands share."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

Output = Annotated[
    Path | None,
    Option("--output", "-o", help="A .csv, .tsv, .xlsx or .parquet file; else standard output."),
]
Seed = Annotated[int | None, Option(min=0, help="Fixes every digit; else one is drawn and shown.")]
Bootstrap = Annotated[
    int | None, Option(min=0, help="Refits; by default to suit the data. 0 refits nothing.")
]


@dataclass(frozen=True)
class Workers:
    """Where the work runs."""

    jobs: Annotated[int, Option(help="Worker processes; -1 for all cores.")] = 1
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None
