"""Every check on a model's input, in the order that a user would mend things."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm._util.progress import announce
from eub_pm.families import Family, get_family
from eub_pm.families.transforms import get_transform
from eub_pm.spec import cautions, total_rows
from eub_pm.spec.areas import Areas, Display, read_only
from eub_pm.spec.declaration import SIZE_OPTIONS, Declaration
from eub_pm.spec.design import Basis
from eub_pm.spec.formula import Formula
from eub_pm.spec.private import protect
from eub_pm.spec.sample import Sample, SampleReader
from eub_pm.spec.structure import GraphReader, Structure
from eub_pm.spec.table import Table, is_present
from eub_pm.spec.term_syntax import Call, split_terms
from eub_pm.tables.cells.codes import Codes, suspected
from eub_pm.tables.cells.columns import (
    find_column,
    name_key,
    one_at_a_time,
    parse_numbers,
    to_frame,
)
from eub_pm.tables.cells.remarks import Remarks, counted

T = TypeVar("T")


@one_at_a_time
def validate(declaration: Declaration, data: Any) -> Areas:
    """Turn a table into arrays, or raise a `DataError` that says why it cannot be."""
    declaration.check()
    frame = to_frame(data)
    if not len(frame):
        raise DataError("The data have no rows.")
    plain, calls = split_terms(declaration.formula, frame)
    formula = replace(Formula.parse(plain, frame), text=declaration.formula)
    frame = protect(declaration, formula, frame)
    table = Table.build(frame, declaration.area, _roles(declaration))
    if declaration.time is not None and not table.ids and isinstance(frame.index, pd.RangeIndex):
        raise DataError("time= (--time) needs the areas' ids. Name them with area= (--area).")
    remarks = Remarks()
    try:
        table, labels, sample = _sample(declaration, formula, table, remarks)
        areas = _areas(declaration, formula, calls, table, labels, sample, remarks)
    except DataError as error:
        # A code such as -999 shows up as a negative count, a log that is not finite, and so on.
        causes = [doubt for name, doubt in remarks.suspects.items() if name in str(error)]
        if not causes:
            raise
        raise DataError(" ".join([str(error), *causes])) from error
    warnings = (*remarks.suspects.values(), *remarks.warnings)
    return replace(areas, warnings=warnings, notes=tuple(remarks.notes))


@one_at_a_time
def validate_new(fitted: Areas, new_data: Any) -> Areas:
    """Turn a table of further areas into arrays; none of them counts as sampled.

    What there is to say of the new rows is warned of or announced here.
    """
    frame, structure, remarks = to_frame(new_data), fitted.structure, Remarks()
    id_columns = [name for name in fitted.id_columns if is_present(frame, name)]
    area = id_columns if id_columns and len(id_columns) == len(fitted.id_columns) else None
    label = fitted.display.label_column
    roles = {"time": structure.time_column, "label": label if is_present(frame, label) else None}
    table = Table.build(frame, None, roles)
    table = replace(table, ids=tuple(find_column(frame, name) for name in area or ()))
    labels, nothing = table.labels(), read_only(np.zeros(len(frame)))
    used = list(fitted.covariates.columns)
    table = _without_codes(table, used, fitted.codes)

    def build(table: Table) -> Areas:
        columns = fitted.formula.covariates(table.frame, labels)
        design = fitted.basis.standardise(fitted.formula.apply(columns, labels))
        new = structure.for_new_rows(table.frame, _by_area(labels, table), table.roles.get("time"))
        covariates = _covariates(fitted.formula, columns, new, table, labels, remarks)
        remarks.warnings += [*fitted.formula.extrapolations(columns, labels), *new.warnings]
        return replace(fitted, design=design, structure=new, covariates=covariates)

    sizes = {}
    for name, median in fitted.median_sizes.items():
        if not is_present(frame, name):
            sizes[name] = (np.full(len(frame), np.nan), median)
        else:
            values, text = parse_numbers(find_column(table.frame, name))
            sizes |= {} if text.any() else {name: (values, median)}
    areas = _with_usual_sizes(build, table, sizes, nothing == 0, labels, remarks)
    for note in remarks.notes:
        announce(note)
    for warning in (*remarks.suspects.values(), *remarks.warnings):
        warn(warning)
    return replace(
        areas,
        labels=labels,
        z=nothing,
        n=nothing,
        display=replace(fitted.display, names=table.names(labels)),
        rescaling=None,
        variances=None,
        censoring=None,
        kept=None,
    )


def _roles(declaration: Declaration) -> dict[str, Any]:
    names = (*SIZE_OPTIONS, "sample_size", "time", "label")
    roles = {name: getattr(declaration, name) for name in names}
    if (limits := roles.pop("limits")) is not None:
        roles["lower"], roles["upper"] = limits
    return roles


def _sample(
    declaration: Declaration, formula: Formula, table: Table, remarks: Remarks
) -> tuple[Table, pd.Index, Sample]:
    """Read the response and the size of the rows that are not totals."""
    whole, (left_out, doubtful) = table, total_rows.labelled(table)
    while True:
        table = whole.without(left_out)
        reader = SampleReader(declaration, formula, table, remarks)
        sample = reader.read()
        more, summing = total_rows.by_their_sums(table, sample, doubtful[~left_out])
        if not more.any():
            break
        left_out[table.rows[more]] = True
        remarks.clear()
    remarks.warnings += total_rows.describe(whole, left_out, left_out=True)
    remarks.warnings += total_rows.describe(table, summing, left_out=False)
    return table, reader.labels, sample


def _areas(
    declaration: Declaration,
    formula: Formula,
    calls: Sequence[Call],
    table: Table,
    labels: pd.Index,
    sample: Sample,
    remarks: Remarks,
) -> Areas:
    """Add the covariates and the structure to a sample."""
    family, sampled = get_family(declaration.family), sample.n > 0
    z, n, name = sample.z[sampled], sample.n[sampled], formula.response_name
    others = 2 if declaration.held_p is None else int(declaration.held_p > 0)
    _refuse_too_few(len(z), 1, others, "at least ")
    _refuse_all_at_an_end(family, z, n, name)
    codes, option = Codes.declared(declaration.missing), declaration.size_option
    size_column = getattr(declaration, option)
    mentioned = _mentioned(declaration, table.frame)
    table = _without_codes(table, mentioned, codes)
    sizes = {
        cells.name: (cells.values, float(np.nanmedian(cells.values[sampled])))
        for cells in sample.sizes
        if isinstance(size_column, str)
        and name_key(cells.name) in map(name_key, mentioned)
        and not np.isnan(cells.values[sampled]).all()
    }

    def build(table: Table) -> Areas:
        columns = formula.covariates(table.frame, labels)
        _suspect(formula.named(columns), labels, remarks)
        own = columns if sampled.all() else columns[sampled].reset_index(drop=True)
        learnt, matrix = formula.learn(own, labels if sampled.all() else labels[sampled])
        _refuse_too_few(len(matrix), matrix.shape[1], others)
        basis = Basis.build(matrix, learnt.terms, family.eta_scale(z, n))
        design, beyond = basis.standardise(matrix), []
        del matrix
        if not sampled.all():
            rest, fitted = columns[~sampled].reset_index(drop=True), design
            design = np.empty((len(labels), fitted.shape[1]))
            design[sampled] = fitted
            design[~sampled] = basis.standardise(learnt.apply(rest, labels[~sampled]))
            beyond = learnt.extrapolations(rest, labels[~sampled])
        structure = Structure.build(
            calls,
            table.frame,
            _by_area(labels, table),
            sampled,
            time=table.roles.get("time"),
            read_graph=_graph_reader(declaration),
            p=declaration.p,
            nu=declaration.nu,
            response=formula.response_columns,
        )
        covariates = _covariates(formula, columns, structure, table, labels, remarks)
        groupings = learnt.groupings(own)
        known = slice(None) if sample.censoring is None else np.isnan(sample.censoring.low[sampled])
        remarks.notes += structure.notes
        remarks.warnings += [
            *cautions.stray_categories(groupings),
            *cautions.categories_at_an_end(family, z, n, groupings),
            *cautions.rates_for_counts(family, z[known], n[known], name),
            *beyond,
            *structure.warnings,
        ]
        return Areas(
            family,
            labels,
            sample.z,
            sample.n,
            read_only(design),
            basis,
            learnt,
            declaration.area if isinstance(declaration.area, str) else None,
            f"{option} = {' to '.join(cells.name for cells in sample.sizes)}",
            transform=get_transform(declaration.transform),
            rescaling=sample.rescaling,
            variances=sample.variances,
            censoring=sample.censoring,
            display=_display(declaration, table, labels),
            covariates=covariates,
            size_column=size_column if isinstance(size_column, str) else None,
            structure=structure,
            kept=table.kept,
            id_columns=tuple(column.name for column in table.ids),
            codes=codes,
            median_sizes={
                name: median
                for name, (_, median) in sizes.items()
                if name_key(name) in map(name_key, covariates.columns)
            },
        )

    return _with_usual_sizes(build, table, sizes, ~sampled, labels, remarks)


def _with_usual_sizes(
    build: Callable[[Table], T],
    table: Table,
    sizes: Mapping[str, tuple[np.ndarray, float]],
    unsampled: np.ndarray,
    labels: pd.Index,
    remarks: Remarks,
) -> T:
    """Call `build`; if a size that serves as a covariate stops it, give such rows the median.

    Only rows with no sample are filled: first those with no size, then also those with size 0.
    """
    try:
        return build(table)
    except DataError as error:
        refusal = error
    for lacks in (np.isnan, lambda values: np.isnan(values) | (values == 0)):
        gaps = {name: unsampled & lacks(values) for name, (values, _) in sizes.items()}
        gaps = {name: rows for name, rows in gaps.items() if rows.any()}
        if not gaps:
            continue
        filled = {name: pd.Series(np.where(gaps[name], *sizes[name][::-1])) for name in gaps}
        try:
            result = build(table.with_columns(filled))
        except DataError as error:
            refusal = error
            continue
        remarks.notes += [
            f"{name!r} is a covariate, but is missing or zero in {counted(rows, labels)} with no "
            f"sample. The median of the sampled rows, {sizes[name][1]:.6g}, stands in there."
            for name, rows in gaps.items()
        ]
        return result
    raise refusal


def _graph_reader(declaration: Declaration) -> GraphReader | None:
    if declaration.neighbours is None:
        return None
    if declaration.read_graph is None:
        raise TypeError("A Declaration with neighbours needs read_graph.")
    return partial(
        declaration.read_graph, declaration.neighbours, id_column=declaration.neighbour_id
    )


def _mentioned(declaration: Declaration, frame: pd.DataFrame) -> list[str]:
    """Return the columns whose names occur in the formulas, before those are taken apart."""
    formulas = (declaration.formula, declaration.p, declaration.nu)
    text = name_key(" ".join(each for each in formulas if isinstance(each, str)))
    keys = {str(name): name_key(name) for name in frame.columns}
    return [
        name
        for name, key in keys.items()
        if key and key in text and re.search(rf"(?<!\w){re.escape(key)}(?!\w)", text)
    ]


def _by_area(labels: pd.Index, table: Table) -> pd.Index:
    """Return labels whose first level is the whole of each area's id, as `Structure` takes them."""
    return labels if "time" in table.roles else labels.to_flat_index()


