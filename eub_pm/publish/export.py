"""Results as an Excel workbook that explains itself, and as JSON for scripts."""

from __future__ import annotations

import json
import math
import numbers
import platform
import sys
from collections.abc import Hashable, Mapping
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import worded, worded_for_readers
from eub_pm._util.version import __version__
from eub_pm.engines.stack.result import Stacked
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.aggregates.derivation import name_of
from eub_pm.posterior.display import Units, units_attrs, written
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.result import Result
from eub_pm.publish.glossary import explain
from eub_pm.publish.origin import definition_of, fit_behind, regions_in
from eub_pm.publish.protection import is_protected, own_notes, table_to_publish
from eub_pm.publish.publication import footnotes, published_columns
from eub_pm.publish.workbook import add_publication
from eub_pm.tables.files.destination import PathLike, whole_file
from eub_pm.tables.files.workbook import MAIN_SHEET
from eub_pm.tables.files.write import write_sheets, write_table
from eub_pm.tables.keys import Keys

FORMAT_VERSION = 1
_OF_THE_FIT = (
    *("formula", "method", "reml", "beta", "nu", "p", "p_held", "loglik", "aic", "bic"),
    *("converged", "transform", "scales", "weights"),
)
_NOT_RECORDED = "Not known: the table has lost its attrs, and with them its seed and any warnings."


def write_results(result: Estimand, table: pd.DataFrame, path: PathLike) -> None:
    """Write an estimates table, with its parameters and glossary if the format has sheets.

    Parameters
    ----------
    result : Estimand
        A fit, or an aggregate.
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
    table = table_to_publish(result, table)
    if Path(str(path)).suffix.lower() != ".xlsx":
        write_table(table, path)
        return
    table = with_units(result, table)
    sheets = {"Parameters": _parameters_sheet(result, table), "Columns": _columns_sheet(table)}
    if "estimate" not in table.columns or table.empty:
        write_table(table, path, sheets=sheets)
        return
    notes = footnotes(table, definition_of(result), worded_for_readers(own_notes(result)))
    notes.append(f"Figures are rounded. The sheet {MAIN_SHEET} has every digit of every area.")
    columns = published_columns(table, regions_in(result))
    write_sheets(table, path, sheets, partial(add_publication, columns=columns, notes=notes))


def write_map(
    result: Estimand,
    table: pd.DataFrame,
    boundaries: Any,
    path: PathLike,
    id_column: Hashable | None = None,
) -> None:
    """Write a table with its areas' outlines; under `protect`, without their other columns."""
    from eub_pm.tables.geography.export import write_geodata

    check_table(result, table)
    table = table_to_publish(result, table, id_column)
    write_geodata(table, boundaries, path, id_column, protected=is_protected(result))


def summary_dict(result: Estimand, table: pd.DataFrame | None = None) -> dict[str, Any]:
    """Summarise a fit in plain Python values that are valid in strict JSON.

    Parameters
    ----------
    result : Estimand
        A fit, or an aggregate.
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
        if is_protected(result):
            table = table_to_publish(result, table[[]])
    figures, fit = result.figures(), fit_behind(result)
    attrs = units_attrs(figures)
    return _strict(
        {
            "format_version": FORMAT_VERSION,
            "eub_pm_version": __version__,
            "family": result.family_name,
            "areas": len(figures.labels),
            "sampled_areas": figures.sampled.sum(),
            "censored_areas": 0 if figures.censored is None else figures.censored.sum(),
            "random_seed": getattr(result, "random_seed", None),
            **(dict.fromkeys(_OF_THE_FIT) if fit is None else _of_the_fit(fit)),
            **{key: attrs[key] for key in ("per", "unit", "label_column", "time_column", "strata")},
            "overall_name": attrs["overall_name"],
            "aggregate": _derivation(result) if isinstance(result, Aggregated) else None,
            "estimates": None if table is None else _how_estimated(table.attrs),
            "warnings": all_warnings(result, table),
        }
    )


def _of_the_fit(fit: Result) -> dict[str, Any]:
    areas = fit.areas
    return {
        "formula": areas.formula.text,
        "method": fit.method,
        "reml": fit.problem.restricted,
        "beta": fit.beta.to_dict(),
        "nu": fit.nu,
        "p": fit.p,
        "p_held": fit.problem.p is not None,
        **{key: getattr(fit, key, None) for key in ("loglik", "aic", "bic", "converged")},
        "transform": None if areas.transform == IDENTITY else areas.transform.name,
        "scales": fit.scales.to_dict(),
        "weights": _weights(fit),
    }


def _derivation(figures: Aggregated) -> dict[str, Any]:
    derivation = figures.derivation
    contrasts = [
        {
            "key": str(each.key),
            "level": written(each.level),
            "reference": written(each.reference),
            "kind": each.kind,
        }
        for each in derivation.contrasts
    ]
    return {
        "by": [None if name_of(each) is None else str(name_of(each)) for each in derivation.by],
        "statistic": derivation.statistic,
        "standard": derivation.standard,
        "contrasts": contrasts,
        "definition": definition_of(figures),
        "draws": len(figures.draws),
    }


def _weights(result: Result) -> dict[str, float] | None:
    if not isinstance(result, Stacked):
        return None
    return dict(zip(result.members, result.weights, strict=True))


def write_json(result: Estimand, table: pd.DataFrame | None, path: PathLike) -> None:
    """Write `summary_dict` to a file, whole or not at all.

    Parameters
    ----------
    result : Estimand
        A fit, or an aggregate.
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
    with whole_file(path) as stream:
        stream.write(f"{text}\n".encode("ascii"))


