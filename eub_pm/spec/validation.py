"""From a table to `Areas`: every check on a model's input, in the order of mending things."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm._util.progress import announce
from eub_pm.families import Family, get_family
from eub_pm.families.transforms import get_transform
from eub_pm.spec import cautions, protection
from eub_pm.spec.areas import Areas, Display, read_only
from eub_pm.spec.declaration import Declaration, spelt
from eub_pm.spec.formula import Formula
from eub_pm.spec.grouping import as_groups
from eub_pm.spec.population import read_population
from eub_pm.spec.predictors import (
    apply_predictors,
    learn_predictors,
    mentioned_columns,
    refuse_too_few,
)
from eub_pm.spec.respelling import with_fitted_levels, with_one_spelling
from eub_pm.spec.responses import Cells
from eub_pm.spec.strata import natural_levels
from eub_pm.spec.table import Table, is_present
from eub_pm.spec.term_syntax import Call, split_terms
from eub_pm.spec.total_rows import Reading, read_without_totals
from eub_pm.tables.cells.ages import check_bands
from eub_pm.tables.cells.columns import find_column, name_key, one_at_a_time, refuse, to_frame
from eub_pm.tables.cells.remarks import Remarks


@one_at_a_time
def validate(declaration: Declaration, data: Any) -> Areas:
    """Turn a table into arrays, or raise a `DataError` that says why it cannot be."""
    declaration.check()
    frame = to_frame(data)
    if not len(frame):
        raise DataError("The data have no rows.")
    for name in declaration.roles.values():
        if isinstance(name, str):
            find_column(frame, name)  # said before the formula's parser is loaded, which is slow
    plain, calls = split_terms(declaration.formula, frame)
    formula = replace(Formula.parse(plain, frame), text=declaration.formula)
    frame = protection.with_counts_hidden(declaration, formula, frame)
    table = Table.build(frame, declaration.area, declaration.roles, declaration.stratum_names)
    if table.within and not table.ids and isinstance(frame.index, pd.RangeIndex):
        raise DataError(table.without_ids())
    for name in formula.response_columns:
        if name_key(name) in map(name_key, declaration.stratum_names):
            raise DataError(f"The response {name!r} cannot be one of the {spelt('strata')}.")
    table, respellings = with_one_spelling(table, calls)
    remarks = Remarks()
    try:
        reading = read_without_totals(declaration, formula, table, remarks)
        areas = _areas(declaration, formula, calls, reading, remarks)
    except DataError as error:
        # A code such as -999 shows up as a negative count, a log that is not finite, and so on.
        causes = [str(doubt) for name, doubt in remarks.suspects.items() if name in str(error)]
        if not causes:
            raise
        raise DataError(" ".join([str(error), *causes])) from error
    warnings = (*respellings, *remarks.suspects.values(), *remarks.warnings)
    return replace(areas, warnings=warnings, notes=tuple(remarks.notes))


@one_at_a_time
def validate_new(fitted: Areas, new_data: Any) -> Areas:
    """Turn a table of further rows into arrays; none of them counts as sampled.

    What there is to say of the new rows is warned of or announced here.
    """
    table = _new_table(fitted, to_frame(new_data))
    labels = table.labels()
    remarks = Remarks()
    predictors = apply_predictors(fitted, table, labels, remarks)
    population = _new_population(fitted, table, labels)
    for note in remarks.notes:
        announce(note)
    for warning in (*remarks.suspects.values(), *remarks.warnings):
        warn(warning)
    nothing = read_only(np.zeros(len(labels)))
    groups = {
        name: find_column(table.frame, name).reset_index(drop=True)
        for name in fitted.groups
        if is_present(table.frame, name)
    }
    return replace(
        fitted,
        labels=labels,
        z=nothing,
        n=nothing,
        design=predictors.design,
        structure=predictors.structure,
        covariates=predictors.covariates,
        strata={str(column.name): natural_levels(column) for column in table.strata},
        population=population,
        groups=pd.DataFrame(groups, index=pd.RangeIndex(len(labels)), copy=True),
        display=replace(fitted.display, names=table.names(labels)),
        rescaling=None,
        variances=None,
        censoring=None,
        kept=None,
    )


def _areas(
    declaration: Declaration,
    formula: Formula,
    calls: Sequence[Call],
    reading: Reading,
    remarks: Remarks,
) -> Areas:
    """Add the covariates and the structure to a sample."""
    table, labels, sample, regions = reading
    family = get_family(declaration.family)
    sampled = sample.n > 0
    refuse_too_few(declaration, int(sampled.sum()))
    _refuse_all_at_an_end(family, sample.z[sampled], sample.n[sampled], formula.response_name)
    if declaration.protect is not None:
        (response,) = formula.response_columns
        used = _columns_in_use(declaration, table, response)
        protection.refuse_telling_columns(used, table, sample, response)
        remarks.warnings += protection.doubt_order(table, labels, sample)
        regions = protection.safe_regions(table, labels, sample, response)
    for column in table.strata:
        remarks.warnings += check_bands(column)
    predictors, median_sizes = learn_predictors(
        declaration, formula, calls, table, labels, sample, remarks
    )
    size_option = declaration.size_option
    return Areas(
        family=family,
        labels=labels,
        z=sample.z,
        n=sample.n,
        design=predictors.design,
        basis=predictors.basis,
        formula=predictors.formula,
        structure=predictors.structure,
        covariates=predictors.covariates,
        median_sizes=median_sizes,
        declaration=declaration.recorded(table.frame),
        strata={str(column.name): natural_levels(column) for column in table.strata},
        population=sample.population,
        groups=as_groups(table, regions),
        transform=get_transform(declaration.transform),
        rescaling=sample.rescaling,
        variances=sample.variances,
        censoring=sample.censoring,
        display=Display(
            names=table.names(labels),
            per=declaration.per or 1,
            unit=(declaration.unit or "").strip() or None,
            label_column=_column_name(declaration.label),
        ),
        area_column=_column_name(declaration.area),
        id_columns=tuple(column.name for column in table.ids),
        size_column=_column_name(getattr(declaration, size_option)),
        size_description=f"{size_option} = {' to '.join(cells.name for cells in sample.sizes)}",
        kept=table.kept,
        codes=declaration.codes,
    )


def _columns_in_use(
    declaration: Declaration, table: Table, response: str
) -> list[pd.Series | pd.Index]:
    """Return the columns besides the response of which `Areas` will hold something."""
    mentioned = mentioned_columns(declaration, table.frame)
    covariates = [name for name in mentioned if name_key(name) != name_key(response)]
    return [
        *table.key_columns,
        *table.roles.values(),
        *(find_column(table.frame, name) for name in covariates),
    ]


def _column_name(given: object) -> str | None:
    return given if isinstance(given, str) else None


def _refuse_all_at_an_end(family: Family, z: np.ndarray, n: np.ndarray, name: str) -> None:
    for end, reached in cautions.at_ends(family, z, n).items():
        if reached.all():
            raise DataError(
                f"All counts in column {name!r} are {end}, so no rate or area effect can be "
                "estimated. Check the column, or pool more periods."
            )


def _new_table(fitted: Areas, frame: pd.DataFrame) -> Table:
    """Find the keys of new rows where the fitted rows had theirs. Ids and names are optional."""
    label = fitted.display.label_column
    roles = {"time": fitted.keys.time, "label": label if is_present(frame, label) else None}
    frame = with_fitted_levels(frame, fitted.strata)
    table = Table.build(frame, None, roles, fitted.keys.strata)
    if all(is_present(frame, name) for name in fitted.id_columns):
        return replace(table, ids=tuple(find_column(frame, name) for name in fitted.id_columns))
    return table


def _new_population(fitted: Areas, table: Table, labels: pd.Index) -> np.ndarray | None:
    """Read the population, or the exposure, of new rows that have its column."""
    is_exposure = "exposure" in fitted.family.size_options
    if is_exposure:
        name = fitted.size_column
    else:
        name = _column_name(fitted.declaration and fitted.declaration.population)
    if not is_present(table.frame, name):
        return None
    column = find_column(table.frame, name)
    cells = Cells.read(column, labels, fitted.codes)
    if np.isnan(cells.values).all():
        return None
    if not is_exposure:
        return read_population(column, labels, fitted.codes)
    refuse(cells.values < 0, labels, f"Column {name!r} is negative", "Correct those cells.")
    return read_only(cells.values)
