"""Options that several commands share, and reading their input."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from eub_pm.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from eub_pm.model import Model

File = Annotated[
    str, Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet or Stata; - for standard input.")
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", help="A .csv, .tsv, .xlsx or .parquet file; else standard output."),
]

Formula = Annotated[str, Option(help='For example "y ~ x + C(region)". It is run as code.')]
Family = Annotated[str, Option(help="normal, poisson, poisson_shape or binomial.")]
Variance = Annotated[str | None, Option(help="normal: the column of sampling variances.")]
Se = Annotated[str | None, Option(help="normal: the column of standard errors.")]
Exposure = Annotated[str | None, Option(help="poisson: the column of expected counts or people.")]
Trials = Annotated[str | None, Option(help="binomial: the column of sample sizes.")]
Area = Annotated[str | None, Option(help="The column of area ids; else rows count from 1.")]
Join = Annotated[
    Path | None, Option(help="A file of further columns, and areas with no sample, by --area.")
]
OnText = Annotated[str, Option(help="error, or unsampled: text such as <5 means no sample.")]
OnZeroVariance = Annotated[str, Option(help="error, or unsampled: variance 0 means no sample.")]

Seed = Annotated[int | None, Option(min=0, help="Fixes every digit; else one is drawn and shown.")]
Bootstrap = Annotated[
    int | None, Option(min=0, help="Refits; by default to suit the data. 0 refits nothing.")
]
Jobs = Annotated[int, Option(help="Worker processes; -1 for all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]

Encoding = Annotated[str | None, Option(help="The file's encoding, such as cp1252.")]
Separator = Annotated[str | None, Option(help="The character between the file's columns.")]
Decimal = Annotated[str | None, Option(help="The file's decimal mark.")]
Thousands = Annotated[str | None, Option(help="The file's thousands separator.")]
Sheet = Annotated[str | None, Option(help="The workbook's sheet, by name or number.")]
HeaderRow = Annotated[int | None, Option(help="The row with the column names, from 1.")]

_READING = ("encoding", "separator", "decimal", "thousands", "sheet", "header_row")
_MODEL = ("variance", "se", "exposure", "trials", "area", "on_text", "on_zero_variance")


def read_input(options: Mapping[str, Any], text: Sequence[str | None]) -> pd.DataFrame:
    """Read a command's FILE, keeping the spelling of the columns in `text`."""
    from eub_pm.files.read import read_table

    names = [name for name in text if name]
    frame = read_table(options["file"], text=names, **{key: options[key] for key in _READING})
    if (other := options.get("join")) is not None:
        from eub_pm.prepare.join import join_areas

        if options["area"] is None:
            raise DataError("--join needs --area.")
        frame = join_areas(frame, read_table(other, text=names), options["area"], str(other))
    frame.index = range(1, len(frame) + 1)
    return frame


def declare(options: Mapping[str, Any], frame: pd.DataFrame, p: float | None) -> Model:
    """Build the model that a command's options describe."""
    from eub_pm.model import Model

    given = {key: options[key] for key in _MODEL}
    return Model(options["formula"], frame, options["family"], p=p, **given)
