"""Every check on a model's input, in the order that a user would mend things."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data import cautions
from eub_pm.data.areas import Areas, read_only
from eub_pm.data.columns import column_or_values, has_column, refuse, to_frame, to_numbers
from eub_pm.data.declaration import Declaration
from eub_pm.data.design import Basis
from eub_pm.data.formula import Formula
from eub_pm.errors import DataError, check_choice, check_probability, first_few
from eub_pm.families import FAMILIES, Family, get_family

_TEXT_REMEDY = (
    "Correct those cells, or treat those areas as not sampled with on_text='unsampled' "
    "(--on-text unsampled)."
)
_ZERO_VARIANCE_REMEDY = (
    "That would claim the estimate is exact. Give a smoothed variance, or treat those areas as "
    "not sampled with on_zero_variance='unsampled' (--on-zero-variance unsampled)."
)
_EXTREME = 1e40


def validate(declaration: Declaration, data: Any) -> Areas:
    """Turn a table into arrays, or raise a `DataError` that says why it cannot be."""
    formula, family, area = declaration.formula, get_family(declaration.family), declaration.area
    on_text, on_zero_variance = declaration.on_text, declaration.on_zero_variance
    sizes = {name: getattr(declaration, name) for name in ("variance", "se", "exposure", "trials")}
    if not isinstance(declaration.p, str | None):
        check_probability("p", declaration.p, ends=True)
    extra_parameters = 2 if declaration.held_p is None else int(declaration.held_p > 0)
    check_choice("on_text", on_text, ("error", "unsampled"))
    check_choice("on_zero_variance", on_zero_variance, ("error", "unsampled"))
    option = _size_option(family, sizes)
    frame = to_frame(data)
    labels = _labels(frame, area)
    size = column_or_values(frame, sizes[option], option)
    parsed = Formula.parse(formula, frame)
    text_remedy = _TEXT_REMEDY if on_text == "error" else None
    response = parsed.response(frame, labels, text_remedy)
    n = _weights(family, option, size, response, labels, text_remedy, on_zero_variance)
    z = response.to_numpy()
    for fault in family.faults(z, n):
        refuse(fault.rows, labels, f"Column {response.name!r} {fault.problem}", fault.remedy)
    refuse(np.abs(z) > _EXTREME, labels, f"Column {response.name!r} is above 1e40", "Rescale it.")
    sampled = (n > 0) & ~np.isnan(z)
    z, n = np.where(sampled, z, 0.0), np.where(sampled, n, 0.0)
    if not sampled.any():
        raise DataError(
            f"No area has a sample: every row has no {response.name!r} or a zero {size.name!r}. "
            "Check those columns."
        )
    _refuse_too_few(int(sampled.sum()), 1, extra_parameters, "at least ")
    _refuse_all_at_an_end(family, z[sampled], n[sampled], str(response.name))

    columns = parsed.covariates(frame, labels)
    own = columns[sampled].reset_index(drop=True)
    parsed, matrix = parsed.learn(own, labels[sampled])
    _refuse_too_few(len(matrix), matrix.shape[1], extra_parameters)
    basis = Basis.build(matrix, parsed.terms, family.eta_scale(z[sampled], n[sampled]))
    design = np.empty((len(frame), matrix.shape[1]))
    design[sampled] = basis.standardise(matrix)
    if not sampled.all():
        rest = columns[~sampled].reset_index(drop=True)
        design[~sampled] = basis.standardise(parsed.apply(rest, labels[~sampled]))
    groupings = parsed.groupings(own)
    notes = [
        *cautions.stray_categories(groupings),
        *cautions.categories_at_an_end(family, z[sampled], n[sampled], groupings),
        *cautions.rates_for_counts(family, z[sampled], n[sampled], str(response.name)),
        *cautions.total_row(family, z, n, labels),
    ]
    return Areas(
        family,
        labels,
        read_only(z),
        read_only(n),
        read_only(design),
        basis,
        parsed,
        area if isinstance(area, str) else None,
        f"{option} = {size.name}",
        tuple(notes),
    )


def validate_new(fitted: Areas, new_data: Any) -> Areas:
    """Turn a table of further areas into arrays; none of them counts as sampled."""
    frame = to_frame(new_data)
    has_ids = fitted.area_column is not None and has_column(frame, fitted.area_column)
    labels = _labels(frame, fitted.area_column if has_ids else None)
    matrix = fitted.formula.apply(fitted.formula.covariates(frame, labels), labels)
    nothing = np.zeros(len(frame))
    design = fitted.basis.standardise(matrix)
    return replace(fitted, labels=labels, z=nothing, n=nothing, design=design)


def _size_option(family: Family, sizes: Mapping[str, Any]) -> str:
    given = [option for option, value in sizes.items() if value is not None]
    wanted = " or ".join(f"{option}= (--{option})" for option in family.size_options)
    for option in given:
        if option not in family.size_options:
            owner = next(name for name, each in FAMILIES.items() if option in each.size_options)
            raise DataError(
                f"{option}= belongs to family {owner!r}; family {family.name!r} takes {wanted}."
            )
    if len(given) != 1:
        raise DataError(f"Family {family.name!r} needs {wanted}{', not both' if given else ''}.")
    return given[0]


def _labels(frame: pd.DataFrame, area: Any) -> pd.Index:
    if not len(frame):
        raise DataError("The data have no rows.")
    if area is None:
        labels = frame.index.to_flat_index().copy(deep=True)
        source, remedy = "The index", "Name an id column with area=, or reset the index."
    else:
        ids = column_or_values(frame, area, "area")
        source, remedy = f"Column {ids.name!r}", "Give each area one row and its own id."
        blank = ids.isna().to_numpy()
        if ids.dtype.kind not in "biuf":
            blank = blank | (ids.astype(str).str.strip() == "").to_numpy()
        advice = "Fill it in. (pandas reads the id 'NA' as missing; eub_pm.read_table does not.)"
        refuse(blank, pd.RangeIndex(1, len(ids) + 1), f"{source} has no area id", advice)
        labels = pd.Index(ids.to_numpy(copy=True), name=ids.name, tupleize_cols=False)
    try:
        repeated = labels[labels.duplicated()].unique()
    except TypeError as error:
        raise DataError(f"{source} cannot serve as area ids: {error}.") from error
    if len(repeated):
        raise DataError(f"{source} has duplicate area ids: {first_few(repeated)}. {remedy}")
    return labels


def _weights(
    family: Family,
    option: str,
    size: pd.Series,
    response: pd.Series,
    labels: pd.Index,
    text_remedy: str | None,
    on_zero_variance: str,
) -> np.ndarray:
    """Return each area's weight n, which is NaN where the area is to count as not sampled."""
    column, observed = f"Column {size.name!r}", response.notna().to_numpy()
    given = to_numbers(size, labels, text_remedy)
    refuse(given < 0, labels, f"{column} is negative", "Correct those cells.")
    empty = np.isnan(given) if text_remedy else size.isna().to_numpy()
    refuse(
        empty & observed,
        labels,
        f"{column} is missing",
        f"Fill it in, or empty {response.name!r} too to treat the area as not sampled.",
    )
    n = family.weight(option, given)
    exact = np.isinf(n) & (given == 0)
    if on_zero_variance == "error":
        refuse(exact & observed, labels, f"{column} is zero", _ZERO_VARIANCE_REMEDY)
    extreme = observed & (given > 0) & ((n > _EXTREME) | (n < 1 / _EXTREME))
    refuse(extreme, labels, f"{column} is too extreme to compute with", "Change its units.")
    return np.where(exact, np.nan, n)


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