def check_table(result: Estimand, table: Any) -> None:
    """Refuse what cannot be a table of estimates from `result`."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"table must be the result of estimates(), not {type(table).__name__}.")
    own = result.family_name
    if (family := table.attrs.get("family", own)) != own:
        raise DataError(
            f"The table comes from a {family!r} model, but this one is {own!r}. Pass this "
            "result's own estimates()."
        )
    per = result.figures().display.per
    if (other := table.attrs.get("per", per)) != per:
        raise DataError(
            f"The table is per {other:,.12g}, but this model is per {per:,.12g}. Pass this "
            "result's own estimates()."
        )


def with_units(result: Estimand, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the result's units, which it lacks if it was read from a file."""
    table = table.copy(deep=False)
    table.attrs = units_attrs(result.figures()) | table.attrs
    return table


def all_warnings(result: Estimand, table: pd.DataFrame | None) -> list[str]:
    """List the warnings of the fit and of its table, each once."""
    of_table = () if table is None else table.attrs.get("warnings", ())
    return worded([*result.warnings, *of_table])


def run_record(result: Estimand, table: pd.DataFrame) -> dict[str, str]:
    """Describe for a reader how a table was made: methods, seeds and versions."""
    attrs, level = table.attrs, table.attrs.get("level")
    fit = fit_behind(result)
    record = {
        "Fitting method": getattr(fit, "method", None),
        "Seed of the fit": getattr(fit, "random_seed", None),
        "Joint draws": attrs.get("draws"),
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
            # Reading a package's metadata is slow, and most of these are loaded already.
            version = getattr(sys.modules.get(package), "__version__", None)
            found.append(f"{package} {version or metadata.version(package)}")
        except metadata.PackageNotFoundError:
            found.append(f"{package} (version unknown)")
    return ", ".join(found)


def _how_estimated(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    keys = ("cmse", "level", "threshold", "bootstrap", "failed_replicates", "random_seed")
    more = ("benchmark", "overall", "fdr", "min_probability", "reliability")
    return {key: attrs.get(key) for key in (*keys, *more)}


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


def _parameters_sheet(result: Estimand, table: pd.DataFrame) -> pd.DataFrame:
    """Put the parameters first, where a program expects them, and the prose below."""
    fit = fit_behind(result)
    if fit is None:
        summary = pd.DataFrame(columns=["estimate"])
        summary.attrs["heading"] = result.heading if isinstance(result, Aggregated) else ()
    else:
        summary = fit.summary()
    warnings = all_warnings(result, table)
    sections = {
        "Figures": result.definition if isinstance(result, Aggregated) else (),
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
    keys = Keys.of_table(table)
    rows = []
    for name in table.index.names:
        heading = "area" if name is None else str(name)
        if name is not None and name == keys.time:
            rows.append((heading, "Time", "The time, as in the data."))
        elif name in keys.strata:
            rows.append((heading, "Stratum", "The part of the population, as in the data."))
        else:
            rows.append((heading, "Area", "The area's id, as in the data."))
    rows += [(str(column), *explain(column, table.attrs)) for column in table.columns]
    return pd.DataFrame(rows, columns=["column", "name", "meaning"])
