"""An aggregate as a summary, as outlines on a map, and as draws for ArviZ."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util import pymc_versions
from eub_pm._util.version import __version__
from eub_pm.posterior.aggregates.derivation import name_of
from eub_pm.posterior.aggregates.grouping import Grouping
from eub_pm.posterior.aggregates.value import Aggregated
from eub_pm.posterior.display import Naming, Units, units_attrs, written
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.summary import Summary
from eub_pm.posterior.table import estimates
from eub_pm.tables.cells.ids import as_index, locate

_MOST_ROWS_SHOWN = 20


def summary(figures: Aggregated) -> Summary:
    """Return the main columns, under a heading that says what they are."""
    rows = figures.rows
    table = estimates(figures, None, checked_request())
    keys = [str(name) for name in rows.keys.names if name is not None]
    counted = "1 figure" if len(table) == 1 else f"{len(table):,} figures"
    if keys:
        counted += f", by {' and '.join(keys)}"
    title = Units.of(units_attrs(rows)).heading(counted)
    notes = [
        f"95% intervals, from {len(figures.draws):,} joint draws.",
        *figures.notes,
        *figures.warnings,
    ]
    heading = [title, *figures.definition, *figures.heading]
    shown = Summary.of(table[["direct", "estimate", "lower", "upper"]], heading, notes)
    shown.attrs["most_rows"] = _MOST_ROWS_SHOWN
    return shown


def outlines(figures: Aggregated) -> Any:
    """Return the model's boundaries, merged into the figures' regions; None if there are none."""
    origin, wanted = figures.origin, figures.rows.keys.area
    if origin is None or not wanted or (shapes := origin.boundaries) is None:
        return None
    finest = origin.figures
    if set(wanted) == set(finest.keys.area):
        return shapes
    by = [each for each in figures.derivation.by if name_of(each) in wanted]
    regions = Grouping.of(finest, by)
    areas = finest.keys.areas(finest.labels)
    if not Grouping.of(finest, list(finest.keys.area)).is_constant(pd.Index(regions.codes)):
        return None  # an area moves between the groups, so they have no one map
    first = ~areas.duplicated()
    place = locate(as_index(areas[first]), as_index(shapes.index))
    own = shapes.geometry.iloc[place[place >= 0]].make_valid().to_frame("geometry")
    merged = own.dissolve(regions.codes[first][place >= 0])
    return merged.set_axis(regions.labels.to_flat_index()[merged.index])


def as_container(figures: Aggregated) -> Any:
    """Return the draws in the stack's own container, in the table's units."""
    rows = figures.rows
    names = Naming.of_figures(rows)._replace(labels=None).rows().astype(str)
    coordinates: dict[str, Any] = {"chain": [0], "draw": np.arange(len(figures.draws))}
    coordinates["area"] = rows.labels.to_numpy() if _is_plain(rows.labels) else names
    if rows.labels.nlevels > 1:
        for name in rows.labels.names:
            level = rows.labels.get_level_values(name)
            values = level.to_numpy() if _is_plain(level) else np.array(list(map(written, level)))
            # A slash would start a group in a NetCDF file.
            key = str(name).replace("/", "_")
            coordinates[f"{key}_" if key in (*coordinates, "mu") else key] = ("area", values)
    attrs = {
        "inference": "joint draws of an aggregate",
        "definition": " ".join(figures.definition),
        "note": "Not a Markov chain: ignore R-hat, ESS and traces.",
        "eub_pm_version": __version__,
    }
    values = figures.draws[None] * rows.display.per
    dataset = pymc_versions.load("xarray").Dataset(
        {"mu": (("chain", "draw", "area"), values)}, coordinates, attrs
    )
    return pymc_versions.container({"posterior": dataset})


def _is_plain(labels: pd.Index) -> bool:
    return labels.inferred_type in ("string", "integer", "floating")
