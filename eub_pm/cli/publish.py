"""What `eub-pm fit` adds to the estimates: benchmarks, flags, ranks, kept columns and a map."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eub_pm.data.columns import find_column, name_key, refuse, to_numbers
from eub_pm.errors import DataError, check_choice
from eub_pm.files.destination import atomic_path
from eub_pm.publish.benchmarking import benchmark
from eub_pm.publish.glossary import COLUMNS

if TYPE_CHECKING:
    from eub_pm.results.base import Result

_MAP_DPI = 200


def kept_columns(options: Mapping[str, Any], frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """Return the input's columns that are to be copied to the output, by area."""
    names = options["keep"] or []
    for name in names:
        if name in COLUMNS or name_key(name) == name_key(options["area"] or "area"):
            raise DataError(f"--keep {name}: the output has a column of that name. Rename it.")
    if options["map_column"] is not None:
        check_choice("--map-column", options["map_column"], [*names, *COLUMNS])
    return pd.DataFrame({name: find_column(frame, name).array for name in names}, index=labels)


def benchmark_arguments(options: Mapping[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """Return the arguments of `benchmark` that the options describe, if there are any."""
    if (wanted := options["benchmark_total"]) is None:
        return {}
    labels = pd.Index(find_column(frame, options["area"])) if options["area"] else frame.index

    def complete(name: str) -> pd.Series:
        column = find_column(frame, name)
        refuse(column.isna().to_numpy(), labels, f"Column {name!r} is missing", "Fill it in.")
        return column

    by = options["benchmark_by"] and complete(options["benchmark_by"]).to_numpy()
    total: Any
    try:
        total = float(wanted)
    except ValueError:
        totals = pd.Series(to_numbers(find_column(frame, wanted), labels))
        grouped = totals.groupby(np.zeros(len(frame)) if by is None else by)
        if (grouped.nunique() != 1).any():
            raise DataError(f"Column {wanted!r} must hold one total for each group.") from None
        total = grouped.first().item() if by is None else grouped.first()
    else:
        if by is not None or not math.isfinite(total):
            raise DataError(
                "--benchmark-total must be a finite number or, with --benchmark-by, a column that "
                "holds each group's total."
            )
    weights = to_numbers(complete(options["benchmark_weights"]), labels)
    method = options["benchmark_method"] or "ratio"
    return {"weights": weights, "total": total, "by": by, "method": method}


def matched_boundaries(path: Path | None, areas: pd.DataFrame, id_column: str | None) -> Any:
    """Read a boundary file, if one is named, and check its ids before any fitting."""
    if path is None:
        return None
    from eub_pm.plots.boundaries import read_boundaries
    from eub_pm.plots.matching import match

    shapes = read_boundaries(path)
    match(areas, shapes, id_column)
    return shapes


def extend(
    result: Result,
    table: pd.DataFrame,
    options: Mapping[str, Any],
    benchmarking: Mapping[str, Any],
    kept: pd.DataFrame,
    seed: int,
) -> pd.DataFrame:
    """Return the estimates with the columns that the options ask for."""
    if benchmarking:
        table = benchmark(table, **benchmarking)
    if options["fdr"] is not None:
        flags = result.flag(options["fdr"], options["threshold"], seed)
        table = table.assign(q_value=flags["q_value"], flagged=flags["flagged"])
    if options["ranks"]:
        table = table.assign(**result.ranks(options["level"], seed))
    for position, (name, values) in enumerate(kept.items()):
        table.insert(position, name, values)
    return table


def write_map(
    table: pd.DataFrame, shapes: Any, column: str, id_column: str | None, path: Path
) -> None:
    """Draw one column of the table to an image file."""
    from matplotlib.figure import Figure

    from eub_pm.plots.maps import choropleth

    # A bare figure needs no display and picks no backend.
    figure = Figure(figsize=(7, 6), layout="constrained")
    choropleth(table, shapes, column, id_column=id_column, ax=figure.add_subplot())
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=_MAP_DPI, bbox_inches="tight")
