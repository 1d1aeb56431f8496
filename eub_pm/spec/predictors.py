"""Everything right of the ~ for some rows: their design, their structure and their covariates."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Topic
from eub_pm.families import get_family
from eub_pm.spec import cautions
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.design import Basis
from eub_pm.spec.formula import Formula
from eub_pm.spec.sample import Sample
from eub_pm.spec.strata import with_categories
from eub_pm.spec.structure import Structure
from eub_pm.spec.table import Table, is_present
from eub_pm.spec.term_syntax import Call
from eub_pm.tables.cells.codes import Codes, suspect_codes
from eub_pm.tables.cells.columns import find_column, name_key, parse_numbers
from eub_pm.tables.cells.remarks import Remarks, counted

MEDIAN_SIZE = Topic(
    "median_size",
    "{column!r} is a covariate, but is missing or zero in {rows} with no sample. The median of "
    "the sampled rows, {median:.6g}, stands in there.",
)


@dataclass(frozen=True, eq=False)
class Predictors:
    """The fields of `Areas` that come from the formulas; `Areas` describes them."""

    formula: Formula
    basis: Basis
    design: np.ndarray
    structure: Structure
    covariates: pd.DataFrame


class _SizeCovariate(NamedTuple):
    """A size, such as the exposure, that a formula uses too. A row with no sample may lack it."""

    values: np.ndarray
    median: float


def learn_predictors(
    declaration: Declaration,
    formula: Formula,
    calls: Sequence[Call],
    table: Table,
    labels: pd.Index,
    sample: Sample,
    remarks: Remarks,
) -> tuple[Predictors, dict[str, float]]:
    """Learn the formulas on the sampled rows. Also return the median of each size they use."""
    sampled = sample.n > 0
    mentioned = mentioned_columns(declaration, table.frame)
    table = _without_codes(table, mentioned, declaration.codes)
    sizes = {
        name: _SizeCovariate(values, float(np.nanmedian(values[sampled])))
        for name, values in _named_sizes(declaration, sample).items()
        if _is_among(name, mentioned) and not np.isnan(values[sampled]).all()
    }
    predictors = _with_median_sizes(
        lambda filled: _learn(declaration, formula, calls, filled, labels, sample, remarks),
        table,
        sizes,
        ~sampled,
        labels,
        remarks,
    )
    used = predictors.covariates.columns
    return predictors, {name: size.median for name, size in sizes.items() if _is_among(name, used)}


def apply_predictors(fitted: Areas, table: Table, labels: pd.Index, remarks: Remarks) -> Predictors:
    """Return the predictors of new rows, under what was learnt from the `fitted` ones."""
    table = _without_codes(table, fitted.covariates.columns, fitted.codes)
    sizes = {}
    for name, median in fitted.median_sizes.items():
        if not is_present(table.frame, name):
            sizes[name] = _SizeCovariate(np.full(len(labels), np.nan), median)
            continue
        values, is_text = parse_numbers(find_column(table.frame, name))
        if not is_text.any():
            sizes[name] = _SizeCovariate(values, median)
    return _with_median_sizes(
        lambda filled: _apply(fitted, filled, labels, remarks),
        table,
        sizes,
        np.ones(len(labels), bool),
        labels,
        remarks,
    )


def refuse_too_few(declaration: Declaration, sampled: int, terms: int | None = None) -> None:
    """Refuse a table with no more sampled rows than parameters. There is at least one term."""
    parameters = terms or 1
    if declaration.held_p is None:
        parameters += 2  # p and ν
    elif declaration.held_p > 0:
        parameters += 1
    if sampled <= parameters:
        hedge = "at least " if terms is None else ""
        raise DataError(
            f"Too few sampled areas: {sampled}, for {hedge}{parameters} parameters. "
            "There must be more areas than parameters: add areas, shorten the formula, or hold p."
        )


def _learn(
    declaration: Declaration,
    formula: Formula,
    calls: Sequence[Call],
    table: Table,
    labels: pd.Index,
    sample: Sample,
    remarks: Remarks,
) -> Predictors:
    family = get_family(declaration.family)
    sampled = sample.n > 0
    z = sample.z[sampled]
    n = sample.n[sampled]
    columns = formula.covariates(with_categories(table), labels)
    _look_for_codes(formula.named(columns), labels, remarks)

    own = columns if sampled.all() else columns[sampled].reset_index(drop=True)
    learnt, matrix = formula.learn(own, labels if sampled.all() else labels[sampled])
    refuse_too_few(declaration, *matrix.shape)
    basis = Basis.build(matrix, learnt.terms, family.eta_scale(z, n))
    design = basis.standardise(matrix)
    del matrix  # it may be most of the memory in use

    extrapolations = []
    if not sampled.all():
        others = columns[~sampled].reset_index(drop=True)
        of_sampled = design
        design = np.empty((len(labels), of_sampled.shape[1]))
        design[sampled] = of_sampled
        design[~sampled] = basis.standardise(learnt.apply(others, labels[~sampled]))
        extrapolations = learnt.extrapolations(others, labels[~sampled])

    structure = Structure.build(
        declaration, calls, table, labels, sampled, formula.response_columns
    )
    covariates = _covariates(formula, columns, structure, table, labels, remarks)

    groupings = learnt.groupings(own)
    exact = ~sample.censored[sampled]
    remarks.notes += [
        *structure.notes,
        *cautions.strata_as_lines(table.strata, learnt.terms, calls),
    ]
    remarks.warnings += [
        *cautions.stray_categories(groupings),
        *cautions.categories_at_an_end(family, z, n, groupings),
        *cautions.rates_for_counts(family, z[exact], n[exact], formula.response_name),
        *cautions.copies_without_levels(calls, formula.covariate_columns),
        *extrapolations,
        *structure.warnings,
    ]
    return Predictors(learnt, basis, read_only(design), structure, covariates)


def _apply(fitted: Areas, table: Table, labels: pd.Index, remarks: Remarks) -> Predictors:
    formula = fitted.formula
    columns = formula.covariates(with_categories(table), labels)
    design = fitted.basis.standardise(formula.apply(columns, labels))
    structure = fitted.structure.for_new_rows(table, labels)
    covariates = _covariates(formula, columns, structure, table, labels, remarks)
    remarks.warnings += [*formula.extrapolations(columns, labels), *structure.warnings]
    return Predictors(formula, fitted.basis, design, structure, covariates)


def _named_sizes(declaration: Declaration, sample: Sample) -> dict[str, np.ndarray]:
    """Return the sizes that were given as columns, by name."""
    sizes = {}
    if isinstance(column := getattr(declaration, declaration.size_option), str):
        sizes[column] = sample.sizes[0].values
    k = None if sample.variances is None else sample.variances.sample_size
    if isinstance(declaration.sample_size, str) and k is not None:
        sizes[declaration.sample_size] = k
    return sizes


def _with_median_sizes(
    build: Callable[[Table], Predictors],
    table: Table,
    sizes: Mapping[str, _SizeCovariate],
    unsampled: np.ndarray,
    labels: pd.Index,
    remarks: Remarks,
) -> Predictors:
    """Call `build`; if a size that serves as a covariate stops it, give such rows the median.

    Only rows with no sample are filled: first those with no size, then also those with size 0,
    which a formula such as log(size) cannot take.
    """
    try:
        return build(table)
    except DataError as error:
        refusal = error
    for zero_too in (False, True):
        gaps = {}
        for name, size in sizes.items():
            rows = unsampled & (np.isnan(size.values) | (zero_too & (size.values == 0)))
            if rows.any():
                gaps[name] = rows
        if not gaps:
            continue
        filled = {
            name: pd.Series(np.where(rows, sizes[name].median, sizes[name].values))
            for name, rows in gaps.items()
        }
        try:
            predictors = build(table.with_columns(filled))
        except DataError as error:
            refusal = error
            continue
        remarks.notes += [
            MEDIAN_SIZE.note(column=name, rows=counted(rows, labels), median=sizes[name].median)
            for name, rows in gaps.items()
        ]
        return predictors
    raise refusal


def _is_among(name: str, names: Iterable[str]) -> bool:
    return name_key(name) in map(name_key, names)


def mentioned_columns(declaration: Declaration, frame: pd.DataFrame) -> list[str]:
    """Return the columns whose names occur in the formulas, before those are taken apart."""
    formulas = (declaration.formula, declaration.p, declaration.nu)
    text = name_key(" ".join(each for each in formulas if isinstance(each, str)))
    keys = {str(name): name_key(name) for name in frame.columns}
    return [
        name
        for name, key in keys.items()
        if key and key in text and re.search(rf"(?<!\w){re.escape(key)}(?!\w)", text)
    ]


def _without_codes(table: Table, names: Iterable[str], codes: Codes) -> Table:
    """Empty the cells that hold a declared code, in columns other than the keys."""
    if not codes:
        return table
    keys = [str(key.name) for key in table.key_columns]
    emptied = {}
    for name in names:
        if is_present(table.frame, name) and not _is_among(name, keys):
            column = find_column(table.frame, name)
            if (coded := codes.find(column)).any():
                emptied[name] = column.mask(coded)
    return table.with_columns(emptied)


def _look_for_codes(columns: Mapping[str, pd.Series], labels: pd.Index, remarks: Remarks) -> None:
    for name, column in columns.items():
        if column.dtype.kind == "f" and (doubt := suspect_codes(name, column.to_numpy(), labels)):
            remarks.suspects[name] = doubt


def _covariates(
    formula: Formula,
    columns: pd.DataFrame,
    structure: Structure,
    table: Table,
    labels: pd.Index,
    remarks: Remarks,
) -> pd.DataFrame:
    """Gather the columns of all the formulas under the user's names, and look for codes."""
    found = formula.named(columns)
    for side in (*structure.parameters.values(), *structure.curves.values()):
        found = side.formula.named(side.formula.covariates(table.frame, labels)) | found
    of_structure = {name: found[name] for name in structure.columns if name in found}
    _look_for_codes(of_structure, labels, remarks)
    for name in structure.columns:
        if name not in found:
            found[name] = find_column(table.frame, name).reset_index(drop=True).copy()
    return pd.DataFrame(found, index=pd.RangeIndex(len(labels)), copy=False)
