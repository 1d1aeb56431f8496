"""Results as an Excel workbook that explains itself, and as JSON for scripts."""

from __future__ import annotations

import json
import math
import numbers
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import worded
from eub_pm._util.version import __version__
from eub_pm.engines.stack.result import Stacked
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.display import Naming, Units, display_attrs
from eub_pm.publish.glossary import explain
from eub_pm.publish.workbook import write_workbook
from eub_pm.tables.files.destination import PathLike, atomic_path, check_output
from eub_pm.tables.files.write import TABLE_SUFFIXES, write_table

if TYPE_CHECKING:
    from eub_pm.posterior.result import Result

FORMAT_VERSION = 1
_NOT_RECORDED = "Not known: the table has lost its attrs, and with them its seed and any warnings."


def write_results(result: Result, table: pd.DataFrame, path: PathLike) -> None:
    """Write an estimates table, with its parameters and glossary if the format has sheets.

    Parameters
    ----------
    result : Fit or Posterior
        The fitted model.
    table : DataFrame
        Its estimates or predictions.
    path : str or path
        An .xlsx file gets the sheets Estimates, Parameters and Columns, and opens on a fourth,
        Publication, which is rounded. A .csv, .tsv or .parquet file holds the table alone.

    Raises
    ------
    DataError
        If the file cannot be written.
    """
    check_table(result, table)
    if Path(str(path)).suffix.lower() != ".xlsx":
        write_table(table, path)
        return
    check_output(path, suffixes=TABLE_SUFFIXES)
    table = with_units(result, table)
    sheets = {"Parameters": _parameters_sheet(result, table), "Columns": _columns_sheet(table)}
    if "estimate" in table.columns and len(table):
        write_workbook(table, sheets, path)
    else:
        write_table(table, path, sheets=sheets)


def summary_dict(result: Result, table: pd.DataFrame | None = None) -> dict[str, Any]:
    """Summarise a fit in plain Python values that are valid in strict JSON.

    Parameters
    ----------
    result : Fit or Posterior
        The fitted model.
    table : DataFrame, optional
        Its estimates, to record how they were made and what they warned of.

    Returns
    -------
    dict
        Every key is always present. A number that is infinite or does not apply is None; in
        particular "nu" is None when there are no area effects. Keys may be added without a change
        of "format_version", but not removed or redefined.
    """
    if table is not None:
        check_table(result, table)
    areas = result.areas
    return _strict(
        {
            "format_version": FORMAT_VERSION,
            "eub_pm_version": __version__,
            "family": areas.family.name,
            "formula": areas.formula.text,
            "areas": len(areas.labels),
            "sampled_areas": areas.sampled.sum(),
            "method": getattr(result, "method", None),
            "reml": result.problem.restricted,
            "random_seed": getattr(result, "random_seed", None),
            "beta": result.beta.to_dict(),
            "nu": result.nu,
            "p": result.p,
            "p_held": result.problem.p is not None,
            **{key: getattr(result, key, None) for key in ("loglik", "aic", "bic", "converged")},
            "transform": None if areas.transform == IDENTITY else areas.transform.name,
            "censored_areas": areas.censored.sum(),
            "scales": result.scales.to_dict(),
            "weights": _weights(result),
            "per": areas.display.per,
            "unit": areas.display.unit,
            "label_column": areas.display.label_column,
            "time_column": areas.structure.time_column,
            "estimates": None if table is None else _how_estimated(table.attrs),
            "warnings": all_warnings(result, table),
        }
    )


def _weights(result: Result) -> dict[str, float] | None:
    if not isinstance(result, Stacked):
        return None
    return dict(zip(result.members, result.weights, strict=True))


def write_json(result: Result, table: pd.DataFrame | None, path: PathLike) -> None:
    """Write `summary_dict` to a file, whole or not at all.

    Parameters
    ----------
    result : Fit or Posterior
        The fitted model.
    table : DataFrame or None
        Its estimates. Only how they were made is written, not their rows.
    path : str or path
        The file to create or replace.

    Raises
    ------
    DataError
        If the file cannot be written.
    """
    text = json.dumps(summary_dict(result, table), indent=2, allow_nan=False)
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="ascii")