def _without_codes(table: Table, names: Iterable[str], codes: Codes) -> Table:
    """Empty the cells that hold a declared code, in columns other than the ids and the time."""
    if codes == Codes():
        return table
    keys = {name_key(key.name) for key in table.keys}
    wanted = [name for name in names if name_key(name) not in keys]
    columns = {n: find_column(table.frame, n) for n in wanted if is_present(table.frame, n)}
    marks = {name: codes.find(column) for name, column in columns.items()}
    return table.with_columns({n: columns[n].mask(m) for n, m in marks.items() if m.any()})


def _suspect(columns: Mapping[str, pd.Series], labels: pd.Index, remarks: Remarks) -> None:
    for name, column in columns.items():
        if column.dtype.kind == "f" and (doubt := suspected(name, column.to_numpy(), labels)):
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
    _suspect({name: found[name] for name in structure.columns if name in found}, labels, remarks)
    for name in structure.columns:
        if name not in found:
            found[name] = find_column(table.frame, name).reset_index(drop=True).copy()
    return pd.DataFrame(found, index=pd.RangeIndex(len(labels)), copy=False)


def _display(declaration: Declaration, table: Table, labels: pd.Index) -> Display:
    column = declaration.label if isinstance(declaration.label, str) else None
    unit = (declaration.unit or "").strip() or None
    return Display(table.names(labels), declaration.per or 1, unit, column)


def _refuse_too_few(sampled: int, terms: int, extra_parameters: int, hedge: str = "") -> None:
    if sampled <= terms + extra_parameters:
        raise DataError(
            f"Too few sampled areas: {sampled}, for {hedge}{terms + extra_parameters} parameters. "
            "There must be more areas than parameters: add areas, shorten the formula, or hold p."
        )


def _refuse_all_at_an_end(family: Family, z: np.ndarray, n: np.ndarray, name: str) -> None:
    for end, reached in cautions.at_ends(family, z, n).items():
        if reached.all():
            raise DataError(
                f"All counts in column {name!r} are {end}, so no rate or area effect can be "
                "estimated. Check the column, or pool more periods."
            )