def check_table(result: Result, table: Any) -> None:
    """Refuse what cannot be a table of estimates from `result`."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"table must be the result of estimates(), not {type(table).__name__}.")
    own = result.areas.family.name
    if (family := table.attrs.get("family", own)) != own:
        raise DataError(
            f"The table comes from a {family!r} model, but this one is {own!r}. Pass this "
            "result's own estimates()."
        )
    per = result.areas.display.per
    if (other := table.attrs.get("per", per)) != per:
        raise DataError(
            f"The table is per {other:,.12g}, but this model is per {per:,.12g}. Pass this "
            "result's own estimates()."
        )


def with_units(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the result's units, which it lacks if it was read from a file."""
    table = table.copy(deep=False)
    table.attrs = display_attrs(result.areas) | table.attrs
    return table


def all_warnings(result: Result, table: pd.DataFrame | None) -> list[str]:
    """List the warnings of the fit and of its table, each once."""
    of_table = () if table is None else table.attrs.get("warnings", ())
    return worded([*result.warnings, *of_table])


def run_record(result: Result, table: pd.DataFrame) -> dict[str, str]:
    """Describe for a reader how a table was made: methods, seeds and versions."""
    attrs, level = table.attrs, table.attrs.get("level")
    record = {
        "Fitting method": getattr(result, "method", None),
        "Seed of the fit": getattr(result, "random_seed", None),
        "CMSE method": attrs.get("cmse", _NOT_RECORDED),
        "Bootstrap replicates": attrs.get("bootstrap") or None,
        "Failed replicates": attrs.get("failed_replicates") if attrs.get("bootstrap") else None,
        "Seed of the estimates": attrs.get("random_seed"),
        "Interval level": None if level is None else f"{100 * level:g}%",
        "Units": Units.of(attrs).after("") or None,
        "Threshold": attrs.get("threshold"),
        "False discovery rate": attrs.get("fdr"),
        "Reliability rule": attrs.get("reliability"),
        "Benchmarking": _benchmarking(attrs["benchmark"]) if attrs.get("benchmark") else None,
        "Versions": _versions(),
    }
    return {name: str(value) for name, value in record.items() if value is not None}


def _benchmarking(done: Mapping[str, Any]) -> str:
    first, count = done["totals"][0], len(done["totals"])
    if count > 1:
        return f"{done['method']} method, to the totals of {count:,} groups"
    return f"{done['method']} method, from a total of {first['before']:.8g} to {first['total']:.8g}"


def _versions() -> str:
    found = [f"eub_pm {__version__}", f"Python {platform.python_version()}"]
    for package in ("pymc", "pytensor", "numpy", "scipy", "pandas", "formulaic"):
        try:
            found.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            found.append(f"{package} (version unknown)")
    return ", ".join(found)


def _how_estimated(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    keys = ("cmse", "level", "threshold", "bootstrap", "failed_replicates", "random_seed")
    return {key: attrs.get(key) for key in (*keys, "benchmark", "overall", "fdr", "reliability")}


def _strict(value: Any) -> Any:
    """Convert to built-in types, with None for the numbers that JSON lacks."""
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if math.isfinite(value) else None


def _parameters_sheet(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """Put the parameters first, where a program expects them, and the prose below."""
    summary = result.summary()
    warnings = all_warnings(result, table)
    sections = {
        "Model": summary.attrs.get("heading", []),
        "Notes": [note for note in summary.attrs.get("notes", []) if note not in warnings],
        "Warnings": warnings or ["None."],
    }
    lines = [(title, text) for title, texts in sections.items() for text in texts]
    rows = [*summary.itertuples(name=None), (), *lines, *run_record(result, table).items()]
    columns = ["parameter", *summary.columns]
    padded = [[*row, *[None] * (len(columns) - len(row))] for row in rows]
    return pd.DataFrame(padded, columns=columns, dtype=object)


def _columns_sheet(table: pd.DataFrame) -> pd.DataFrame:
    ids = ["area" if name is None else str(name) for name in table.index.names]
    rows = [(name, "Area", "The area's id, as in the data.") for name in ids]
    if Naming.of(table).times is not None:
        rows[-1] = (ids[-1], "Time", "The time, as in the data.")
    rows += [(str(column), *explain(column, table.attrs)) for column in table.columns]
    return pd.DataFrame(rows, columns=["column", "name", "meaning"])
